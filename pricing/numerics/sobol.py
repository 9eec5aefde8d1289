"""Sobol's points under Owen's nested scrambling.

SciPy has the sequence, but importing it costs 26 MB, and each of its scrambles costs as much as 20 paths.
"""

from functools import cache
from pathlib import Path

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

MAX_POINTS, MAX_DIMENSIONS = 2**14, 128


def sobol_points(*, count: int, dimensions: int, random: np.random.Generator) -> Floats:
    """Return one scramble, with shape (dimensions, count), strictly inside (0, 1)."""
    if not (0 < count <= MAX_POINTS and 0 < dimensions <= MAX_DIMENSIONS):
        raise ValueError(f"at most {MAX_POINTS} points in {MAX_DIMENSIONS} dimensions")
    return _scrambled(directions()[:dimensions], count, (count - 1).bit_length(), random)


@cache
def directions() -> Integers:
    return np.loadtxt(Path(__file__).with_name("sobol_directions.txt"), dtype=np.int64)


@kernel
def _scrambled(numbers: Integers, count: int, bits: int, random: np.random.Generator) -> Floats:
    points, cells = np.empty((numbers.shape[0], count)), 1 << bits
    plain, shuffle = np.zeros(cells, np.int64), np.zeros(cells, np.int64)
    for dimension in range(numbers.shape[0]):
        shuffle[0] = 0
        for bit in range(bits):
            size, direction = 1 << bit, numbers[dimension, bit] << (bits - 1 - bit)
            # Double both lists: the points so far, and the shuffle, which swaps each cell's halves at random.
            for i in range(size - 1, -1, -1):
                plain[size + i] = plain[i] ^ direction
                first = 2 * shuffle[i] + (random.random() < 0.5)
                shuffle[2 * i], shuffle[2 * i + 1] = first, first ^ 1
        for i in range(count):
            points[dimension, i] = min(max((shuffle[plain[i]] + random.random()) / cells, 1e-16), 1 - 1e-16)
    return points
