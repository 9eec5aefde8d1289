"""The reference's survival given the counterparty's default trigger, as a sum of exponentials.

A name defaults when its cumulative intensity reaches its Exp(1) trigger. With G(x | ξ) = Σₖ cₖ(ξ) e^(-sₖx), the
expectation of G over future intensities is a sum of closed-form transforms, and no transform need be inverted.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr, ndtri, ndtri_exp

from pricing.numerics.arrays import Floats
from pricing.numerics.vectors import LANES

# Four rates to an octave: each vector of exponentials is the one before it, squared twice.
RATES = 2.0 ** (np.arange(9 * LANES) / 4 - 3)

# Triggers are tabulated by the log-odds of 1 - e^(-ξ).
ODDS_LOW, ODDS_STEP, ODDS_NODES = -17.0, 0.125, 233

_FIT_POINTS = np.concatenate(([0.0], np.geomspace(3e-6, 200.0, 359)))


def survival_given_trigger(*, level: ArrayLike, trigger_score: ArrayLike, correlation: float) -> Floats:
    """Return G, the probability that the reference's trigger exceeds `level`, under a Gaussian copula.

    `trigger_score` is Φ⁻¹(e^(-ξ)) for the counterparty's trigger ξ. The arrays broadcast.
    """
    score = np.minimum(ndtri_exp(-np.maximum(level, 0.0)), 1e3)
    return ndtr((score - correlation * np.asarray(trigger_score)) / math.sqrt(1 - correlation**2))


def exponential_fit(*, correlation: float, offset: float) -> Floats:
    """Return c, with a row per tabulated trigger, such that G(x) ≈ Σₖ cₖ e^(-sₖ(x + offset)) for x ≥ -offset."""
    scores = -ndtri(expit(ODDS_LOW + ODDS_STEP * np.arange(ODDS_NODES)))
    target = survival_given_trigger(level=_FIT_POINTS - offset, trigger_score=scores[:, None], correlation=correlation)
    project, solve = _least_squares()
    return (target @ project) @ solve  # Their product is too ill-conditioned to form.


@cache
def _least_squares() -> tuple[Floats, Floats]:
    left, values, right = np.linalg.svd(np.exp(-np.outer(_FIT_POINTS, RATES)), full_matrices=False)
    kept = values > 1e-11 * values[0]
    return left[:, kept], right[kept] / values[kept, None]
