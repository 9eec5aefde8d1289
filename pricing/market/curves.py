"""One curve type, for discounting and for survival."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pricing.errors import require
from pricing.numerics.arrays import Floats, Integers, floats, offsets_of
from pricing.numerics.jit import kernel

# Interest rates outside this range come from a mistake in the input.
FORWARD_BOUNDS = (-0.5, 2.0)


@dataclass(frozen=True, eq=False)
class Curve:
    """A rate that is flat up to each of `times`, and beyond the last.

    With forward rates, `factor` is the discount factor; with hazard rates, the survival probability.

    >>> Curve.from_rates(times=[1, 3], rates=[0.01, 0.02]).integral([0.5, 2, 5]).round(3).tolist()
    [0.005, 0.03, 0.09]
    """

    times: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls.from_rates(times=[1.0], rates=[rate])

    @classmethod
    def from_rates(cls, *, times: ArrayLike, rates: ArrayLike) -> Self:
        times, rates = increasing_times(times), floats(rates)
        require(rates.shape == times.shape, "give one rate for each time", "rates")
        require(np.isfinite(rates).all(), "rates must be finite", "rates")
        return cls(times, rates)

    @classmethod
    def from_zero_rates(cls, *, times: ArrayLike, rates: ArrayLike) -> Self:
        """Interpolate continuously compounded zero rates, log-linearly in the factor."""
        zero = cls.from_rates(times=times, rates=rates)
        forwards = np.diff(zero.times * zero.rates, prepend=0.0) / np.diff(zero.times, prepend=0.0)
        return cls(zero.times, forwards)

    @property
    def breaks(self) -> Floats:
        """The times at which the rate may change."""
        return self.times[:-1]

    def rate(self, times: ArrayLike) -> Floats:
        return self.rates[np.searchsorted(self.breaks, times)]

    def integral(self, times: ArrayLike) -> Floats:
        """Integrate the rate from 0 to each time."""
        times = np.asarray(times, dtype=np.float64)
        if self.rates.size == 1:
            return self.rates[0] * times
        starts = np.concatenate(([0.0], self.breaks))
        at_start = np.concatenate(([0.0], np.cumsum(self.rates[:-1] * np.diff(starts))))
        segment = np.searchsorted(self.breaks, times)
        return at_start[segment] + self.rates[segment] * (times - starts[segment])

    def factor(self, times: ArrayLike) -> Floats:
        return np.exp(-self.integral(times))

    def shifted(self, amount: float) -> Self:
        """Add `amount` to every rate, and so to every zero rate."""
        return type(self)(self.times, self.rates + amount)


@dataclass(frozen=True)
class Credit:
    """A name's hazard curve, and the fraction of a claim that is recovered at its default."""

    hazard: Curve
    recovery: float

    def __post_init__(self) -> None:
        check_recovery(self.recovery)
        require(self.hazard.rates.min() >= 0, "hazard rates cannot be negative", code="negative_hazard")

    @property
    def loss_given_default(self) -> float:
        return 1.0 - self.recovery


def check_recovery(recovery: float) -> None:
    require(0 <= recovery < 1, f"must be in [0, 1), got {recovery}", "recovery", code="bad_recovery")


def increasing_times(times: ArrayLike) -> Floats:
    checked = floats(times)
    ordered = checked.size > 0 and checked[0] > 0 and (checked[1:] > checked[:-1]).all()
    require(ordered and np.isfinite(checked[-1]), "times must be positive and increasing", "times")
    return checked


class CurveSet(NamedTuple):
    """Many curves, packed for kernels. Curve i has the nodes from `offsets[i]` to `offsets[i + 1]`."""

    times: Floats
    rates: Floats
    offsets: Integers

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "CurveSet":
        times, rates = np.concatenate([c.times for c in curves]), np.concatenate([c.rates for c in curves])
        return cls(times, rates, offsets_of([curve.times.size for curve in curves]))

    @property
    def breaks(self) -> Floats:
        return np.unique(np.delete(self.times, self.offsets[1:] - 1))

    @property
    def owners(self) -> Integers:
        """The curve that each node belongs to."""
        return np.repeat(np.arange(self.offsets.size - 1), self.offsets[1:] - self.offsets[:-1])

    def curve(self, index: int) -> Curve:
        nodes = slice(self.offsets[index], self.offsets[index + 1])
        return Curve(self.times[nodes], self.rates[nodes])

    def integrals(self, times: ArrayLike) -> Floats:
        """Integrate each curve to each of the increasing `times`. The shape is (times, curves)."""
        return curve_integrals(self.times, self.rates, self.offsets, floats(times))


@kernel
def curve_integrals(nodes: Floats, rates: Floats, offsets: Integers, times: Floats) -> Floats:
    integrals = np.empty((times.size, offsets.size - 1))
    for curve in range(offsets.size - 1):
        node = offsets[curve]
        start = total = 0.0
        for i in range(times.size):
            while node < offsets[curve + 1] - 1 and nodes[node] < times[i]:
                total += rates[node] * (nodes[node] - start)
                start = nodes[node]
                node += 1
            integrals[i, curve] = total + rates[node] * (times[i] - start)
    return integrals
