"""Tranche losses by listing every set of defaults."""

from itertools import product

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import ndtr, ndtri

from pricing.numerics.arrays import Floats


def enumerated_capped(*, amounts: Floats, loadings: Floats, probabilities: Floats, strikes: Floats) -> Floats:
    """Return E min(L, K) for a small pool, with no lattice, under adaptive quadrature."""
    defaults = np.array(list(product((False, True), repeat=amounts.size)))
    payoffs = np.minimum((defaults @ amounts)[:, None], strikes)
    thresholds = ndtri(probabilities)

    def given(factor: float) -> Floats:
        p = ndtr((thresholds - loadings * factor) / np.sqrt(1 - loadings**2))
        return np.where(defaults, p, 1 - p).prod(axis=1) @ payoffs * np.exp(-(factor**2) / 2) / np.sqrt(2 * np.pi)

    return quad_vec(given, -9, 9, epsabs=1e-13, points=np.arange(-8, 9))[0]
