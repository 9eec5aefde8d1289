"""The inverse of the normal distribution as a polynomial, for loops that turn uniform draws into normal ones."""

import math
from typing import Any

from numpy.polynomial import Chebyshev
from scipy.special import ndtri_exp

from pricing.numerics.elementary import _polynomial, _powers, log
from pricing.numerics.jit import inline

_SMALLEST = 1e-16
_LOW, _HIGH = (-math.log(0.5)) ** 0.25, (-math.log(_SMALLEST)) ** 0.25


def _fit_score() -> tuple[float, ...]:
    """The score of a tail probability p is smooth in the fourth root of -ln p."""

    def score(t: Any) -> Any:
        return -ndtri_exp(-(((t + 1) / 2 * (_HIGH - _LOW) + _LOW) ** 4))

    return _powers(Chebyshev.interpolate(score, 11))


_SCORE_SERIES = _fit_score()


@inline
def normal_score(probability: float) -> float:
    """Φ⁻¹ with an absolute error below 1e-7, for a probability in [0, 1] that is held 1e-16 from the ends."""
    tail = probability if probability < 0.5 else 1.0 - probability
    root = math.sqrt(math.sqrt(-log(tail if tail > _SMALLEST else _SMALLEST)))
    score = _polynomial((root - _LOW) * (2 / (_HIGH - _LOW)) - 1.0, _SCORE_SERIES)
    return -score if probability < 0.5 else score
