"""First passage of a diffusion with downward exponential jumps, by inverting its Laplace transform.

The inversion is the trapezoid rule on Bromwich's line, as in Euler summation, with two changes. The line moves out
to the saddle point, so that a tiny probability keeps its digits. And the terms double until the sum settles, since
a fixed number of them blurs the steep curve of a firm that drifts down with little volatility.
"""

import cmath
import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel

# The distance, the trend, half the diffusion's variance and the jump rate.
Process = tuple[float, float, float, float]

# The rule adds e^(-2 × _DAMPING) of the probability at three times the maturity, and e^_DAMPING of the rounding.
_DAMPING = 11.5
_FIRST_TERMS, _MOST_TERMS = 128, 2**17
# Relative to a bound on the probability; and an absolute one, for a sum that is slow to settle.
_TOLERANCE, _SLOW_TOLERANCE = 1e-8, 1e-12
_THIRD_TURN = cmath.exp(2j * math.pi / 3)


@kernel
def passage_probabilities(
    distance: float, trend: float, volatility: float, jump_rate: float, jump_mean: float, years: Floats
) -> Floats:
    """Every argument but the trend is positive. A sum that does not settle gives NaN."""
    probabilities, terms = np.empty(len(years)), np.empty(_MOST_TERMS)
    for i, time in enumerate(years):
        # With the maturity as the unit of time, and the mean jump as the unit of distance.
        process = distance / jump_mean, trend * time / jump_mean, (volatility / jump_mean) ** 2 * time / 2
        probabilities[i] = _invert((*process, jump_rate * time), terms)
    return probabilities


@kernel
def _invert(process: Process, terms: Floats) -> float:
    # e^q E[e^(-qτ)] bounds the probability for every q > 0, and is least at the saddle.
    saddle, bound = 0.0, 1.0
    while saddle < 1e4:
        further = 1.3 * saddle + 1
        lower = _grown_transform(process, complex(further), further).real
        if not lower < bound:
            break
        saddle, bound = further, lower
    if bound < 1e-300:
        return 0.0
    line, known, count = saddle + _DAMPING, 0, _FIRST_TERMS
    before = math.nan
    while count <= _MOST_TERMS:
        for k in range(known, count):
            q = complex(line, math.pi * k)
            terms[k] = (_grown_transform(process, q, line) / q).real * (0.5 if k == 0 else 1 - 2 * (k % 2))
        before, total = before if known else _tapered_sum(terms[: count // 2]), _tapered_sum(terms[:count])
        if abs(total - before) <= max(_TOLERANCE * bound, _SLOW_TOLERANCE * (count > 4 * _FIRST_TERMS)):
            return min(max(total, 0.0), 1.0)
        known, count, before = count, 2 * count, total
    return math.nan


@kernel
def _tapered_sum(terms: Floats) -> float:
    """Fading the terms out smoothly sums an alternating series, and averages the curve over a shrinking window."""
    total = 0.0
    for k in range(len(terms)):
        total += terms[k] * math.erfc(12 * k / len(terms) - 6) / 2
    return total


@kernel
def _grown_transform(process: Process, q: complex, growth: float) -> complex:
    """Return e^growth E[e^(-qτ)]."""
    distance, trend, half_variance, rate = process
    first, second = _left_roots(1 + trend / half_variance, (trend - rate - q) / half_variance, -q / half_variance)
    one = _one_plus(first, process, q) * second * cmath.exp(growth + distance * first)
    other = _one_plus(second, process, q) * first * cmath.exp(growth + distance * second)
    return (one - other) / (second - first)


@kernel
def _one_plus(root: complex, process: Process, q: complex) -> complex:
    """Rare jumps put a root close to -1. The equation that it solves then gives the gap with more digits."""
    _, trend, half_variance, rate = process
    diffusion = (half_variance * root + trend) * root - q
    size = half_variance * abs(root) ** 2 + abs(trend * root) + abs(q)
    return rate * root / diffusion if abs(1 + root) * size < abs(diffusion) else 1 + root


@kernel
def _left_roots(a: float, b: complex, c: complex) -> tuple[complex, complex]:
    """Solve z³ + az² + bz + c = 0, and return the two roots that lie furthest left.

    They can differ by many orders of magnitude. Cardano's formula is good only for the largest, so the other two
    come from their sum and product.
    """
    scale = max(abs(a), math.sqrt(abs(b)), abs(c) ** (1 / 3))
    shift, linear, constant = a / scale / 3, b / scale**2, c / scale**3
    p, r = shift * shift - linear / 3, shift * (linear / 2 - shift * shift) - constant / 2
    cube_root = _larger_root(r, p * p * p) ** (1 / 3)
    largest = 0j
    for _ in range(3):
        root = scale * (cube_root + p / cube_root - shift)
        largest = root if abs(root) > abs(largest) else largest
        cube_root *= _THIRD_TURN
    product = -c / largest
    middle = _larger_root((b - product) / largest / 2, product)
    smallest = product / middle
    if largest.real > max(middle.real, smallest.real):
        return middle, smallest
    return largest, middle if middle.real < smallest.real else smallest


@kernel
def _larger_root(mean: complex, product: complex) -> complex:
    """Of two numbers with this mean and product."""
    gap = cmath.sqrt(mean * mean - product)
    return mean + gap if (mean.conjugate() * gap).real >= 0 else mean - gap
