"""One firm, and its probability of default."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

from pricing.errors import InvalidInput, require
from pricing.numerics.arrays import Floats, floats
from pricing.structural.jumps import passage_probabilities

Model = Literal["merton", "black_cox"]

# The amounts of money that a firm can be stated in.
LEAST_MONEY, MOST_MONEY = 1e-9, 1e18
# Less volatility than this is none, and a smaller or rarer jump is no jump.
NEGLIGIBLE = 1e-15


@dataclass(frozen=True, kw_only=True)
class Firm:
    """ln(assets) diffuses at `volatility`, and `jump_rate` times a year falls by an exponential amount."""

    assets: float
    barrier: float
    drift: float
    volatility: float
    jump_rate: float = 0.0
    jump_mean: float = 0.0

    @property
    def distance(self) -> float:
        return math.log(self.assets / self.barrier)

    @property
    def jumps(self) -> bool:
        return min(self.jump_rate, self.jump_mean) > NEGLIGIBLE

    @property
    def variance(self) -> float:
        """Of ln(assets) over a year, jumps included."""
        return self.volatility**2 + 2 * self.jump_rate * self.jump_mean**2

    @property
    def growth(self) -> float:
        """Of the mean of ln(assets), in a year."""
        return self.drift - self.variance / 2

    @property
    def trend(self) -> float:
        """The drift of ln(assets) between jumps, which makes up for their mean."""
        return self.growth + self.jump_rate * self.jump_mean

    def distance_to_default(self, years: float) -> float:
        """Count the standard deviations from the barrier up to the mean of ln(assets). Certainty is infinite."""
        gap, deviation = self.distance + self.growth * years, math.sqrt(self.variance * years)
        if self.variance <= NEGLIGIBLE**2:
            return math.inf if gap > 0 else -math.inf
        return gap / deviation


def check_model(firm: Firm, model: Model) -> None:
    detail = "Merton's model has no jumps; drop them, or set `model` to black_cox"
    require(model == "black_cox" or not firm.jumps, detail, "jump_rate")


def default_probabilities(*, firm: Firm, model: Model, years: ArrayLike) -> Floats:
    """Merton's firm defaults if it is at or below its barrier at maturity, and Black and Cox's when it first is.

    >>> firm = Firm(assets=100, barrier=70, drift=0.1, volatility=0.2)
    >>> default_probabilities(firm=firm, model="black_cox", years=[1, 5]).round(4).tolist()
    [0.0345, 0.1746]
    """
    check_model(firm, model)
    years = floats(years)
    if model == "merton":
        return ndtr([-firm.distance_to_default(time) for time in years.tolist()])
    if firm.distance <= 0:
        return np.ones_like(years)
    if firm.jumps:
        return _with_jumps(firm, years)
    if firm.volatility <= NEGLIGIBLE:
        return floats(firm.distance + firm.trend * years <= 0)
    return passage_probability(distance=firm.distance, trend=firm.trend, volatility=firm.volatility, years=years)


def passage_probability(*, distance: float, trend: float, volatility: float, years: Floats, margin: float = 0) -> Floats:
    """Return the probability that a diffusion touches zero, or ends below `margin`."""
    deviation = volatility * np.sqrt(years)
    direct, mirrored = ((trend * years + start - margin) / deviation for start in (distance, -distance))
    # The mirrored paths weigh exp(-2 trend distance / volatility²), which can overflow only where Φ(mirrored)
    # underflows. There the two exponents are added by hand.
    exponent = -(direct**2) / 2 - 2 * distance * margin / deviation**2
    below = np.exp(exponent) * erfcx(np.abs(mirrored) / math.sqrt(2)) / 2
    above = math.exp(-2 * max(trend, 0) * distance / volatility**2) * ndtr(mirrored)
    return np.minimum(ndtr(-direct) + np.where(mirrored < 0, below, above), 1.0)


def _with_jumps(firm: Firm, years: Floats) -> Floats:
    volatility = max(firm.volatility, NEGLIGIBLE)
    found = passage_probabilities(firm.distance, firm.trend, volatility, *floats([firm.jump_rate, firm.jump_mean]), years)
    for time in years[np.isnan(found)]:
        detail = (
            f"the firm drifts onto its barrier after {time:.4g} years, where with so little volatility its default "
            f"probability is too steep to compute; it must be at least {enough_volatility(firm, time):g}"
        )
        raise InvalidInput(detail, "volatility", code="volatility_too_low")
    return found


def enough_volatility(firm: Firm, years: float) -> float:
    """Return a round volatility that blurs the time at which the trend alone would reach the barrier."""
    return 10.0 ** math.ceil(math.log10(max(2e-4 * abs(firm.trend) * math.sqrt(years), 1e-4)))
