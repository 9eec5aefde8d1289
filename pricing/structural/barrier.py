"""The barrier that gives a firm a default probability."""

import math
from dataclasses import replace

import scipy  # It loads `optimize`, which is large, on first use.

from pricing.errors import InvalidInput, within
from pricing.market.checks import LEAST_MONEY, MOST_MONEY
from pricing.numerics.rounding import rounded
from pricing.structural.firm import NEGLIGIBLE, Firm, Model, default_probabilities, too_steep

_TOLERANCE = 1e-6


def fit_barrier(*, firm: Firm, model: Model, years: float, default_probability: float) -> Firm:
    """Return the firm with its barrier replaced.

    >>> firm = Firm(assets=100, barrier=1, drift=0.1, volatility=0.2)
    >>> round(fit_barrier(firm=firm, model="black_cox", years=5, default_probability=0.02).barrier, 4)
    48.8797
    """

    def at(distance: float) -> Firm:
        return replace(firm, barrier=min(max(firm.assets * math.exp(-distance), LEAST_MONEY), MOST_MONEY))

    def probability(distance: float) -> float:
        with within("firm"):
            return float(default_probabilities(firm=at(distance), model=model, years=years)[0])

    def miss(distance: float) -> float:
        return math.log(max(probability(distance), 1e-300) / default_probability)

    if firm.volatility <= NEGLIGIBLE and not firm.jumps:
        with within("firm"):
            raise too_steep(firm, years)
    farthest = math.log(firm.assets / LEAST_MONEY)
    nearest = math.log(firm.assets / MOST_MONEY) if model == "merton" else _nearest_distance(firm, years)
    if miss(farthest) > 0:
        cause = f"even a barrier of {LEAST_MONEY:g} gives more"
        raise _out_of_reach(cause, probability(farthest), at_most=False)
    if miss(nearest) < 0:
        cause = f"a barrier of {at(nearest).barrier:.6g} gives less, and no higher one fits"
        raise _out_of_reach(cause, probability(nearest), at_most=True)
    distance = scipy.optimize.brentq(miss, nearest, farthest, xtol=1e-16, maxiter=500)
    if abs(miss(distance)) > _TOLERANCE:
        with within("firm"):
            raise too_steep(firm, years)
    return at(distance)


def _nearest_distance(firm: Firm, years: float) -> float:
    """Without diffusion, the probability leaps to 1 where the trend alone reaches the barrier. Stay short of that."""
    return max(-1.002 * firm.trend * years if firm.volatility <= NEGLIGIBLE else 0.0, 1e-12)


def _out_of_reach(cause: str, bound: float, *, at_most: bool) -> InvalidInput:
    shown = rounded(bound, up=not at_most)
    if 1e-100 < shown < 1:
        detail = f"{cause}; it must be at {'most' if at_most else 'least'} {shown:g}"
        return InvalidInput(detail, "default_probability", code="unreachable_probability")
    detail = f"{cause}; {'lower the drift' if at_most else 'raise the drift, lower the volatility'} or shorten this"
    return InvalidInput(detail, "maturity", code="unreachable_probability")
