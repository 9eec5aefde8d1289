"""`structural/spreads`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.operations.credit import SPREAD, Credit
from app.operations.fitting import CreditFitter
from app.operations.market import CdsMarketRequest, Rates, method_name
from app.operations.maturity import Maturity, maturity_field
from app.operations.operation import Operation, Plan, Review, split
from app.operations.sampling import DEFAULT_PATHS, Sampling, headlines
from app.operations.schema import (
    BASIS_POINTS,
    BP,
    DECIMAL,
    OPTIONAL,
    PER_YEAR,
    YEARS,
    Estimate,
    Input,
    Output,
    Result,
    WholeNumber,
    quantity,
)
from app.operations.structural.batches import chunked_batches
from app.operations.structural.firm import StructuralFirm, probability_seconds, years_to
from app.operations.timeline import Timeline, in_order
from pricing.cds.market import EXACT, Market
from pricing.errors import InvalidInput, within
from pricing.structural.firm import Firm, default_probabilities
from pricing.structural.paths import Names, seconds_a_path
from pricing.structural.spreads import (
    LEAST_SURVIVORS,
    TABLE_POINTS,
    SpreadStudy,
    drift_gap,
    log_spread_correlation,
    par_spread,
    risk_neutral,
)

_Loading = Annotated[float, Field(ge=-1, le=1)]
# An error in ln(assets) that is worth a warning.
_NOTABLE = 0.002


class FirmSpreadStudy(Input):
    """Two firms like this one run to the horizon under its drift. If both survive, a new CDS is priced on each."""

    loadings: list[_Loading] = quantity("Of both diffusions on a common factor.", DECIMAL, min_length=1, max_length=21)
    horizon: Maturity = maturity_field("When the spreads are compared.", default=5)
    maturity: Maturity = maturity_field("The length of that CDS, priced as if it began today.", default=5)
    monitoring_dates: Annotated[int | None, WholeNumber] = quantity(
        "Up to the horizon, watch the barrier on only so many evenly spaced dates. The note has 50. By default it is "
        "watched continuously.",
        "dates",
        default=None,
        ge=1,
        le=10_000,
    )


class FirmSpreadsRequest(CdsMarketRequest):
    firm: StructuralFirm = Field(
        description="A Black-Cox firm. A CDS is priced with the zero rate to its maturity in place of the firm's "
        "`drift`, which moves only the firms of `correlation`."
    )
    recovery: float = quantity("The fraction of a claim that is recovered at default.", DECIMAL, ge=0, lt=1)
    maturities: list[Maturity] = maturity_field("Of the CDS, in any order.", min_length=1, max_length=60)
    correlation: FirmSpreadStudy | None = Field(
        default=None, description="Also simulate the correlation of two firms' log spreads, at each loading."
    )
    simulation: Sampling = Field(default=Sampling(), description="For `correlation`.")


class FirmSpread(Output):
    maturity: Maturity = maturity_field("As given, or with `valuation_date` its date.")
    years: float = quantity("The time to it.", YEARS)
    drift: float = quantity("The risk-neutral drift that priced it.", PER_YEAR)
    default_probability: float = quantity("By the maturity, under that drift.", DECIMAL)
    par_spread_bp: float | None = quantity("Null above 1,000,000, as for a firm that is in default.", BP)


class FirmSpreadCorrelation(Output):
    loading: float = quantity("As given.", DECIMAL)
    asset_correlation: float = quantity("Of the two firms' log assets, jumps included.", DECIMAL)
    log_spread_correlation: Estimate | None = Field(description="Null if too few paths survive to measure it.")
    surviving_paths: int = quantity("Those on which neither firm defaults.", "paths")


class FirmSpreadsResult(Result):
    nodes: list[FirmSpread] = Field(description="In order of maturity.")
    credit: Credit | None = Field(
        description="The spreads as the CDS operations take them, under the same conventions. Null if they would not."
    )
    correlations: list[FirmSpreadCorrelation] | None = Field(description="At each loading, if asked for.", **OPTIONAL)


def plan_spreads(request: FirmSpreadsRequest, review: Review) -> Plan:
    """Give the CDS par spreads of a Black-Cox firm, with or without jumps.

    With `correlation`, also show how much of two firms' asset correlation appears in their spreads.
    """
    rates, firm = request.rates(review), request.firm.resolve("black_cox", review)
    market, timeline = request.cds_market(rates), rates.timeline
    with within("maturities"):
        order, times = _ordered(request.maturities, timeline)
    _warn_of_drift(firm, market, times, review)
    seconds = sum(_spread_seconds(firm, market, years, points=1300) for years in times)
    chunks = split(len(times), seconds)
    study = _plan_study(request, firm, market, rates, review)
    running = study.running

    def run_chunk(index: int) -> Any:
        with within("firm"):
            if index >= len(chunks):
                return study.run_chunk(index - len(chunks))
            return [
                _node(risk_neutral(firm, market, times[k]), market, times[k], request.recovery) for k in chunks[index]
            ]

    def merge(parts: list[Any]) -> dict[str, Any]:
        nodes = [node for part in parts[: len(chunks)] for node in part]
        nodes = [
            node | {"maturity": timeline.label(request.maturities[row], node["years"])}
            for row, node in zip(order, nodes, strict=True)
        ]
        credit = _credit(nodes, request.recovery, CreditFitter(timeline, market, Review()), review)
        return {"nodes": nodes, "credit": credit, **study.merge(parts[len(chunks) :])}

    return Plan(
        method=f"first-passage probabilities, {method_name(rates)}{study.method}",
        merge=merge,
        chunks=len(chunks) + study.chunks,
        run_chunk=run_chunk,
        running=running and (lambda parts: running(parts[len(chunks) :])),
        seconds=seconds + study.seconds,
        memory_mb=10,
        costly_field=("simulation", "paths"),
        cheaper="ask for fewer paths or loadings",
        seed=study.seed,
    )


def _warn_of_drift(firm: Firm, market: Market, times: list[float], review: Review) -> None:
    """Say where the drift that prices a CDS is not quite the risk-neutral one."""
    gap, years = max((drift_gap(market, years), years) for years in times)
    if gap > _NOTABLE:
        detail = f"It is not flat, so a constant drift misplaces the assets by up to {gap:.1%} within {years:.3g} years"
        review.warn(f"{detail}. The spreads and probabilities are approximate.", "discount")
    if firm.drift_shortfall * times[-1] > _NOTABLE:
        detail = f"With these jumps the assets' mean grows {firm.drift_shortfall:.2%} a year slower than the rate"
        review.warn(f"{detail}, so the spreads are above the risk-neutral ones.", "firm", "jump_mean")


def _spread_seconds(firm: Firm, market: Market, years: float, *, points: int) -> float:
    """Exact timing refines its curve to about so many `points`. Any other needs one for each period."""
    needed = points if market.timing == EXACT else market.frequency * years
    return 1e-3 + needed * probability_seconds(risk_neutral(firm, market, years))


def _credit(nodes: list[dict[str, Any]], recovery: float, fitter: CreditFitter, review: Review) -> Credit | None:
    """Return only a block that the CDS operations accept."""
    quotes = [{"maturity": node["maturity"], "spread_bp": node["par_spread_bp"]} for node in nodes]
    if any(quote["spread_bp"] is None for quote in quotes):
        review.warn("Default is so near that a spread has no useful value, and is null.")
        return None
    plain = Credit.model_validate({"recovery": recovery, "quotes": quotes})
    floored = plain.model_copy(update={"negative_hazard": "floor"})
    as_given, with_floor = fitter.fit_each([((), plain), ((), floored)])
    if not isinstance(as_given, InvalidInput):
        return plain
    cause = "No hazard rate that is flat between these maturities gives these spreads"
    if isinstance(with_floor, InvalidInput):
        review.warn(f"{cause}, so `credit` is null.")
        return None
    review.warn(f"{cause}, so `credit` floors it at zero and will not give them all back.")
    return floored


def _ordered(maturities: list[Any], timeline: Timeline) -> tuple[list[int], list[float]]:
    try:
        return in_order(enumerate(maturities), timeline.cds_years)
    except InvalidInput as error:
        error.path = error.path[:1]  # These rows are bare maturities, with no field of that name.
        raise


def _node(firm: Firm, market: Market, years: float, recovery: float) -> dict[str, Any]:
    spread = BASIS_POINTS * par_spread(firm=firm, market=market, years=years, recovery=recovery)
    return {
        "years": years,
        "drift": firm.drift,
        "default_probability": float(default_probabilities(firm=firm, model="black_cox", years=years)[0]),
        "par_spread_bp": spread if spread <= SPREAD["le"] else None,
    }


def _plan_study(request: FirmSpreadsRequest, firm: Firm, market: Market, rates: Rates, review: Review) -> Plan:
    block, seed, paths = request.correlation, request.simulation.seed, request.simulation.paths or DEFAULT_PATHS
    if block is None:
        return Plan(method="", merge=lambda _: {})
    horizon = years_to(block.horizon, rates, "correlation", "horizon")
    with within("correlation", "maturity"):
        years = rates.timeline.cds_years(block.maturity)
    with within("firm"):
        study = SpreadStudy(firm=firm, market=market, years=years, horizon=horizon, dates=block.monitoring_dates)
    each = seconds_a_path(Names.of([firm], loadings=0.0, copies=2), horizon, study.dates) + 1e-7
    seconds = len(block.loadings) * (paths * each + 5e-3)
    chunks = chunked_batches(paths, seconds)

    def run_chunk(index: int) -> list[Any]:
        return [
            np.sum([study.products(loading=loading, paths=n, seed=seed, batch=k) for k, n in chunks[index]], 0).tolist()
            for loading in block.loadings
        ]

    def correlations(parts: list[Any]) -> list[dict[str, Any]]:
        return [
            {
                "loading": loading,
                "asset_correlation": 1 - (1 - loading**2) * firm.volatility**2 / firm.variance,
                "log_spread_correlation": log_spread_correlation(products),
                "surviving_paths": round(products[0, 0]),
            }
            for loading, products in zip(block.loadings, np.sum(parts, axis=0), strict=True)
        ]

    def running(parts: list[Any]) -> dict[str, Estimate]:
        return headlines("/correlations", correlations(parts), "log_spread_correlation") if parts else {}

    def merge(parts: list[Any]) -> dict[str, Any]:
        found = correlations(parts)
        if any(row["surviving_paths"] < LEAST_SURVIVORS for row in found):
            review.warn("Too few paths survive to give a correlation. Ask for more.", "simulation", "paths")
        return {"correlations": found, "meta": {"paths": paths}}

    return Plan(
        method="; Monte Carlo for the correlation",
        merge=merge,
        chunks=len(chunks),
        run_chunk=run_chunk,
        running=running,
        seconds=seconds + TABLE_POINTS * _spread_seconds(firm, market, years, points=120),
        seed=seed,
    )


SPREADS = Operation(
    name="structural/spreads",
    summary="A firm's CDS spreads, and their correlation with another's",
    request=FirmSpreadsRequest,
    result=FirmSpreadsResult,
    plan=plan_spreads,
)
