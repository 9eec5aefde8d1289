"""From tallies of figures to estimates, with a bound for exposure that hardly any path had.

A figure's own spread then says nothing of how far off it is. So each comes with a twin: the same figure if every path
had exposure of one standard deviation of the value. A path's share of that twin is the least error that it can claim.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, repeat, starmap
from typing import Self

import numpy as np

from pricing.errors import require
from pricing.exposure.measures.adjustments import BatchFigures
from pricing.exposure.measures.increments import EACH
from pricing.exposure.measures.stressed import BY_SCENARIO
from pricing.exposure.netting.net import ByNode
from pricing.numerics.arrays import Floats
from pricing.numerics.estimates import Estimate
from pricing.simulation.tallies import Tally

TOO_EXTREME = "these inputs are too extreme to have a finite result"
_TWIN = "_size"
_MOST_EXCESS = 2.5  # The highest of a hundred normals.
_FEW_PATHS, _SPREAD_PATHS = 3, 64
# Each pass has its own entries of these lists, and its own part of every other figure.
_LISTS = (BY_SCENARIO, "standalone_cva", "credit_risk", "name_risk")
# These are built from the exposure that the CVA is, and so are unseen when it is.
_PARTS_OF_CVA = ("allocated_cva", "credit_risk", "name_risk", "market_risk")


def spreads(values: Floats, discounts: ByNode, least: Floats | float) -> Floats:
    """Return a rough standard deviation of the values at each node, and the same discounted."""
    some = values[:, :_SPREAD_PATHS]
    spread = np.maximum((some - some[:, :1]).std(axis=1), least)
    return np.stack([spread, spread * discounts.table[discounts.rows, :_SPREAD_PATHS].mean(axis=1)])


def allowing_for_choice(highest: Estimate, of_a_batch: float, batches: int) -> Estimate:
    """The highest of many noisy figures is too high, by a multiple of their noise. So widen its error by that much.

    `of_a_batch` is the mean of each batch's own highest. Its noise is larger by the root of their number.
    """
    excess = max(of_a_batch - highest.value, 0.0) / (math.sqrt(batches) - 1) if batches > 1 else 0.0
    return Estimate(
        highest.value, math.hypot(highest.standard_error, min(excess, _MOST_EXCESS * highest.standard_error))
    )


def figure_of(name: str) -> str:
    """Return the name of a figure, given its own or its twin's."""
    return name.removesuffix(_TWIN)


def _estimates(values: Floats, errors: Floats) -> list[Estimate]:
    """A portfolio has millions, and this takes a third of the constructor's time."""
    return list(map(tuple.__new__, repeat(Estimate), zip(values.tolist(), errors.tolist(), strict=True)))


def twins(sizes: BatchFigures) -> BatchFigures:
    return {name + _TWIN: size for name, size in sizes.items()}


@dataclass(frozen=True, eq=False)
class FigureTally:
    """The tally of all the figures side by side, and each one's width."""

    tally: Tally
    widths: dict[str, int]

    @classmethod
    def of(cls, passes: Sequence[BatchFigures]) -> Self:
        """Join the passes over one pool batch by batch, since the errors of their sums need that."""
        tables = {}
        for name in dict.fromkeys(name for figures in passes for name in figures):
            own = [figures[name] for figures in passes if name in figures]
            is_list = figure_of(name).endswith(_LISTS) or name.startswith(EACH)
            joined = np.concatenate(own, 1) if is_list else sum(own[1:], own[0])
            tables[name] = joined.reshape(len(joined), -1)
        return cls(Tally.of(np.hstack(list(tables.values()))), {name: own.shape[1] for name, own in tables.items()})

    def __add__(self, other: Self) -> Self:
        return type(self)(self.tally + other.tally, self.widths)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.tally.mean.sum() + self.tally.squares.sum())

    def so_far(self, *names: str) -> dict[str, Estimate]:
        """Return those of these single figures that it has, without the work of all the others."""
        tally, starts = self.tally, dict(zip(self.widths, accumulate(self.widths.values(), initial=0), strict=False))
        columns = {name: starts[name] for name in names if name in starts and tally.count > 1}
        some = Tally(tally.count, tally.mean[[*columns.values()]], tally.squares[[*columns.values()]])
        return dict(zip(columns, some.estimates(), strict=True))

    def estimates(self, paths: int | None) -> dict[str, list[Estimate]]:
        """`paths` is None for figures that were not simulated, whose tally has a single row."""
        tally, widths = self.tally, self.widths
        require(self.is_finite, TOO_EXTREME, code="not_finite")
        # Equal rows differ from their mean by its rounding, which is no error of sampling.
        squares = tally.squares * (tally.squares > tally.count * (1e-15 * tally.mean) ** 2)
        errors = np.sqrt(squares / max(tally.count * (tally.count - 1), 1))
        places = dict(zip(widths, starmap(slice, pairwise(accumulate(widths.values(), initial=0))), strict=True))
        unseen, one_path = not (tally.mean[places["cva"]].any() or errors[places["cva"]].any()), np.zeros(errors.size)
        figures = {name: place for name, place in places.items() if not name.endswith(_TWIN)}
        for name, place in figures.items():
            if paths and name + _TWIN in places:
                one_path[place] = tally.mean[places[name + _TWIN]] / paths
        is_rare = np.maximum(np.abs(tally.mean), errors) < _FEW_PATHS * one_path
        errors = np.where(is_rare, np.hypot(errors, one_path), errors)  # As `allowing_for_unseen`, for all at once.
        found = {name: _estimates(tally.mean[place], errors[place]) for name, place in figures.items()}
        for name in found.keys() & _PARTS_OF_CVA if unseen else ():
            found[name] = [found["cva"][0] if estimate == (0, 0) else estimate for estimate in found[name]]
        return found
