"""Gauss-Legendre rules."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pricing.numerics.arrays import Floats, floats


@cache
def unit_rule(size: int) -> tuple[Floats, Floats]:
    """Return nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


def panel_rule(edges: Floats, size: int) -> tuple[Floats, Floats]:
    """Return `size` nodes and weights between each two neighbouring edges."""
    nodes, weights = unit_rule(size)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def legendre_coefficients(size: int) -> Floats:
    """Return the matrix from values at the nodes to the Legendre coefficients of their polynomial."""
    return floats(np.linalg.inv(legendre.legvander(2 * unit_rule(size)[0] - 1, size - 1)))


def running_integral(size: int) -> Floats:
    """Return the matrix from values at the nodes to their integrals from 0 to each node."""
    primitives = legendre.legint(legendre_coefficients(size), lbnd=-1, scl=0.5)
    return legendre.legvander(2 * unit_rule(size)[0] - 1, size) @ primitives
