"""Amounts as whole numbers of one unit."""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

MAX_EXACT_CELLS = 4096
COARSE_CELLS = 2048


class Lattice(NamedTuple):
    """A default of name i moves `steps[i]` cells up, or one more with probability `spills[i]`.

    Spills keep each name's mean when no common unit is small enough. Only the first `cells` are tracked.
    """

    unit: float
    cells: int
    steps: Integers
    spills: Floats


def build_lattice(*, amounts: Floats, cap: float, coarse_cells: int = COARSE_CELLS) -> Lattice:
    """Cover [0, cap) exactly if the amounts' greatest common divisor allows, and with `coarse_cells` if not."""
    unit, cells, steps, spills = _build(amounts, cap, coarse_cells)
    return Lattice(unit, cells, steps, spills)


@kernel
def _build(amounts: Floats, cap: float, coarse_cells: int) -> tuple[float, int, Integers, Floats]:
    # A loss that passes the cap by itself need not lie on the lattice.
    smallest, parts = min(amounts.min(), cap), 1
    while parts * cap <= MAX_EXACT_CELLS * smallest and not _divides(smallest / parts, amounts, cap):
        parts += 1
    exact = parts * cap <= MAX_EXACT_CELLS * smallest
    unit = smallest / parts if exact else cap / coarse_cells
    cells = math.ceil(cap / unit - 1e-9)
    steps, spills = np.empty(amounts.size, np.int64), np.zeros(amounts.size)
    for i in range(amounts.size):
        units = amounts[i] / unit if amounts[i] < cap else cells
        steps[i] = round(units) if exact else math.floor(units)
        if not exact:
            spills[i] = units - steps[i]
    return unit, cells, steps, spills


@kernel
def _divides(unit: float, amounts: Floats, cap: float) -> bool:
    for amount in amounts:
        if amount < cap and abs(amount / unit - round(amount / unit)) > 1e-9 * amount / unit:
            return False
    return True
