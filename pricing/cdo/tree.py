"""The kernel: Yokoya's forward tree, on eight values of the common factor at once."""

import math

import numpy as np

from pricing.cdo.lattice import Lattice
from pricing.numerics.arrays import Floats
from pricing.numerics.elementary import normal_cdf, normal_density
from pricing.numerics.jit import inline, kernel
from pricing.numerics.vectors import LANES, Vector, aligned_zeros, broadcast, lane_sum, load, store

_REACH = 6.0  # Standard deviations of the factor that count.
_NEGLIGIBLE = 1e-14
_NOT_SUBNORMAL = 1e-200  # Added to every cell, because subnormal numbers are slow.


@kernel
def factor_step(loadings: Floats) -> float:
    """Space the factor's nodes by how sharply the pool's loss turns, which grows with its size and correlation."""
    total = steepest = 0.0
    for loading in loadings:
        steepness = loading * loading / (1 - loading * loading)
        total, steepest = total + steepness, max(steepest, steepness)
    # The last term matters when a few names dominate, as in a small pool.
    return 1.25 / math.sqrt(2 + 2 / math.pi * total + 2 * steepest)


@kernel
def factor_window(thresholds: Floats, loadings: Floats) -> tuple[float, float]:
    """Below this range every name has defaulted, and above it none has, but for one chance in a billion."""
    low, high = _REACH, -_REACH
    for i in range(loadings.size):
        centre, spread = loadings[i] * thresholds[i], _REACH * math.sqrt(1 - loadings[i] ** 2)
        low, high = min(low, centre - spread), max(high, centre + spread)
    return max(low, -_REACH), min(high, _REACH)


@kernel
def expected_capped(thresholds: Floats, loadings: Floats, lattice: Lattice, strikes: Floats) -> Floats:
    """Return E min(L, K) by date and strike. `thresholds` is Φ⁻¹ of the default probability, by date and name.

    Names come in order of `lattice.steps`.
    """
    names, cells = loadings.size, lattice.cells
    margin = (4 * lattice.steps.max() + 1) * LANES  # Zeros below cell 0 spare the tree its edge cases.
    tree, mixture = aligned_zeros(margin + cells * LANES), aligned_zeros(cells * LANES)
    factors, weights, defaults = np.empty(LANES), np.empty(LANES), aligned_zeros(names * LANES)
    steepness = 1 / np.sqrt(1 - loadings * loadings)
    step = factor_step(loadings)
    capped = np.empty((thresholds.shape[0], strikes.size))

    for date in range(thresholds.shape[0]):
        low, high = factor_window(thresholds[date], loadings)
        below = mass = 0.0
        for node in range(1, int((low + 7.5) / step) + 1):
            below += step * normal_density(low - node * step)
        for first in range(0, max(math.ceil((high - low) / step), 0) + 1, LANES):
            for lane in range(LANES):
                factors[lane] = low + (first + lane) * step
                weights[lane] = step * normal_density(factors[lane])
            weights[0] += below if first == 0 else 0.0
            factor, weight = load(factors, 0), load(weights, 0)
            mass += lane_sum(weight)
            for i in range(names):
                store(defaults, i * LANES, (thresholds[date, i] - loadings[i] * factor) * steepness[i])
            for i in range(defaults.size):
                defaults[i] = normal_cdf(defaults[i])
            bottom, top = _grow(tree, margin, lattice, defaults)
            for at in range(bottom, top + 1, LANES):
                store(mixture, at - margin, load(mixture, at - margin) + weight * load(tree, at))
                store(tree, at, broadcast(0.0))

        for s in range(strikes.size):
            capped[date, s] = strikes[s] * mass
        for cell in range(cells):
            probability = lane_sum(load(mixture, cell * LANES))
            store(mixture, cell * LANES, broadcast(0.0))
            for s in range(strikes.size):
                capped[date, s] -= max(strikes[s] - cell * lattice.unit, 0.0) * probability
    return capped


@inline
def _grow(tree: Floats, origin: int, lattice: Lattice, defaults: Floats) -> tuple[int, int]:
    """Add every name to a zeroed tree. Return the offsets of the first and last cells that hold any mass."""
    steps, spills, last = lattice.steps, lattice.spills, origin + (lattice.cells - 1) * LANES
    store(tree, origin, broadcast(1.0))
    bottom = top = origin
    name = 0
    while name < steps.size and bottom <= top:
        stride, p = steps[name] * LANES, load(defaults, name * LANES)
        if spills[name] > 0:
            top = min(top + stride + LANES, last)
            stay, spill = 1.0 - p, p * spills[name]
            move = p - spill
            for at in range(top, bottom - 1, -LANES):
                kept = _NOT_SUBNORMAL + stay * load(tree, at)
                store(tree, at, kept + move * load(tree, at - stride) + spill * load(tree, at - stride - LANES))
            name += 1
        elif name + 3 < steps.size and steps[name + 3] == steps[name] and spills[name + 3] == 0:
            top = min(top + 4 * stride, last)
            none, one, two, three, four = _defaults_among_four(defaults, name * LANES)
            for at in range(top, bottom - 1, -LANES):
                few = _NOT_SUBNORMAL + none * load(tree, at) + one * load(tree, at - stride)
                more = few + two * load(tree, at - 2 * stride) + three * load(tree, at - 3 * stride)
                store(tree, at, more + four * load(tree, at - 4 * stride))
            name += 4
        else:
            top = min(top + stride, last)
            stay = 1.0 - p
            for at in range(top, bottom - 1, -LANES):
                store(tree, at, _NOT_SUBNORMAL + stay * load(tree, at) + p * load(tree, at - stride))
            name += 1
        while top >= bottom and lane_sum(load(tree, top)) < _NEGLIGIBLE:
            store(tree, top, broadcast(0.0))
            top -= LANES
        while bottom <= top and lane_sum(load(tree, bottom)) < _NEGLIGIBLE:
            store(tree, bottom, broadcast(0.0))
            bottom += LANES
    return bottom, top


@inline
def _defaults_among_four(defaults: Floats, at: int) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """Four names of one size make a single pass over the tree, with the probabilities of 0 to 4 defaults."""
    a0, a1, a2 = _defaults_among_two(load(defaults, at), load(defaults, at + LANES))
    b0, b1, b2 = _defaults_among_two(load(defaults, at + 2 * LANES), load(defaults, at + 3 * LANES))
    return a0 * b0, a0 * b1 + a1 * b0, a0 * b2 + a1 * b1 + a2 * b0, a1 * b2 + a2 * b1, a2 * b2


@inline
def _defaults_among_two(p: Vector, q: Vector) -> tuple[Vector, Vector, Vector]:
    return (1.0 - p) * (1.0 - q), p * (1.0 - q) + q * (1.0 - p), p * q
