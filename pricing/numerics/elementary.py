"""exp, log and the normal distribution without calls or branches.

A loop that calls the C library runs one value at a time. These are polynomials, so a loop over them vectorises.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, log_ndtr, ndtri

from pricing.numerics.jit import inline

_LN2_HIGH = 0.693145751953125  # Few enough bits that a whole multiple is exact.
_LN2_LOW = 1.4286068203094173e-06
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_INVERSE_SQRT_2PI = 1.0 / math.sqrt(2.0 * math.pi)

_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(14))
_ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in range(10))
_MEAN_DECAY_SERIES = tuple((-1.0) ** k / math.factorial(k + 1) for k in range(12))
_REMAINDER_SERIES = tuple((-1.0) ** k / math.factorial(k + 3) for k in range(10))
MILLS_SCALE = 4.0
_TAIL_CAP = 8.5
_LEAST_TAIL = 1e-30
_ROOT_LOW, _ROOT_HIGH = math.log(2) ** 0.25, (-math.log(_LEAST_TAIL)) ** 0.25


def _powers(series: Chebyshev) -> tuple[float, ...]:
    return tuple(float(c) for c in series.convert(kind=Polynomial).coef)


def _fit_mills_ratio() -> tuple[float, ...]:
    """(x + 4) Φ(-x)/φ(x) is smooth in t = (x - 4)/(x + 4), which maps all x ≥ 0 to [-1, 1)."""

    def scaled_ratio(t: Any) -> Any:
        x = MILLS_SCALE * (1 + t) / (1 - t)
        return (x + MILLS_SCALE) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))

    return _powers(Chebyshev.interpolate(scaled_ratio, 19))


def _fit_tail_root() -> tuple[float, ...]:
    """The 32nd root of Φ(-x) is nearly a polynomial. The weights favour the x where Φ(-x) is large."""
    t = np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    log_tail = log_ndtr(-(t + 1) * _TAIL_CAP / 2)
    return _powers(Chebyshev.fit(t, np.exp(log_tail / 32), 17, domain=[-1, 1], w=np.exp(log_tail / 4)))


def _fit_quantile() -> tuple[float, ...]:
    """-Φ⁻¹(p) is smooth in the fourth root of -ln p."""

    def score(t: Any) -> Any:
        return -ndtri(np.exp(-((_ROOT_LOW + (t + 1) / 2 * (_ROOT_HIGH - _ROOT_LOW)) ** 4)))

    return _powers(Chebyshev.interpolate(score, 21))


_QUANTILE_SERIES = _fit_quantile()
MILLS_SERIES = _fit_mills_ratio()
_TAIL_ROOT_SERIES = _fit_tail_root()


@intrinsic  # type: ignore[untyped-decorator]
def _reinterpret(_context: Any, value: Any) -> Any:
    """Read a float's bits as an integer, or an integer's as a float."""
    target = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(value), generate


@inline
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Sum an even number of terms, the even and the odd powers side by side to halve the latency."""
    square = x * x
    even, odd = coefficients[-2], coefficients[-1]
    for k in range(len(coefficients) // 2 - 2, -1, -1):
        even = even * square + coefficients[2 * k]
        odd = odd * square + coefficients[2 * k + 1]
    return even + odd * x


@inline
def clamp(x: float, low: float, high: float) -> float:
    x = x if x > low else low
    return x if x < high else high


@inline
def exp(x: float) -> float:
    """eˣ to rounding, with x held within ±700."""
    x = clamp(x, -700.0, 700.0)
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    octaves = shifted - _ROUNDER
    rest = x - octaves * _LN2_HIGH - octaves * _LN2_LOW
    return _polynomial(rest, _EXP_SERIES) * _reinterpret((_reinterpret(shifted) + 1023) << 52)


@inline
def log(x: float) -> float:
    """ln x to rounding, for a positive, normal x."""
    bits = _reinterpret(x)
    octaves = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _reinterpret(bits - (octaves << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    whole = _reinterpret(_ROUNDER_BITS + octaves) - _ROUNDER
    return whole * math.log(2.0) + ratio * _polynomial(ratio * ratio, _ATANH_SERIES)


@inline
def mean_decay(x: float, decay: float) -> float:
    """(1 - e⁻ˣ)/x, the mean of e^(-xu) over [0, 1], given decay = e⁻ˣ. Accurate through x = 0."""
    series = _polynomial(x, _MEAN_DECAY_SERIES)
    quotient = (1.0 - decay) / x
    return series if abs(x) < 0.25 else quotient


@inline
def decay_moments(x: float) -> tuple[float, float, float, float]:
    """Return e⁻ˣ and the integrals of e^(-xu), u e^(-xu) and u² e^(-xu) over [0, 1]. This one branches.

    A small x, of either sign, takes all four from one series, with no exponential and no 0/0.
    """
    if abs(x) < 0.25:
        third = _polynomial(x, _REMAINDER_SERIES)
        second = 0.5 - x * third
        level = 1.0 - x * second
        return 1.0 - x * level, level, level - second, level - 2 * (second - third)
    decay = math.exp(-x)
    level = (1.0 - decay) / x
    ramp = (level - decay) / x
    return decay, level, ramp, (2 * ramp - decay) / x


@inline
def normal_density(x: float) -> float:
    return _INVERSE_SQRT_2PI * exp(-0.5 * x * x)


@inline
def normal_cdf(x: float) -> float:
    """Φ(x) with an absolute error below 1e-10, using no exponential and no division."""
    return cdf_from_tail_root(x, tail_root(x))


@inline
def tail_root(x: float) -> float:
    """The 32nd root of Φ(-|x|). A loop over this and then one over the rest overlap more than one over both."""
    return _polynomial(clamp(abs(x), 0.0, _TAIL_CAP) * (2.0 / _TAIL_CAP) - 1.0, _TAIL_ROOT_SERIES)


@inline
def cdf_from_tail_root(x: float, tail: float) -> float:
    for _ in range(5):
        tail *= tail
    return tail if x < 0.0 else 1.0 - tail


@inline
def normal_quantile(p: float) -> float:
    """Φ⁻¹(p) with an absolute error below 1e-12. A probability of 0 or 1 counts as 1e-30 from it."""
    root = math.sqrt(math.sqrt(-log(clamp(p if p < 0.5 else 1.0 - p, _LEAST_TAIL, 0.5))))
    score = _polynomial((root - _ROOT_LOW) * (2.0 / (_ROOT_HIGH - _ROOT_LOW)) - 1.0, _QUANTILE_SERIES)
    return -score if p < 0.5 else score
