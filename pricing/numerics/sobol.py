"""Sobol's points under Owen's nested scrambling.

SciPy has the sequence, but importing it costs 26 MB, and each of its scrambles costs as much as 20 paths.
"""

from functools import cache
from pathlib import Path

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

MAX_POINTS, MAX_DIMENSIONS = 2**14, 128
_DRAWS_AT_ONCE = 2**15


def sobol_points(*, count: int, dimensions: int, random: np.random.Generator) -> Floats:
    """Return one scramble, with shape (dimensions, count), strictly inside (0, 1)."""
    if not (0 < count <= MAX_POINTS and 0 < dimensions <= MAX_DIMENSIONS):
        raise ValueError(f"at most {MAX_POINTS} points in {MAX_DIMENSIONS} dimensions")
    bits, points = (count - 1).bit_length(), np.empty((dimensions, count))
    # The draws are made here, because handing a generator to a kernel costs as much as thousands of them.
    draws = (1 << bits) - 1 + count
    rows = _DRAWS_AT_ONCE // draws
    for first in range(0, dimensions, rows):
        part = points[first : first + rows]
        _scramble(directions()[first:], bits, random.random((len(part), draws)), part)
    return points


@cache
def directions() -> Integers:
    return np.loadtxt(Path(__file__).with_name("sobol_directions.txt"), dtype=np.int64)


@kernel
def _scramble(numbers: Integers, bits: int, uniforms: Floats, points: Floats) -> None:
    """A dimension's `uniforms` toss a coin for each cell that is halved, and then place each point in its cell."""
    cells = 1 << bits
    plain, shuffle, width = np.zeros(cells, np.int64), np.zeros(cells, np.int64), 1 / cells
    for dimension in range(len(points)):
        shuffle[0], coins, places = 0, uniforms[dimension], uniforms[dimension, cells - 1 :]
        for bit in range(bits):
            size, direction = 1 << bit, numbers[dimension, bit] << (bits - 1 - bit)
            # Double both lists: the points so far, and the shuffle, which swaps each cell's halves at random.
            for i in range(size - 1, -1, -1):
                plain[size + i] = plain[i] ^ direction
                first = 2 * shuffle[i] + (coins[2 * size - 2 - i] < 0.5)
                shuffle[2 * i], shuffle[2 * i + 1] = first, first ^ 1
        for i in range(places.size):
            points[dimension, i] = min(max((shuffle[plain[i]] + places[i]) * width, 1e-16), 1 - 1e-16)
