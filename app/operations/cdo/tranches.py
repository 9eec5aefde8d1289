"""`cdo/tranches`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.operations.cdo import simulated
from app.operations.cdo.base_correlation import PLACE, MappedCurve, warn_of_arbitrage
from app.operations.cdo.copula import (
    METHOD_NAMES,
    Loadings,
    chosen_method,
    in_step,
    refuse_loadings,
    sampled_copula,
    smoothing,
)
from app.operations.cdo.pool import FittedPool, warn_of_lattice
from app.operations.cdo.terms import CHEAPER, Terms, checked_tranches, figures
from app.operations.cdo.tranches_schema import TranchesRequest, TranchesResult
from app.operations.operation import CHUNK_SECONDS, Operation, Plan, Review, split
from app.operations.schema import BASIS_POINTS, listed, rows, stream_rows
from pricing.cdo.base_correlation import arbitrage, expected_loss
from pricing.cdo.capped import Method, Numerics
from pricing.cdo.copulas import FactorCopula
from pricing.cdo.cost import strip_cost
from pricing.cdo.family import CORRELATION_BUMP, bump_sign
from pricing.cdo.legs import LegWeights
from pricing.cdo.risk import StripRisk
from pricing.cdo.simulation import Simulation
from pricing.cdo.tranches import Strip, Tranche
from pricing.errors import require
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.lazy import cached_property

_MAX_DELTAS, _MAX_BRANCHES = 100_000, 1_000_000


def plan_tranches(request: TranchesRequest, review: Review) -> Plan:
    """Price tranches of a synthetic CDO, with every name's delta on request.

    Each name has its own notional, curve, recovery and loadings. The copula is Gaussian, Student-t or double-t, with
    one correlation, a base-correlation curve or a full matrix. The default method, Yokoya's tree, simulates nothing.
    """
    tranches, method = checked_tranches(request.tranches, review), chosen_method(request.method, request.copula)
    detail = f"gives a delta for each name in each tranche, and at most {_MAX_DELTAS:,}; ask for fewer tranches"
    require(request.risk * len(tranches) * len(request.names) <= _MAX_DELTAS, detail, "risk", code="limit_exceeded")
    terms = request.terms(review)
    fitted = FittedPool.of(request, terms.fitter)
    coupons = floats([tranche.coupon_bp for tranche in request.tranches]) / BASIS_POINTS
    block = request.copula
    curve = [node.correlation for node in block.base_correlation.nodes] if block.base_correlation else []
    legs = terms.legs(
        request.default_timing,
        fitted.pool.credits.hazards,
        correlation=smoothing(block, request.names, curve),
        in_step=in_step(block, request.names),
    )
    deal = _Deal(request, review, terms, fitted, tranches, coupons, legs)
    return _plan_simulation(deal) if method == "monte_carlo" else _OnLattice(deal, method).plan()


@dataclass(frozen=True)
class _Deal:
    request: TranchesRequest
    review: Review
    terms: Terms
    fitted: FittedPool
    tranches: list[Tranche]
    coupons: Floats
    legs: LegWeights

    def fields(self, found: list[dict[str, Any]]) -> dict[str, Any]:
        pool = self.fitted.pool
        for row, tranche, coupon in zip(found, self.tranches, self.coupons, strict=True):
            left = tranche.outstanding(pool)
            row |= vars(tranche) | {"outstanding": left, "accrued": coupon * self.legs.accrued * left}
        return self.fitted.fields | {"tranches": found, "expected_loss": expected_loss(pool, self.terms.maturity)}


def _plan_simulation(deal: _Deal) -> Plan:
    request = deal.request
    require(not request.risk, "needs a factor copula, and any method but monte_carlo", "risk")
    require(request.copula.base_correlation is None, "is not one model, so it cannot be simulated", *PLACE)
    simulation = Simulation(
        pool=deal.fitted.pool,
        copula=sampled_copula(request.copula, request.names),
        tranches=deal.tranches,
        coupons=deal.coupons,
        market=deal.terms.market,
        maturity=deal.terms.maturity,
        timing=request.default_timing,
        **simulated.sampling(request.simulation),
    )
    return simulated.plan_simulation(simulation, deal.review, deal.fields, listed_in="tranches", given_in="tranches")


class _OnLattice:
    """A chunk is some of the dates. If the lattice is not exact, a coarser strip measures its error."""

    def __init__(self, deal: _Deal, method: Method) -> None:
        request, pool, block = deal.request, deal.fitted.pool, deal.request.copula
        simulated.refuse_unused(request.simulation)
        self._deal, self._method, self._curve, self._risk = deal, method, None, None
        numerics, self._branches = Numerics(method, request.lattice_cells), pool.losses.sizes.size
        if block.base_correlation:
            require(block.correlation is None, "give either this or `base_correlation`", "copula", "correlation")
            refuse_loadings(request.names, "`base_correlation` gives every correlation")
            self._branches *= len({strike for own in deal.tranches for strike in (own.attachment, own.detachment)})
            detail = (
                f"base correlation builds a lattice for each strike, and strikes times names times recovery states "
                f"must be at most {_MAX_BRANCHES:,}; ask for fewer tranches"
            )
            require(self._branches <= _MAX_BRANCHES, detail, "tranches", code="limit_exceeded")
            self._curve = MappedCurve(block.base_correlation, block.model, pool, deal.terms.maturity, numerics)
        self._strip = self._new_strip(numerics)
        self._coarser = None if self._strip.exact_lattice else self._new_strip(Numerics(method, numerics.cells // 2))
        if request.risk:
            market, index_coupon = deal.fitted.market, deal.fitted.index_coupon
            self._risk = StripRisk(strip=self._strip, coupons=deal.coupons, market=market, index_coupon=index_coupon)

    def plan(self) -> Plan:
        request, strip, dates = self._deal.request, self._strip, self._deal.legs.times.size
        if self._curve:
            steepest = request.copula.model.flat(self._curve.correlations.max(), strip.pool.size)
            copulas, setup = [steepest] * len(strip.strikes), self._curve.seconds()
        else:
            copulas, setup = self._copulas, 0.0
        cost, deltas = (
            strip_cost(strip, copulas, risk=request.risk),
            request.risk * strip.pool.size * len(strip.tranches),
        )
        # Correlation 1 needs no quadrature, but its bump does.
        bumped = strip_cost(strip, copulas if self._curve else self._bumped[0]).seconds if request.risk else 0.0
        coarser = strip_cost(self._coarser, copulas).seconds if self._coarser else 0.0
        seconds = dates * (cost.seconds + bumped + coarser) + 1e-5 * deltas
        # Every chunk returns all the deltas, so where those are many the chunks are few.
        chunks = split(dates, min(seconds, CHUNK_SECONDS * 3 * _MAX_DELTAS / (deltas or 1)))
        chunk_mb = len(chunks[0]) * (5e-5 * strip.pool.size + 5e-5 * deltas)
        return Plan(
            method=f"{METHOD_NAMES[self._method]}, {request.default_timing} legs",
            merge=self._merge,
            chunks=len(chunks),
            run_chunk=lambda index: self._run(slice(chunks[index].start, chunks[index].stop)),
            seconds=seconds + setup + (1 + request.risk) * len(copulas) * copulas[0].setup_seconds,
            memory_mb=10 + cost.memory_mb + chunk_mb + 2e-4 * self._branches + 2e-3 * deltas,
            costly_field=("names",),
            cheaper=CHEAPER,
        )

    def _new_strip(self, numerics: Numerics) -> Strip:
        deal, by_strike = self._deal, self._curve is not None
        return Strip(
            pool=deal.fitted.pool, tranches=deal.tranches, legs=deal.legs, numerics=numerics, by_strike=by_strike
        )

    @cached_property
    def _loadings(self) -> Loadings:
        return Loadings.of(self._deal.request.copula, self._deal.request.names)

    @cached_property
    def _copulas(self) -> list[FactorCopula]:
        return self._on_curve(0.0) if self._curve else [self._loadings.copula]

    @cached_property
    def _bumped(self) -> tuple[list[FactorCopula], float]:
        """The copulas with their correlations moved, and the direction of the move."""
        if self._curve:
            sign = bump_sign(self._curve.correlations.max())
            return self._on_curve(sign * CORRELATION_BUMP), sign
        copula, sign = self._loadings.family.bumped(self._loadings.first, self._loadings.second)
        return [copula], sign

    def _on_curve(self, shift: float) -> list[FactorCopula]:
        assert self._curve
        family, correlations = self._deal.request.copula.model, self._curve.at(self._strip.strikes) + shift
        return [family.flat(max(correlation, 0.0), self._strip.pool.size) for correlation in correlations]

    def _run(self, part: slice) -> dict[str, Any]:
        data = {}
        if self._risk:
            data["profile"], data["moves"] = self._risk.sums(self._copulas, part)
            data["bumped"] = self._strip.profile(self._bumped[0], part)
        else:
            data["profile"] = self._strip.profile(self._copulas, part)
        if self._coarser:
            data["coarser"] = self._coarser.profile(self._copulas, part)
        return {name: values.tolist() for name, values in data.items()}

    def _merge(self, parts: list[Any]) -> dict[str, Any]:
        deal, strip = self._deal, self._strip

        def profile(name: str) -> Floats:
            return np.concatenate([part[name] for part in parts], axis=1)

        def priced(name: str) -> list[dict[str, Any]]:
            return list(map(figures, strip.values(profile(name)), deal.coupons))

        found = priced("profile")
        fields = deal.fields(found)
        if self._coarser:
            warn_of_lattice(deal.review, deal.request, "`lattice_error_bp` estimates the effect.")
            for row, coarser in zip(found, priced("coarser"), strict=True):
                if None not in (spreads := (row["par_spread_bp"], coarser["par_spread_bp"])):
                    row["lattice_error_bp"] = abs(spreads[0] - spreads[1])
        if self._risk:
            self._add_risk(found, self._risk, np.sum([part["moves"] for part in parts], axis=0), priced("bumped"))
        if self._curve:
            self._add_base_correlation(
                found, self._curve, profile("profile"), profile("coarser" if self._coarser else "profile")
            )
            fields["base_correlation_nodes"] = rows(
                detachment=self._curve.strikes, correlation=self._curve.correlations
            )
        return fields

    def _add_risk(
        self, found: list[dict[str, Any]], risk: StripRisk, moves: Floats, bumped: list[dict[str, Any]]
    ) -> None:
        by_name, labels = risk.results(moves)._asdict(), [name.name for name in self._deal.request.names]
        in_index = listed(by_name.pop("index_hedge_ratio"))
        for column, row in enumerate(found):
            row["deltas"] = stream_rows(name=labels, **{name: values[:, column] for name, values in by_name.items()})
            row["cs01"], row["index_hedge_ratio"] = by_name["cs01"][:, column].sum(), in_index[column]
            row["correlation01"] = self._bumped[1] * (bumped[column]["upfront"] - row["upfront"])

    def _add_base_correlation(
        self, found: list[dict[str, Any]], curve: MappedCurve, profile: Floats, coarser: Floats
    ) -> None:
        review = self._deal.review
        curve.warn_of_extrapolation(self._strip.strikes, review)
        for row, faults in zip(found, arbitrage(self._strip, profile, coarser), strict=True):
            row["attachment_correlation"], row["detachment_correlation"] = curve.at(
                [row["attachment"], row["detachment"]]
            )
            row["arbitrage"] = faults
        warn_of_arbitrage(found, review)


TRANCHES = Operation(
    name="cdo/tranches",
    summary="Price CDO tranches",
    request=TranchesRequest,
    result=TranchesResult,
    plan=plan_tranches,
    compiling_examples=("index-risk", "double-t", "backward-tree", "student-t-by-fft", "correlation-matrix"),
)
