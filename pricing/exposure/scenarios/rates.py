"""One currency's rates under the one-factor Hull-White model.

The state x is the short rate less today's forward rate. With y(t) its variance and b = B(T - t),
P(t, T) = P₀(T)/P₀(t) exp(-b x - b² y/2).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats
from pricing.numerics.lazy import cached_property

_MIDPOINTS = (np.arange(32) + 0.5) / 32


def decay_integral(rate: float, lengths: ArrayLike) -> Floats:
    """Integrate e^(-rate u) from 0 to each length."""
    lengths = np.asarray(lengths, dtype=np.float64)
    return -np.expm1(-rate * lengths) / rate if abs(rate) > 1e-14 else lengths


class _RateNode(NamedTuple):
    """Where a stretch of flat volatility starts. Each field is a number, or an array of them."""

    time: Any
    squared_volatility: Any
    variance: Any
    mean: Any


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
        return self._variance_from(*self._since_node(times))

    def mean(self, times: ArrayLike) -> Floats:
        """The state's mean under this currency's own bank-account measure."""
        return self._mean_from(*self._since_node(times))

    def discount_variance(self, horizon: float) -> float:
        """Roughly, the variance of the log of the pathwise discount factor."""
        return 2 * horizon * float(self.mean(horizon * _MIDPOINTS).sum()) / _MIDPOINTS.size

    def bonds(self, times: ArrayLike, maturities: ArrayLike) -> tuple[Floats, Floats]:
        """Return each bond's log price at a state of zero, and its loading."""
        loadings = self.loading(np.subtract(maturities, times))
        forward = self.discount.integral(times) - self.discount.integral(maturities)
        return forward - loadings**2 * self.variance(times) / 2, loadings

    def _since_node(self, times: ArrayLike) -> tuple[Floats, _RateNode]:
        """Return how long each time is after the last change of volatility, and the state at that change."""
        if self.volatility.rates.size == 1:
            return np.maximum(times, 0.0), _RateNode(0.0, self.volatility.rates[0] ** 2, 0.0, 0.0)
        node = _RateNode(*self._nodes[:, np.searchsorted(self.volatility.breaks, times)])
        return np.maximum(np.subtract(times, node.time), 0.0), node

    def _variance_from(self, lengths: Floats, node: _RateNode) -> Floats:
        # Over a length, the variance keeps e^(-2a length) of itself, which is 1 less 2a times this integral.
        growth = decay_integral(2 * self.mean_reversion, lengths)
        return np.maximum(
            node.variance + (node.squared_volatility - 2 * self.mean_reversion * node.variance) * growth, 0.0
        )

    def _mean_from(self, lengths: Floats, node: _RateNode) -> Floats:
        loadings = self.loading(lengths)
        inherited = (node.mean + node.variance * loadings) * (1 - self.mean_reversion * loadings)
        return inherited + node.squared_volatility * loadings**2 / 2

    @cached_property
    def _nodes(self) -> Floats:
        """A row for each field of `_RateNode`, and a column for each stretch of volatility."""
        nodes = [_RateNode(0.0, self.volatility.rates[0] ** 2, 0.0, 0.0)]
        for time, volatility in zip(self.volatility.breaks, self.volatility.rates[1:], strict=True):
            stretch = time - nodes[-1].time, nodes[-1]
            nodes.append(_RateNode(time, volatility**2, self._variance_from(*stretch), self._mean_from(*stretch)))
        return np.array(nodes).T
