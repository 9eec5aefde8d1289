"""A pool of paths: its independent batches, which lie side by side, and the passes that find its costly figures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pricing.exposure.dates import Delays
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

_SLAB_CELLS = 2**15  # At once, so that the copy stays in the processor's cache.
_BIAS_POWER = 0.75
NOTHING = slice(0)
_PASS_TERMS = 2.5e8


def add_rows(values: Floats, rows: Integers, table: Floats) -> None:
    """Add each row of `values` to one of the table's, which may repeat. `np.add.at` is far slower."""
    for row, own in zip(rows, values, strict=True):
        table[row] += own


class ValueWeights(NamedTuple):
    """What a unit counts for on each path: of the value at each valuation, and of its change over each of `delays`."""

    values: Floats
    delays: Delays
    changes: Floats

    @classmethod
    def joined(cls, at_nodes: Floats, delays: Delays, drawn: Floats) -> "ValueWeights":
        """A delayed value is its node's value and a change, so its weight counts for both. This adds to `at_nodes`."""
        add_rows(drawn, delays.valuations, at_nodes)
        return cls(at_nodes, delays, drawn)

    @classmethod
    def undelayed(cls, values: Floats) -> "ValueWeights":
        return cls(values, Delays.none(values.shape[1]), values[:0])


@dataclass(frozen=True, eq=False)
class PathBatches:
    """The batches of a pool of paths, between their `edges`.

    Figures have a row per batch. Their mean is the figure of all the paths, and their spread gives its error.
    `among` counts the batches of the whole run, if these are only some of them.
    """

    edges: Integers
    among: int = 0

    def __len__(self) -> int:
        return self.edges.size - 1

    def __iter__(self) -> Iterator[slice]:
        return (slice(*ends) for ends in pairwise(self.edges.tolist()))

    def means(self, values: Floats) -> Floats:
        """Average over the last axis."""
        return self.from_sums(np.moveaxis(np.add.reduceat(values, self.edges[:-1], axis=-1), -1, 0))

    def from_sums(self, sums: Floats) -> Floats:
        sizes = np.diff(self.edges)
        means = sums / sizes.reshape(-1, *[1] * (sums.ndim - 1))
        return means if sizes.min() == sizes.max() else recentred(means, sums.sum(axis=0) / self.edges[-1])

    def fitted(self, together: Floats, alone: Floats) -> Floats:
        """Return the figures of a model that is fitted to the paths, given those of one fit and of a fit to each batch.

        A fit is biased by about the inverse of its number of paths, or its root if a few paths carry the figure. So the
        gap between the two says how far off the first is. Batches move up and down in turn, to add that to their error.
        """
        bias = (together - alone).mean(axis=0) / (len(self) ** _BIAS_POWER - 1)
        turns = np.resize([1.0, -1.0], len(self)).reshape(-1, *[1] * bias.ndim)
        return recentred(alone + turns * bias * math.sqrt((self.among or len(self)) - 1), together.mean(axis=0))

    def positive_quantiles(self, values: Floats, level: float) -> Floats:
        """Return the quantile of each row's positive part, with the kth of n values at (k - ½)/n.

        One batch is too small for a quantile of its own. It moves the common one by its share of paths beyond it.
        """
        count = values.shape[1]
        rank = min(max(level * count - 0.5, 0.0), count - 1.0)
        window = 1 + math.sqrt(count * level * (1 - level))
        low, high = max(math.floor(rank - window), 0), min(math.ceil(rank + window), count - 1)
        ranks = [0, math.floor(rank) - low, min(math.floor(rank) + 1, high) - low, high - low]
        tops, slab = np.empty((len(values), count - low)), max(_SLAB_CELLS // count, 1)
        for first in range(0, len(values), slab):
            tops[first : first + slab] = np.partition(values[first : first + slab], low)[:, low:]
        tops.sort()
        lowest, under, over, highest = np.maximum(tops[:, ranks], 0.0).T
        quantiles, sparsity = under + rank % 1 * (over - under), (highest - lowest) * count / (high - low)
        return recentred(self.from_sums(_counts_beyond(values, quantiles, self.edges)) * sparsity, quantiles)


def recentred(figures: Floats, mean: Floats) -> Floats:
    return figures - figures.mean(axis=0) + mean


@kernel
def _counts_beyond(values: Floats, limits: Floats, edges: Integers) -> Floats:
    counts = np.empty((edges.size - 1, len(values)))
    for row in range(len(values)):
        for batch in range(edges.size - 1):
            own, limit, count = values[row, edges[batch] : edges[batch + 1]], limits[row], 0
            for p in range(own.size):
                count += own[p] > limit
            counts[batch, row] = count
    return counts


class PoolPass(NamedTuple):
    """What one pass over a pool of paths finds.

    That can be the `main` figures; the CVAs of some trades `alone`; the increments of some `new_trades`; some
    credit `bumps` and market `deltas`; and what is `allocated` to some slices of the linear flows. The main pass
    allocates to the options and rights. Some of the `names` of CDS can have their spreads moved, and some
    `scenarios` can be run.
    """

    main: bool = False
    alone: slice = NOTHING
    bumps: slice = NOTHING
    deltas: slice = NOTHING
    new_trades: slice = NOTHING
    allocated: slice = NOTHING
    names: slice = NOTHING
    scenarios: slice = NOTHING


WHOLE = PoolPass(True, *[slice(None)] * (len(PoolPass._fields) - 1))


def passes_for(field: str, count: int, terms_each: float, setting_up: float) -> list[tuple[PoolPass, float]]:
    """Cut so many items of one field into passes, none of which is mostly `setting_up`. Each comes with its terms."""
    size = max(int(max(_PASS_TERMS, setting_up / 2) / terms_each), 1) if count else 1
    cuts: list[Any] = [slice(first, min(first + size, count)) for first in range(0, count, size)]
    return [(PoolPass(**{field: cut}), setting_up + (cut.stop - cut.start) * terms_each) for cut in cuts]
