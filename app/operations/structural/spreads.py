"""`structural/spreads`."""

from typing import Any

from app.operations.credit import SPREAD, Credit
from app.operations.fitting import CreditFitter
from app.operations.market import method_name
from app.operations.operation import Operation, Plan, Review, split
from app.operations.schema import BASIS_POINTS
from app.operations.structural.cost import spread_seconds
from app.operations.structural.spread_study import plan_study
from app.operations.structural.spreads_schema import FirmSpreadsRequest, FirmSpreadsResult
from app.operations.timeline import Timeline, in_order
from pricing.cds.market import Market
from pricing.errors import InvalidInput, within
from pricing.structural.firm import Firm, default_probabilities
from pricing.structural.spreads import drift_gap, par_spread, risk_neutral

# An error in ln(assets) that is worth a warning.
_NOTABLE = 0.002


def plan_spreads(request: FirmSpreadsRequest, review: Review) -> Plan:
    """Give the CDS par spreads of a Black-Cox firm, with or without jumps.

    With `correlation`, also show how much of two firms' asset correlation appears in their spreads.
    """
    rates, firm = request.rates(review), request.firm.resolve("black_cox", review)
    market, timeline = request.cds_market(rates), rates.timeline
    with within("maturities"):
        order, times = _ordered(request.maturities, timeline)
    _warn_of_drift(firm, market, times, review)
    seconds = sum(spread_seconds(firm, market, years, points=1300) for years in times)
    chunks = split(len(times), seconds)
    study = plan_study(request, firm, market, rates, review)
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


SPREADS = Operation(
    name="structural/spreads",
    summary="A firm's CDS spreads, and their correlation with another's",
    request=FirmSpreadsRequest,
    result=FirmSpreadsResult,
    plan=plan_spreads,
)
