"""The simulation within `structural/spreads`: the correlation of two firms' log spreads."""

from typing import Any

import numpy as np

from app.operations.market import Rates
from app.operations.operation import Plan, Review
from app.operations.sampling import DEFAULT_PATHS, headlines
from app.operations.schema import Estimate
from app.operations.structural.batches import chunked_batches
from app.operations.structural.firm import probability_seconds, years_to
from app.operations.structural.spreads_schema import FirmSpreadsRequest
from pricing.cds.market import EXACT, Market
from pricing.errors import within
from pricing.structural.firm import Firm
from pricing.structural.paths import Names, seconds_a_path
from pricing.structural.spreads import LEAST_SURVIVORS, TABLE_POINTS, SpreadStudy, log_spread_correlation, risk_neutral


def plan_study(request: FirmSpreadsRequest, firm: Firm, market: Market, rates: Rates, review: Review) -> Plan:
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
        seconds=seconds + TABLE_POINTS * spread_seconds(firm, market, years, points=120),
        seed=seed,
    )


def spread_seconds(firm: Firm, market: Market, years: float, *, points: int) -> float:
    """Exact timing refines its curve to about so many `points`. Any other needs one for each period."""
    needed = points if market.timing == EXACT else market.frequency * years
    return 1e-3 + needed * probability_seconds(risk_neutral(firm, market, years))
