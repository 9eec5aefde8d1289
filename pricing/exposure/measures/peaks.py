"""The highest exposures, which come just before or just after a jump, and so often between the profile's dates.

Where jumps have no dates of their own, a pilot run looks at every stretch between two of them. The likeliest peaks are
then valued on all the paths, from both ends of their step, and the market is interpolated between the two.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.exposure.dates import TOLERANCE, Delays, merged
from pricing.exposure.grid import DefaultGrid
from pricing.numerics.arrays import Floats, Integers, floats, integers
from pricing.numerics.lazy import cached_property

_SHORTEST_STRETCH = 0.5 / 365
_PFE_STRETCHES, _NODES_FOR_AN_EE_STRETCH = 8, 12
_SLAB_CELLS = 2**19


class _Stretches(NamedTuple):
    """`ends` and `shares` are (stretches, 2): the times of both ends, and how far along the step they are, in √t."""

    steps: Integers
    ends: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class PeakTrack:
    """The points at which the running maximum of the expected exposure is taken, in order of time.

    They are today, the nodes, both ends of each stretch in the first year, and the highest point of each later step
    that has jumps.
    """

    grid: DefaultGrid

    @cached_property
    def stretches(self) -> _Stretches:
        times, jumps = self.grid.nodes.times, self.grid.jumps
        if not jumps.size:
            return _Stretches(integers([]), np.empty((0, 2)), np.empty((0, 2)))
        cuts = merged(times, jumps[np.unique(jumps // _SHORTEST_STRETCH, return_index=True)[1]])
        steps = np.searchsorted(times, (cuts[:-1] + cuts[1:]) / 2) - 1
        jumpy = np.isin(steps, self.grid.jumpy_steps)
        steps, ends = steps[jumpy], np.column_stack([cuts[:-1], cuts[1:]])[jumpy]
        low, high = np.sqrt(times[steps, None]), np.sqrt(times[steps + 1, None])
        return _Stretches(steps, ends, ((np.sqrt(ends) - low) / (high - low)).clip(0, 1))

    @cached_property
    def early(self) -> int:
        """Count the stretches of the steps that start in the first year."""
        return int((self.grid.nodes.times[self.stretches.steps] < 1 - TOLERANCE).sum())

    @cached_property
    def _order(self) -> Integers:
        """Sorts today, then the nodes, then the other points."""
        if not self.grid.jumps.size:
            return np.arange(1 + self.grid.size)
        steps = self.stretches.steps
        inner = np.append(steps[: self.early].repeat(2), np.unique(steps[self.early :]))
        return np.argsort(np.concatenate([[-1], np.arange(self.grid.size), inner]), kind="stable")

    @property
    def reported(self) -> Integers:
        """The points of the profile's dates."""
        return np.argsort(self._order)[1 + self.grid.reported]

    def laid_out(self, today: float, nodes: Floats, others: Floats | None = None) -> Floats:
        """Return (batches, points)."""
        columns = [np.full((len(nodes), 1), today), nodes, *([] if others is None else [others])]
        return np.hstack(columns)[:, self._order]

    def time_weights(self, until: float) -> Floats:
        """`until` is within the first year."""
        grid, lengths = self.grid, np.zeros(self._order.size)
        lengths[1 : 1 + grid.size] = grid.by_row(np.diff(np.minimum(grid.edges, until)))[: grid.size]
        halves = np.diff(np.minimum(self.stretches.ends[: self.early], until)).repeat(2) / 2
        lengths[1 + grid.size :][: halves.size] = halves
        return lengths[self._order] / lengths.sum()

    def pilot_paths(self, paths: int, most: float) -> tuple[int, int]:
        """Return the pilot's paths for the nodes and for the stretches, in a run of so many. Each is a power of two."""
        wide = min(max(min(paths / 16, most), 128), 2048)
        narrow = min(max(min(paths / 16, most) * self.grid.size / self.stretches.steps.size, 32), wide)
        return 2 ** int(math.log2(wide)), 2 ** int(math.log2(narrow))

    def delays(self, stretches: Integers | slice, paths: int) -> Delays:
        """Bring these stretches to the starts of their steps, and then to the ends."""
        steps, middles = self.stretches.steps[stretches], self.stretches.ends[stretches].mean(axis=1)
        nodes = np.append(steps, steps + 1)
        return Delays(
            nodes, floats((np.tile(middles, 2) - self.grid.nodes.times[nodes])[:, None]), integers([0, paths])
        )


@dataclass(frozen=True, eq=False)
class Peaks:
    """What a pilot found. The track's points that are not nodes lie at `ends`, numbered two to a stretch.

    `for_ee` and `for_pfe` are the stretches to value on all paths. Elsewhere the pilot's `offsets` are added to what
    the nodes alone would give. `with_new` has the stretches for the PFE with each addition of new trades.
    """

    track: PeakTrack
    ends: Integers
    offsets: Floats
    for_ee: Integers
    for_pfe: Integers
    with_new: Sequence[Integers]

    def ee(self, at_nodes: Floats, delayed: Floats) -> Floats:
        """Return (batches, ends), given the expected exposure at the nodes and at the delays of `for_ee`."""
        stretches = self.track.stretches
        steps, shares = stretches.steps[self.ends // 2], stretches.shares.ravel()[self.ends]
        found = (1 - shares) * at_nodes[:, steps] + shares * at_nodes[:, steps + 1] + self.offsets
        valued = np.isin(self.ends // 2, self.for_ee)
        places = 2 * np.searchsorted(self.for_ee, self.ends[valued] // 2) + self.ends[valued] % 2
        found[:, valued] = _at_ends(delayed, stretches.shares[self.for_ee])[:, places]
        return found

    def pfe(self, delayed: Floats, stretches: Integers) -> Floats:
        """Return (batches, points), given the PFE at the delays of these stretches."""
        return _at_ends(delayed, self.track.stretches.shares[stretches])


def _at_ends(delayed: Floats, shares: Floats) -> Floats:
    """Interpolate figures at the delays of some stretches to both ends of each."""
    starts, ends = np.hsplit(delayed[:, :, None], 2)
    return ((1 - shares) * starts + shares * ends).reshape(len(delayed), -1)


def stretch_offsets(track: PeakTrack, level: float, net: Floats, delayed: Callable[[Delays], Floats]) -> Floats:
    """Return what the payments within steps add to the `exposure_levels`, at both ends of each stretch."""
    (steps, _, shares), paths = track.stretches, net.shape[1]
    slab, at_nodes = max(_SLAB_CELLS // paths, 1), exposure_levels(net, level)
    changes = []
    for first in range(0, steps.size, slab):
        delays = track.delays(slice(first, first + slab), paths)
        moved = exposure_levels(delayed(delays), level) - at_nodes[:, delays.valuations]
        changes.append(_at_ends(moved, shares[first : first + slab]))
    return np.hstack(changes)


def find_peaks(track: PeakTrack, nodes: Floats, offsets: Floats) -> Peaks:
    """Take a pilot's `exposure_levels` at the nodes, and its `stretch_offsets`. A row follows for each addition."""
    steps, _, shares = track.stretches
    ee, *pfes = _at_ends(nodes[:, np.append(steps, steps + 1)], shares) + offsets

    by_step = np.lexsort([ee, steps.repeat(2)])[2 * track.early :]
    ends = np.append(np.arange(2 * track.early), by_step[np.diff(steps[by_step // 2], append=-1) != 0])
    # A point matters by how far it rises above all that came before it.
    earlier = np.maximum(
        np.maximum.accumulate(nodes[0])[steps[ends // 2]], np.append(0, np.maximum.accumulate(ee[ends]))[:-1]
    )
    rises = np.full(ee.size, -np.inf)
    rises[ends] = ee[ends] - earlier
    rises, count = rises.reshape(-1, 2).max(axis=1), track.grid.size // _NODES_FOR_AN_EE_STRETCH
    for_ee = np.append(_highest(rises[: track.early], count), track.early + _highest(rises[track.early :], count // 2))
    for_pfe, *with_new = (_highest(pfe.reshape(-1, 2).max(axis=1), _PFE_STRETCHES) for pfe in pfes)
    return Peaks(track, ends, offsets[0, ends], for_ee, for_pfe, with_new)


def exposure_levels(net: Floats, level: float) -> Floats:
    """Return each row's expected exposure, and a mean about its PFE that is steadier than the quantile itself."""
    tail = max(round(2 * (1 - level) * net.shape[1]), 8)
    return np.stack([np.maximum(net, 0).mean(axis=1), np.sort(net, axis=1)[:, -tail:].mean(axis=1)])


def _highest(scores: Floats, count: int) -> Integers:
    return np.sort(np.argsort(-scores, kind="stable")[:count])
