"""Amounts as whole numbers of one unit."""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

DEFAULT_CELLS = 2048


class Amounts(NamedTuple):
    """A default of name i adds `sizes[i, j]` with probability `chances[i, j]`, and `means[i]` on average."""

    sizes: Floats
    chances: Floats
    means: Floats
    most: float

    @classmethod
    def of(cls, sizes: Floats, chances: Floats) -> "Amounts":
        sizes = sizes * (chances > 0)
        return cls(sizes, chances, (sizes * chances).sum(axis=1), float(sizes.max(axis=1).sum()))


class Lattice(NamedTuple):
    """Names are added in `order`, a block at a time. Only the first `cells` are tracked.

    The name at place i has the branches from `branches[i]` to `branches[i + 1]`. Its default moves `steps` cells up
    with probability `chances`, and at most `longest[i]`. Block b starts at place `blocks[b]`, and holds one name, or
    four that have the same single branch.
    """

    unit: float
    cells: int
    exact: bool
    order: Integers
    blocks: Integers
    branches: Integers
    steps: Integers
    chances: Floats
    longest: Integers

    def untruncated(self) -> "Lattice":
        return self._replace(cells=int(self.longest.sum()) + 1)

    def cell_updates(self) -> float:
        """Bound the multiply-adds of one pass over the names."""
        reach = np.minimum(self.longest.cumsum(), self.cells)
        taps = np.diff(self.branches) + np.repeat(1 / np.diff(self.blocks), np.diff(self.blocks))
        return float(reach @ np.where(taps > 3, 2 * taps, taps))  # More than two branches take a slower loop.


def build_lattice(*, amounts: Amounts, cap: float, cells: int = DEFAULT_CELLS) -> Lattice:
    """Cover [0, cap) exactly, if the amounts have a common unit that needs at most twice `cells`, or four per name.

    If not, use `cells`, and split each amount between two neighbours so that its mean is kept.
    """
    order = amounts.means.argsort(kind="stable")  # Small names first keep the tree short for longer.
    return Lattice(*_build(amounts.sizes, amounts.chances, order, cap, cells))


@kernel
def _build(
    sizes: Floats, odds: Floats, order: Integers, cap: float, coarse_cells: int
) -> tuple[float, int, bool, Integers, Integers, Integers, Integers, Floats, Integers]:
    names, states = sizes.shape
    unit = _common_unit(sizes.ravel(), cap, max(2 * coarse_cells, 4 * names))
    exact = unit > 0
    unit = unit if exact else cap / coarse_cells
    cells = math.ceil(cap / unit - 1e-9)

    steps, chances = np.empty(2 * sizes.size, np.int64), np.empty(2 * sizes.size)
    branches, longest, count = np.zeros(names + 1, np.int64), np.zeros(names, np.int64), 0
    for place in range(names):
        for state in range(states):
            size, chance = sizes[order[place], state], odds[order[place], state]
            # An amount that passes the cap by itself need not lie on the lattice.
            units = size / unit if size < cap else cells
            step = round(units) if exact else math.floor(units)
            spill = 0.0 if exact else units - step
            for above in range(2):
                share = chance * (spill if above else 1 - spill)
                if share > 0:
                    steps[count], chances[count] = step + above, share
                    longest[place], count = max(longest[place], step + above), count + 1
        branches[place + 1] = count

    blocks, count, place = np.zeros(names + 1, np.int64), 0, 0
    while place < names:
        four = place + 4 <= names and branches[place + 4] - branches[place] == 4
        for other in range(place + 1, place + 4):
            four = four and longest[other] == longest[place]
        place, count = place + (4 if four else 1), count + 1
        blocks[count] = place
    return unit, cells, exact, order, blocks[: count + 1], branches, steps, chances, longest


@kernel
def _common_unit(amounts: Floats, cap: float, most_cells: int) -> float:
    """Return the greatest common divisor of the amounts below the cap, or 0 if it needs too many cells."""
    smallest = cap
    for amount in amounts:
        smallest = min(smallest, amount) if amount > 0 else smallest
    for parts in range(1, int(most_cells * smallest / cap * (1 + 1e-9)) + 1):
        for amount in amounts:
            units = amount * parts / smallest
            if amount < cap and abs(units - round(units)) > 1e-9 * units:
                break
        else:
            return smallest / parts
    return 0.0
