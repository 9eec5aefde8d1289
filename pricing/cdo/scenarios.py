"""What a copula hands to the lattice methods: states of the world in which the names default independently."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.vectors import LANES

_BATCH_FLOATS = 2**16  # A batch stays in the processor's cache between being made and being used.
NO_SLOPES = np.empty((0, 0, LANES))


class Scenarios(NamedTuple):
    """Groups of eight scenarios. Group g belongs to `dates[g]`, and a date's groups are adjacent.

    `weights` is by group and lane, and adds up to 1 for each date. `defaults` are probabilities by group, name and
    lane. `slopes` are their derivatives in the name's unconditional probability, weighted, if those were asked for.
    """

    dates: Integers
    weights: Floats
    defaults: Floats
    slopes: Floats = NO_SLOPES


def batches(groups: int, names: int) -> Iterator[slice]:
    size = max(1, _BATCH_FLOATS // (names * LANES))
    return (slice(first, first + size) for first in range(0, groups, size))
