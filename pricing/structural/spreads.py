"""A Black-Cox firm's CDS spread."""

import math
from dataclasses import replace

import numpy as np

from pricing.cds.market import EXACT, Market
from pricing.cds.valuation import par_spreads
from pricing.market.curves import Credit, Curve
from pricing.market.grids import period_edges
from pricing.numerics.arrays import Floats, floats
from pricing.structural.firm import Firm, default_probabilities

_MOST_HALVINGS, _MOST_AT_ONCE = 40, 1000


def risk_neutral(firm: Firm, market: Market, years: float) -> Firm:
    """The formulas need a constant drift, so it is the zero rate to the maturity."""
    return replace(firm, drift=float(market.discount.integral(years)) / years)


def drift_gap(market: Market, years: float) -> float:
    """Return the most by which that constant drift moves ln(assets) from where the forward rates would put it."""
    curve = market.discount
    times = curve.breaks[curve.breaks < years]
    return float(np.abs(curve.integral(times) - curve.integral(years) * times / years).max(initial=0.0))


def par_spread(*, firm: Firm, market: Market, years: float, recovery: float, tolerance: float = 1e-8) -> float:
    """Price under the firm's own drift. A firm that cannot last long enough to pay a premium has an infinite spread."""
    if firm.distance <= 0:
        return math.inf
    if market.timing == EXACT:
        times, hazards = _refined_hazards(firm, years, tolerance)
    else:
        times = period_edges(maturity=years, per_year=market.frequency)
        hazards = np.append(0.0, _cumulative_hazards(firm, times[1:]))
    curve = Curve(floats(times[1:]), np.diff(np.maximum.accumulate(hazards)) / np.diff(times))
    spread = float(par_spreads(market=market, credit=Credit(curve, recovery), maturities=years)[0])
    return math.inf if math.isnan(spread) else spread


def _cumulative_hazards(firm: Firm, times: Floats) -> Floats:
    return -np.log1p(-np.minimum(default_probabilities(firm=firm, model="black_cox", years=times), 1 - 1e-15))


def _refined_hazards(firm: Firm, years: float, tolerance: float) -> tuple[Floats, Floats]:
    """Halve the pieces of a flat-hazard curve until none misses the area under the survival curve by more than
    `tolerance` of the smaller of the two legs."""
    times = np.linspace(0, years, 9)
    hazards, rough = np.append(0.0, _cumulative_hazards(firm, times[1:])), np.arange(8)
    for _ in range(_MOST_HALVINGS):
        middles, widths = (times[rough] + times[rough + 1]) / 2, np.diff(times)
        found = _cumulative_hazards(firm, middles)
        opens, closes = hazards[rough], hazards[rough + 1]
        # A piece in which most of the survival is lost can hide a cliff on either side of its middle.
        gaps = np.where(closes - opens > 1, np.exp(-opens), np.expm1(-found) - np.expm1(-(opens + closes) / 2))
        misses = np.abs(gaps) * widths[rough]
        # The floor keeps rounding from being chased, in a firm whose spread is beyond use anyway.
        annuity = max(widths @ np.exp(-hazards[:-1]), 0.01 * min(years, 1))
        leg = min(annuity, -math.expm1(-hazards[-1]) * years)
        times, hazards = np.insert(times, rough + 1, middles), np.insert(hazards, rough + 1, found)
        halved = (rough + np.arange(len(rough)))[misses > tolerance * max(leg, 1e-280)]
        rough = np.column_stack([halved, halved + 1]).ravel()
        if not 0 < len(rough) <= _MOST_AT_ONCE:
            break
    return times, hazards
