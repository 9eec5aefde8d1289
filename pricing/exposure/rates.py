"""One currency's rates under the one-factor Hull-White model.

The state x is the short rate less today's forward rate. With y(t) its variance and b = B(T - t),
P(t, T) = P₀(T)/P₀(t) exp(-b x - b² y/2).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats


def decay_integral(rate: float, lengths: ArrayLike) -> Floats:
    """Integrate e^(-rate u) from 0 to each length."""
    lengths = np.asarray(lengths, dtype=np.float64)
    return -np.expm1(-rate * lengths) / rate if abs(rate) > 1e-14 else lengths


@dataclass(frozen=True, eq=False)
class HullWhite:
    """`discount` both discounts and projects. `volatility` is flat between its times."""

    discount: Curve
    mean_reversion: float
    volatility: Curve

    def decay(self, lengths: ArrayLike) -> Floats:
        return np.exp(-self.mean_reversion * np.asarray(lengths))

    def loading(self, lengths: ArrayLike) -> Floats:
        """B: how far the log of a bond of each length falls as the state rises."""
        return decay_integral(self.mean_reversion, lengths)

    def variance(self, times: ArrayLike) -> Floats:
        return self._accumulated(times, lambda lengths: decay_integral(2 * self.mean_reversion, lengths))

    def mean(self, times: ArrayLike) -> Floats:
        """The state's mean under this currency's own bank-account measure."""
        return self._accumulated(times, lambda lengths: self.loading(lengths) ** 2 / 2)

    def discount_variance(self, horizon: float) -> float:
        """Roughly, the variance of the log of the pathwise discount factor."""
        return float(2 * horizon * self.mean(horizon * (np.arange(32) + 0.5) / 32).mean())

    def bonds(self, times: ArrayLike, maturities: ArrayLike) -> tuple[Floats, Floats]:
        """Return each bond's log price at a state of zero, and its loading."""
        loadings = self.loading(np.subtract(maturities, times))
        forward = self.discount.integral(times) - self.discount.integral(maturities)
        return forward - loadings**2 * self.variance(times) / 2, loadings

    def _accumulated(self, times: ArrayLike, growth: Callable[[Floats], Floats]) -> Floats:
        """Each change in σ² starts a term of its own, which grows as it would from time 0."""
        total, before = np.zeros(np.shape(times)), 0.0
        for start, volatility in zip([0.0, *self.volatility.breaks], self.volatility.rates, strict=True):
            total += (volatility**2 - before**2) * growth(np.maximum(np.subtract(times, start), 0.0))
            before = volatility
        return np.maximum(total, 0.0)
