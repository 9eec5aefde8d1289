"""Options on a sum of exponentials of one normal variable, by Jamshidian's decomposition."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from pricing.numerics.arrays import Floats

_SCAN = np.linspace(-1, 1, 49)
_DEVIATIONS = 8.5


class HalfLine(NamedTuple):
    """Stands for `sign` times the indicator of direction × (x - edge) > 0."""

    edge: float
    direction: float
    sign: float


def positive_region(weights: Floats, loadings: Floats, reach: float) -> list[HalfLine]:
    """Return half-lines that add up to the indicator of Σ weight e^(-loading x) > 0, for x within ±reach.

    A plain swap changes sign once. A book, or an accreting swap, can do so more often.
    """

    def value(x: float) -> float:
        return float(weights @ np.exp(-loadings * x))

    points = reach * _SCAN
    positive = np.exp(-np.outer(points, loadings)) @ weights > 0
    region: list[HalfLine] = []
    for k in np.flatnonzero(np.diff(positive)):
        ends, direction = points[k : k + 2], -1.0 if positive[k] else 1.0
        # The scan sums in another order, so it can differ in sign where the value is only rounding.
        crosses = (value(ends[0]) > 0) != (value(ends[1]) > 0)
        edge = (
            brentq(value, *ends, xtol=1e-13 * reach, disp=False) if crosses else min(ends, key=lambda x: abs(value(x)))
        )
        region.append(HalfLine(edge, 1.0, direction) if region else HalfLine(edge, direction, 1.0))
    return region or [HalfLine(-2 * reach, 1.0, float(positive[0]))]


def expected_positive(means: Floats, loadings: Floats) -> float:
    """Return E(Σ mean e^(-loading z - loading²/2))⁺ for a standard normal z."""
    reach = _DEVIATIONS + float(np.abs(loadings).max(initial=0.0))
    region = positive_region(means * np.exp(-(loadings**2) / 2), loadings, reach)
    return max(sum(sign * float(means @ ndtr(-side * (edge + loadings))) for edge, side, sign in region), 0.0)
