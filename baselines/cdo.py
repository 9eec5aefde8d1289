"""Tranches and baskets by listing every set of defaults, with no lattice."""

from itertools import product

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import ndtr, ndtri

from pricing.numerics.arrays import Floats


def enumerated_capped(*, amounts: Floats, loadings: Floats, probabilities: Floats, strikes: Floats) -> Floats:
    """Return E min(L, K) for a small pool under the one-factor Gaussian copula."""
    sets, chances = enumerated_sets(loadings=loadings, probabilities=probabilities)
    return chances @ np.minimum((sets @ amounts)[:, None], strikes)


def enumerated_sets(*, loadings: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Return every set of defaults, as a row of 0 and 1, and its probability by adaptive quadrature."""
    defaults, thresholds = np.array(list(product((0.0, 1.0), repeat=loadings.size))), ndtri(probabilities)

    def given(factor: float) -> Floats:
        p = ndtr((thresholds - loadings * factor) / np.sqrt(1 - loadings**2))
        return np.where(defaults, p, 1 - p).prod(axis=1) * np.exp(-(factor**2) / 2) / np.sqrt(2 * np.pi)

    return defaults, quad_vec(given, -9, 9, epsabs=1e-13, points=np.arange(-8, 9))[0]
