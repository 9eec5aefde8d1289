"""Hull-White volatilities from at-the-money swaptions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.special import erf

from pricing.errors import require
from pricing.exposure.jamshidian import expected_positive
from pricing.exposure.rates import HullWhite, decay_integral
from pricing.market.curves import Curve
from pricing.market.grids import period_edges
from pricing.numerics.arrays import Floats, floats

_MAX_ITERATIONS = 30
_MAX_LOADING = 5.0


@dataclass(frozen=True, eq=False)
class AtTheMoney:
    """A swaption on a swap that starts at its expiry. `values` are its payer's flows, discounted to today."""

    expiry: float
    lengths: Floats
    values: Floats
    annuity: float
    strike: float

    @classmethod
    def of(cls, *, discount: Curve, expiry: float, tenor: float, frequency: int) -> "AtTheMoney":
        lengths = period_edges(maturity=tenor, per_year=frequency)
        factors = discount.factor(expiry + lengths)
        coupons = np.diff(lengths, prepend=0.0) * factors
        strike = (factors[0] - factors[-1]) / coupons.sum()
        values = -strike * coupons
        values[[0, -1]] += factors[0], -factors[-1]
        return cls(expiry, lengths, values, float(coupons.sum()), float(strike))

    def from_black(self, volatility: float) -> float:
        """Return the normal volatility that gives the same price."""
        require(self.strike > 0, f"the forward rate is {self.strike:.4g}, so give a normal volatility")
        return self.strike * float(erf(volatility * math.sqrt(self.expiry / 8))) * math.sqrt(math.tau / self.expiry)

    def normal_volatility(self, mean_reversion: float, deviation: float) -> float:
        """The model's price depends on its volatilities only through the state's `deviation` at expiry."""
        loadings = deviation * decay_integral(mean_reversion, self.lengths)
        require(loadings[-1] < _MAX_LOADING, "no Hull-White volatility reaches these quotes", code="quote_too_high")
        return expected_positive(self.values, loadings) / self.annuity * math.sqrt(math.tau / self.expiry)


def calibrate(
    *, discount: Curve, mean_reversion: float, quotes: Sequence[tuple[AtTheMoney, float]]
) -> tuple[HullWhite, list[float]]:
    """Fit one volatility for each expiry to (swaption, normal volatility) pairs. Also return the model's quotes.

    Quotes that share an expiry are fitted by least squares. Where the variance would have to fall, the volatility is 0.
    """
    times, volatilities, variance = [0.0], [], 0.0
    ordered = sorted(quotes, key=lambda quote: quote[0].expiry)
    for expiry, group in groupby(ordered, key=lambda quote: round(quote[0].expiry, 9)):
        length = expiry - times[-1]
        inherited = variance * math.exp(-2 * mean_reversion * length)
        variance = max(_deviation(mean_reversion, list(group)) ** 2, inherited)
        volatilities.append(math.sqrt((variance - inherited) / decay_integral(2 * mean_reversion, length)))
        times.append(expiry)
    model = HullWhite(discount, mean_reversion, Curve(floats(times[1:]), floats(volatilities)))
    deviations = np.sqrt(model.variance([swaption.expiry for swaption, _ in quotes]))
    return model, [quote[0].normal_volatility(mean_reversion, at) for quote, at in zip(quotes, deviations, strict=True)]


def _deviation(mean_reversion: float, quotes: list[tuple[AtTheMoney, float]]) -> float:
    """Normal volatilities are nearly proportional to the deviation, so rescaling it converges in a few steps."""
    wanted = floats([volatility for _, volatility in quotes])
    deviation = 1e-3 / max(float(decay_integral(mean_reversion, swaption.lengths[-1])) for swaption, _ in quotes)
    for _ in range(_MAX_ITERATIONS):
        found = floats([swaption.normal_volatility(mean_reversion, deviation) for swaption, _ in quotes])
        scale = float(found @ wanted / (found @ found)) if found.any() else 1.0
        deviation *= scale
        if abs(scale - 1) < 1e-10:
            break
    return deviation
