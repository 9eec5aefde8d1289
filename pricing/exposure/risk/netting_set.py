"""One netting set's market risk, in steps: adjoints where all of it can be run backwards, and bumps where not."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import product

import numpy as np

from pricing.cds.bumps import refitted_credit, spread_risk
from pricing.cds.conventions import quoting_market
from pricing.cds.fitting import FittedCredit
from pricing.cds.risk import BASIS_POINT
from pricing.errors import InvalidInput
from pricing.exposure.measures.adjustments import RISK_MEASURES, BatchFigures, Parties
from pricing.exposure.measures.calculator import ExposureCalculator
from pricing.exposure.measures.counterparty import CounterpartyLink
from pricing.exposure.measures.terms import ExposureTerms
from pricing.exposure.risk.backward import BackwardPass, Objective
from pricing.exposure.risk.market import NUDGE, MarketRisk
from pricing.exposure.scenarios.adjoints import Parameter
from pricing.exposure.scenarios.economy import Economy, Steps
from pricing.market.curves import Credit, Curve
from pricing.market.rates import Rates
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.lazy import cached_property

# Takes an economy to what gives the adjustments in it, for any parties.
Revaluation = Callable[[Economy], Callable[[Parties], BatchFigures]]
# Takes a discount curve, and a shift of the counterparty's spreads, to each party's credit, if all can be built.
CreditRefits = Callable[[Curve, float], dict[str, Credit] | None]


def credit_refits(rates: Rates, fits: Mapping[str, FittedCredit]) -> CreditRefits:
    """They are kept, since all the netting sets of a counterparty need the same ones."""
    market_on = cache(lambda discount: quoting_market(rates._replace(discount=discount)))
    curves = {role: spread_risk([fit], market_on(rates.discount)) for role, fit in fits.items()}

    @cache
    def refitted(discount: Curve, shift: float) -> dict[str, Credit] | None:
        credits = {}
        for role, curve in curves.items():
            own = refitted_credit(curve, spread_shift=shift * (role == "counterparty"), market=market_on(discount))
            if own is None:
                return None
            credits[role] = own
        return credits

    return refitted


class NettingSetRisk:
    """Each step adds its part to every column of the figure `market_risk`, so the steps can run in any passes.

    There is one for each of `objectives`, which are run backwards, and then one for each input that is `bumped`.
    A cross-gamma is the change in a delta when all the counterparty's spreads are a basis point wider.
    """

    def __init__(self, market: MarketRisk, terms: ExposureTerms, refits: CreditRefits, *, by_adjoints: bool) -> None:
        self.market, self.terms, self._measures = market, terms, RISK_MEASURES[: len(terms.fits)]
        self._refits = refits
        wider = self._parties(market.rates.discount, BASIS_POINT) if market.buckets else None
        self._versions = [terms.parties, *([wider] if wider else [])]
        self.objectives = list(product(range(len(self._versions)), range(len(self._measures)))) if by_adjoints else []
        self.bumped = market.without_adjoints if by_adjoints else list(range(len(market.inputs)))
        self._on_curves: dict[Curve, list[Parties]] = {}

    def __len__(self) -> int:
        return len(self.objectives) + len(self.bumped)

    def preparation(self) -> Iterator[object]:
        """Build now, in short steps, what the first pool would."""
        yield self.market.hedges
        yield from map(self.market.bumps, self.bumped)

    def figures(
        self, wanted: slice, revalued: Revaluation, simulated: tuple[ExposureCalculator, Steps] | None = None
    ) -> BatchFigures:
        """The adjoints need the set as it was `simulated`, and the steps of its paths."""
        if not (steps := range(len(self))[wanted]):
            return {}
        batches, count = len(simulated[0].valued.batches) if simulated else 1, len(self.objectives)
        found = np.zeros((2, len(self._measures), batches, len(self.market.inputs)))
        # A flag for each input that cannot be moved, and one for spreads that cannot.
        unmoved = np.append(np.zeros(len(self.market.inputs)), len(self._versions) == 1)
        if simulated and (objectives := [self.objectives[step] for step in steps if step < count]):
            backward = BackwardPass(*simulated)
            for order, measure in objectives:
                found[order, measure] = self._by_adjoints(backward, simulated[0], order, self._measures[measure])
            found[..., self.bumped] = 0.0
        for number in (self.bumped[step - count] for step in steps if step >= count):
            if (deltas := self._by_bumps(number, revalued)) is None:
                unmoved[number] = 1.0
            else:
                found[: len(deltas), ..., number] = deltas
        columns = [self.market.columns(*found[:, measure]) for measure in range(len(self._measures))]
        flags = {"unmoved_inputs": np.tile(unmoved, (batches, 1))} if unmoved.any() else {}
        return {"market_risk": np.stack(columns, axis=2)} | flags

    def _by_adjoints(self, backward: BackwardPass, calculator: ExposureCalculator, order: int, measure: str) -> Floats:
        multiples = [-1.0, 1.0] if order else [1.0]
        model = backward.adjoints(Objective(measure, list(zip(self._versions, multiples, strict=False))))
        # A credit curve that is fitted to quotes moves a little with the rates. It meets the exposure as it is.
        sizes = np.diff(calculator.valued.batches.edges)[:, None]
        for parties, slopes, multiple in zip(self._versions, self._cost_slopes, multiples, strict=False):
            if slopes:
                exposures = np.hstack(calculator.conditional(parties)[: len(own := slopes[measure][0])])
                signed = floats(slopes[measure]) * floats([1, -1])[: len(own), None]
                model[Parameter("discount")][:] += multiple * sizes * exposures @ signed.reshape(len(signed), -1).T
        return calculator.valued.batches.from_sums(self.market.jacobian.by_input(model))

    def _by_bumps(self, number: int, revalued: Revaluation) -> Floats | None:
        """Return (orders, measures, batches), unless the input cannot be moved either way."""
        ends = [
            (moved, parties)
            for moved in self.market.bumps(number)
            if self._links_hold(moved.economy) and (parties := self._in_market(moved.rates.discount))
        ][:2]
        if len(ends) < 2:
            return None
        values = []
        for moved, versions in ends:
            each = map(revalued(moved.economy), versions)
            values.append(floats([[figures[name] for name in self._measures] for figures in each]))
        deltas = (values[0] - values[1]) / (ends[0][0].units - ends[1][0].units)
        deltas[1:] -= deltas[0]
        return deltas

    def _links_hold(self, economy: Economy) -> bool:
        """The counterparty's own correlations join the market's only here, and may not fit the moved ones."""
        try:
            if isinstance(link := self.terms.wrong_way, CounterpartyLink) and economy.names:
                link.correlations(economy.names)
        except InvalidInput:
            return False
        return True

    def _in_market(self, discount: Curve) -> list[Parties]:
        return self._on_curves.get(discount) or self._on_curves.setdefault(discount, self._refitted(discount))

    def _refitted(self, discount: Curve) -> list[Parties]:
        """Return each version of the parties on another discount curve, or none if any cannot be built."""
        if np.array_equal(discount.rates, self.market.rates.discount.rates):
            return self._versions
        versions = [self._parties(discount, order * BASIS_POINT) for order in range(len(self._versions))]
        return [*filter(None, versions)] if all(versions) else []

    def _parties(self, discount: Curve, shift: float) -> Parties | None:
        credits = self._refits(discount, shift)
        return self.terms.with_parties(**credits).parties if credits else None

    @cached_property
    def _cost_slopes(self) -> list[dict[str, list[Floats]]]:
        """For each version and measure, the slopes of its `costs` in each forward rate, if any curve has quotes."""
        discount, found = self.market.rates.discount, [dict[str, list[Floats]]() for _ in self._versions]
        ends = [fit.credit.hazard.times[-1] for fit in self.terms.fits.values() if fit.quotes]
        for nudged, start in zip(self.market.nudged_discounts, [0.0, *discount.breaks], strict=True) if ends else ():
            moved = self._refitted(nudged) if start < max(ends) else []
            for slopes, before, after in zip(found, self._versions, moved or self._versions, strict=True):
                for measure in self._measures:
                    slopes.setdefault(measure, []).append((after.costs(measure) - before.costs(measure)) / NUDGE)
        return found
