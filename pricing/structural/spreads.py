"""A Black-Cox firm's CDS spread, and how the log spreads of two such firms move together."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing.cds.market import EXACT, Market
from pricing.cds.valuation import par_spreads
from pricing.errors import require
from pricing.market.curves import Credit, Curve
from pricing.market.grids import period_edges
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.sampling import Estimate, stream
from pricing.structural.firm import NEGLIGIBLE, Firm, default_probabilities
from pricing.structural.paths import Names, final_distances

LEAST_SURVIVORS = 30
TABLE_POINTS = 96
# In standard deviations. Too few paths pass the second for it to matter if their spreads underflow.
_REACH, _LIKELY_REACH = 7.0, 5.0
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


@dataclass(frozen=True, kw_only=True)
class SpreadStudy:
    """Two like firms run to the `horizon` under their own drift. If both survive, a new CDS of `years` is priced on
    each. Their barriers are watched on so many `dates`, or without them all the time."""

    firm: Firm
    market: Market
    years: float
    horizon: float
    dates: int | None

    def __post_init__(self) -> None:
        detail = "leaves the assets certain, so that spreads have no correlation; raise it above 0"
        require(self.firm.variance > NEGLIGIBLE, detail, "volatility", code="volatility_too_low")
        detail = "is almost surely reached by the horizon; lower it, or shorten the horizon"
        require(self.firm.distance > 0 and self._centre + _REACH * self._deviation > 1e-6, detail, "barrier")
        detail = (
            "is so far off at the horizon that a spread can be zero, which has no log; raise it or the volatility, "
            "shorten the horizon, or lengthen the CDS"
        )
        require(self._spread(self._centre + _LIKELY_REACH * self._deviation) > 1e-250, detail, "barrier")

    def products(self, *, loading: float, paths: int, seed: int, batch: int) -> Floats:
        """With x and y the two log spreads, sum over the surviving paths the products of each two of 1, (x + y)/2,
        (x² + y²)/2 and xy. Every loading sees the same stream."""
        names, total = Names.of([self.firm], loadings=loading, copies=2), np.zeros((4, 4))
        random = stream(seed=seed, batch=batch)
        for ends in final_distances(names=names, years=self.horizon, dates=self.dates, paths=paths, random=random):
            x, y = np.interp(np.log(ends[~np.isnan(ends[:, 0] + ends[:, 1])].T, dtype=float), *self._table)
            terms = np.array([np.ones_like(x), (x + y) / 2, (x * x + y * y) / 2, x * y])
            total += terms @ terms.T
        return total

    @property
    def _centre(self) -> float:
        return self.firm.distance + self.firm.growth * self.horizon

    @property
    def _deviation(self) -> float:
        return math.sqrt(self.firm.variance * self.horizon)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Tabulate the log spread against the log of the distance: near the barrier, that is a straight line."""
        high = self._centre + _REACH * self._deviation
        low = max(0.0 if self.firm.jumps else self._centre - _REACH * self._deviation, 1e-6 * high)
        distances = np.union1d(np.geomspace(low, high, TABLE_POINTS // 2), np.linspace(low, high, TABLE_POINTS // 2))
        logs = np.log(np.clip([self._spread(distance) for distance in distances.tolist()], 1e-300, 1e12))
        # Centred, so that a variance is not the difference of two large sums.
        return np.log(distances), logs - np.interp(self._centre, distances, logs)

    def _spread(self, distance: float) -> float:
        firm = risk_neutral(replace(self.firm, assets=math.exp(distance), barrier=1.0), self.market, self.years)
        return par_spread(firm=firm, market=self.market, years=self.years, recovery=0.0, tolerance=1e-5)


def log_spread_correlation(products: Floats) -> Estimate | None:
    """Return the correlation, with its error by the delta method, unless too few paths survived or nothing varies."""
    survivors = products[0, 0]
    if survivors < LEAST_SURVIVORS:
        return None
    _, mean, square, cross = products[0] / survivors
    variance = square - mean**2
    if variance <= 1e-12 * square:
        return None
    correlation = (cross - mean**2) / variance
    # What a path adds to the estimate is this combination of its four terms, which has a mean of zero.
    influence = floats([(1 - correlation) * mean**2, 2 * (correlation - 1) * mean, -correlation, 1]) / variance
    return Estimate(float(correlation), math.sqrt(max(influence @ products @ influence, 0.0)) / survivors)
