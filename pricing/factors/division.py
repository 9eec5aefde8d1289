"""What a name's default takes off E(K - L)⁺, found by dividing the name out of the whole pool.

Let H(j) = E(j - L)⁺, let T shift it by what the name's default adds, and let r be the odds of that default. Then the
default takes off (1 + r) Σₙ (-rT)ⁿ (1 - T) H at K. That series reads few cells, but is unstable if r is much above 1.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.factors.lattice import Lattice
from pricing.factors.tree import default_at
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import inline
from pricing.numerics.vectors import LANES, Vector, broadcast, load, store

_MOST_TERMS = 80  # A longer series can be slower than the backward pass.
# The logarithms of two powers of r: where a series may be cut, and the most by which it may magnify rounding.
_CUT, _MOST_GROWTH = math.log(1e-8), math.log(1e3)


class Division(NamedTuple):
    """Room for the work on one group of scenarios.

    `odds` are by name. `terms` counts each block's series, and is 0 if it cannot be divided out. `turns` lists the
    blocks that can, and then the others. `shortfalls` is H, from the least loss that holds any mass.
    """

    odds: Floats
    terms: Integers
    turns: Integers
    shortfalls: Floats
    window: Floats

    @classmethod
    def of(cls, lattice: Lattice) -> "Division":
        terms, turns = np.empty((2, lattice.blocks.size - 1), np.int64)
        odds, shortfalls = np.empty(lattice.order.size * LANES), np.empty((lattice.cells + 2) * LANES)
        return cls(odds, terms, turns, shortfalls, np.empty((_MOST_TERMS + 2) * LANES))


@inline
def plan_division(lattice: Lattice, defaults: Floats, odds: Floats, terms: Integers, turns: Integers) -> None:
    """Fill in those three fields of a `Division`."""
    for at in range(odds.size):
        odds[at] = defaults.flat[at] / (1.0 - defaults.flat[at])
    for block in range(terms.size):
        place, likeliest = lattice.blocks[block], 0.0
        for other in range(place, lattice.blocks[block + 1]):
            for lane in range(LANES):
                likeliest = max(likeliest, defaults[lattice.order[other], lane])
        first, last = lattice.branches[place], lattice.branches[place + 1] - 1
        step = lattice.steps[first]
        adjacent = last <= first + 1 and 0 < step <= lattice.steps[last] <= step + 1
        terms[block] = _count_terms(likeliest, lattice.cells // step + 2) if adjacent else 0
    turn = 0
    for divisible in (True, False):
        for block in range(terms.size):
            if (terms[block] > 0) == divisible:
                turns[turn], turn = block, turn + 1


@inline
def _count_terms(default: float, whole: int) -> int:
    """The `whole` series ends where its shifts pass the lattice."""
    growth = math.log(default / (1 - default))
    terms = int(_CUT / growth) + 1 if whole * growth < _CUT else whole
    return terms if terms <= _MOST_TERMS and terms * growth <= _MOST_GROWTH else 0


@inline
def fill_shortfalls(tree: Floats, bottom: int, top: int, shortfalls: Floats) -> None:
    """Take H from the whole pool's tree, between the position `bottom` and the cell after `top`."""
    mass, shortfall = broadcast(0.0), broadcast(0.0)
    store(shortfalls, 0, shortfall)
    for at in range(bottom, top + 1, LANES):
        mass += load(tree, at)
        shortfall += mass
        store(shortfalls, at + LANES - bottom, shortfall)


@inline
def divide_block(division: Division, lattice: Lattice, block: int, strike: float, partials: Floats, at: int) -> None:
    """Store what each of the block's defaults takes off. `strike` counts cells from the first of `shortfalls`."""
    place, terms, odds = lattice.blocks[block], division.terms[block], division.odds
    first, r = lattice.branches[place], default_at(odds, lattice, place)
    stride = lattice.steps[first] * LANES
    if lattice.blocks[block + 1] == place + 1:
        chance, spread = lattice.chances[first], lattice.longest[place] * LANES - stride
        store(partials, at, _divide_one(division.shortfalls, strike, r, terms, stride, spread, chance, division.window))
    else:
        rb, rc = default_at(odds, lattice, place + 1), default_at(odds, lattice, place + 2)
        four = _divide_four(
            division.shortfalls, strike, (r, rb, rc, default_at(odds, lattice, place + 3)), terms, stride
        )
        for k in range(4):
            store(partials, at + k * LANES, four[k])


@inline
def _divide_one(
    shortfalls: Floats, strike: float, r: Vector, terms: int, stride: int, spread: int, chance: float, window: Floats
) -> Vector:
    """A default moves a `stride` with that `chance`, and otherwise a `spread` further, which is at most a cell.

    So each power of T reads at most one more cell. `window` holds those cells of H without the name, from the top.
    """
    top, beyond = (int(strike) + 1) * LANES, strike - int(strike)
    terms, scale, near, far = min(terms, top // stride + 1), 1.0 + r, chance * r, (1.0 - chance) * r
    for k in range(0, terms * spread + 2 * LANES, LANES):
        store(window, k, load(shortfalls, max(top - terms * stride - k, 0)))
    for power in range(terms - 1, 0, -1):
        for k in range(0, power * spread + 2 * LANES, LANES):
            whole = scale * load(shortfalls, max(top - power * stride - k, 0))
            store(window, k, whole - near * load(window, k) - far * load(window, k + spread))
    shorter, longer = _between(window, LANES, 0, beyond), _between(window, LANES + spread, spread, beyond)
    return scale * (_between(shortfalls, top - LANES, top, beyond) - chance * shorter - (1.0 - chance) * longer)


@inline
def _divide_four(
    shortfalls: Floats, strike: float, odds: tuple[Vector, ...], terms: int, stride: int
) -> tuple[Vector, ...]:
    """The names have the same single step, so their series have the same coefficients."""
    (ra, rb, rc, rd), top, beyond = odds, int(strike) * LANES, strike - int(strike)
    deepest = top - min(terms, top // stride + 1) * stride
    below = _between(shortfalls, max(deepest, 0), max(deepest + LANES, 0), beyond)
    a = b = c = d = broadcast(0.0)
    for at in range(deepest + stride, top + 1, stride):
        here = _between(shortfalls, at, at + LANES, beyond)
        gap, below = here - below, here
        a, b, c, d = gap - ra * a, gap - rb * b, gap - rc * c, gap - rd * d
    return a + ra * a, b + rb * b, c + rc * c, d + rd * d


@inline
def _between(values: Floats, start: int, end: int, share: float) -> Vector:
    return (1.0 - share) * load(values, start) + share * load(values, end)
