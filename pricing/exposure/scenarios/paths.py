"""Paths of the economy, built by Brownian bridge with Sobol's points on its coarsest levels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.exposure.dates import first_after, first_from
from pricing.exposure.scenarios.economy import Economy
from pricing.numerics.arrays import Floats, Integers, floats, integers
from pricing.numerics.borrowing import borrowed
from pricing.numerics.elementary import exp, normal_quantile
from pricing.numerics.jit import inline, kernel
from pricing.numerics.sobol import MAX_DIMENSIONS, sobol_points
from pricing.numerics.vectors import LANES, load, store
from pricing.simulation.batches import Batch

SPARE_ROWS = 16
_SMALL_BATCH = 256
_TILE = 128  # Paths at a time, so that a whole bridge stays in the processor's cache.


class MarketPaths(NamedTuple):
    """The market on some paths. `discounts` is (dates, paths), and `states` is (dates, factors, paths).

    After its dates, `states` has spare rows of independent normals, for what happens between two dates.
    """

    states: Floats
    discounts: Floats


def moved_states(states: Floats, moves: Floats) -> Floats:
    """Return the states with (dates, factors) added."""
    return states + np.pad(moves, ((0, SPARE_ROWS), (0, 0)))[:, :, None]


def _keeps_volatilities(base: Economy, moved: Economy) -> bool:
    """Whether the moved paths are the base's, shifted. Volatilities move with rates if they are calibrated."""
    pairs = [(base.correlation, moved.correlation)]
    pairs += [(before.rates, after.rates) for before, after in zip(base.volatilities, moved.volatilities, strict=True)]
    return all(np.array_equal(*pair) for pair in pairs)


def _shifts(base: Economy, moved: Economy, dates: Floats) -> tuple[Floats, Floats]:
    """Return what moved curves and spots add to each factor on each date, and to the log of each discount factor."""
    growth = moved.base.discount.integral(dates) - base.base.discount.integral(dates)
    shifts = np.zeros((dates.size, base.factors))
    for asset, (before, after) in enumerate(zip(base.assets, moved.assets, strict=True)):
        carry = after.carry.discount.integral(dates) - before.carry.discount.integral(dates)
        shifts[:, base.asset_factor(asset)] = math.log(after.spot / before.spot) + growth - carry
    return shifts, -growth


class ScenarioGenerator:
    """Draws the paths of an economy on `dates`, which start with today.

    Generators with the same `common` dates draw the same Brownian motion on them, and bridge their own dates between.
    `dates` must have every common date up to their last.
    """

    def __init__(self, economy: Economy, dates: Floats, common: Floats | None = None) -> None:
        self.steps, self._bridge = economy.steps(dates), _bridge(dates, dates if common is None else common)
        self._economy, self._dates, self._common = economy, dates, common

    def draw(self, batches: Sequence[Batch], purpose: int = 0) -> MarketPaths:
        """Lay the batches side by side, each an independent scramble of Sobol's points."""
        sizes, dates, factors = [batch.paths for batch in batches], self._dates.size, self._economy.factors
        # Starting a stream costs as much as 30 paths, so small batches draw in turn from the first one's.
        shared, total = self._common is None and max(sizes) < _SMALL_BATCH, sum(sizes)
        levels = len(self._bridge[0])
        coarse = levels if self._common is None else self._common.size - 1
        streams = [batches[0].stream(purpose)] * len(sizes) if shared else [own.stream(purpose) for own in batches]
        # One block, which the allocator then keeps between pools.
        block = np.empty((dates + (dates + SPARE_ROWS) * factors, total))
        paths, first = MarketPaths(block[dates:].reshape(-1, factors, total), block[:dates]), 0
        motion, now = np.zeros((levels + 1, factors, _TILE)), np.empty((factors + 1, _TILE))
        for size, random in zip(sizes, streams, strict=True):
            # Few points cannot fill many dimensions evenly, so a small batch does not pay for them.
            dimensions = min(coarse * factors, max(size // 8, 16), MAX_DIMENSIONS)
            leading = sobol_points(count=size, dimensions=dimensions, random=random)
            mirrored = random.random(((levels + SPARE_ROWS) * factors - dimensions, (size + 1) // 2))
            _evolve(leading, mirrored, self._dates, *self._bridge, *self.steps, *paths, first, motion, now)
            first += size
        return paths

    def moved(self, paths: MarketPaths, batches: Sequence[Batch], economy: Economy) -> MarketPaths:
        """Return the paths that the same batches have in a moved market."""
        if not _keeps_volatilities(self._economy, economy):
            return ScenarioGenerator(economy, self._dates, self._common).draw(batches)
        shifts, log_discounts = _shifts(self._economy, economy, self._dates)
        return MarketPaths(moved_states(paths.states, shifts), paths.discounts * np.exp(log_discounts)[:, None])


def _bridge(dates: Floats, common: Floats) -> tuple[Integers, Floats]:
    """Return each (date, left, right) in the order of filling, and its two weights and its deviation.

    The `common` dates come first. Those after the last of `dates` are numbered on from it.
    """
    times = np.append(dates, common[first_after(common, dates[-1]) :])
    places = first_from(times, common)
    coarse = places[_halved(integers([[0, common.size - 1]]), forward=True)]
    gaps = np.column_stack([places[:-1], places[1:]])
    later = _halved(integers([[places[-1], times.size - 1]]), forward=True)
    order = np.vstack([coarse, _halved(gaps), later])
    time, left, right = times[order].T
    # A date with no later one yet is a step forward, which has today in its place.
    share = np.where(right > 0, (time - left) / np.where(right > 0, right - left, 1.0), 0.0)
    return order, floats(np.column_stack([1 - share, share, np.sqrt((1 - share) * (time - left))]))


def _halved(gaps: Integers, *, forward: bool = False) -> Integers:
    """Return (date, left, right) for the dates within each gap, middles first. `forward` starts with its end."""
    ends = gaps[forward & (gaps[:, 0] < gaps[:, 1])]
    levels = [np.pad(ends[:, ::-1], ((0, 0), (0, 1)))]
    while (gaps := gaps[gaps[:, 1] - gaps[:, 0] > 1]).size:
        levels.append(integers(np.column_stack([gaps.sum(axis=1) // 2, gaps])))
        gaps = integers(levels[-1][:, [1, 0, 0, 2]].reshape(-1, 2))
    return integers(np.vstack(levels))


@inline
def _fill_normals(leading: Floats, mirrored: Floats, dimension: int, tile: int, normals: Floats) -> None:
    """The draws are uniform. Each of `mirrored` serves two paths, with opposite signs."""
    if dimension < len(leading):
        uniform, drawn = leading[dimension, tile:], normals.size
    else:
        uniform, drawn = mirrored[dimension - len(leading), tile // 2 :], (normals.size + 1) // 2
    for p in range(drawn):
        normals[p] = normal_quantile(uniform[p])
    opposite = normals[drawn:]
    for p in range(opposite.size):
        opposite[p] = -normals[p]


@inline
def _fill_motion(
    leading: Floats, mirrored: Floats, tile: int, order: Integers, weights: Floats, motion: Floats, size: int
) -> None:
    """Bridge each factor's independent Brownian motion. `motion` is (dates, factors, paths), and starts at 0."""
    factors = motion.shape[1]
    for level in range(len(order)):
        date, left, right = order[level, 0], order[level, 1], order[level, 2]
        from_left, from_right, deviation = weights[level, 0], weights[level, 1], weights[level, 2]
        for factor in range(factors):
            filled, earlier, later = motion[date, factor], motion[left, factor], motion[right, factor]
            _fill_normals(leading, mirrored, level * factors + factor, tile, filled[:size])
            for p in range(0, size, LANES):
                between = from_left * load(earlier, p) + from_right * load(later, p)
                store(filled, p, between + deviation * load(filled, p))


@inline
def _step(transition: Floats, drift: Floats, shocks: Floats, scale: float, motion: Floats, now: Floats) -> None:
    """Move `now` in place, last row first, since a row depends only on those before it. `motion` is at both ends."""
    for row in range(len(now) - 1, -1, -1):
        moving, kept, moved = now[row], transition[row, row], drift[row]
        for p in range(0, _TILE, LANES):
            store(moving, p, kept * load(moving, p) + moved)
        for factor in range(min(row + 1, shocks.shape[1])):
            before, after, other = motion[0, factor], motion[1, factor], now[factor]
            shock, pull = scale * shocks[row, factor], transition[row, factor]
            if shock != 0:
                for p in range(0, _TILE, LANES):
                    store(moving, p, load(moving, p) + shock * (load(after, p) - load(before, p)))
            if factor < row and pull != 0:
                for p in range(0, _TILE, LANES):
                    store(moving, p, load(moving, p) + pull * load(other, p))


@inline
def _record(now: Floats, states: Floats, discounts: Floats, first: int, size: int) -> None:
    for factor in range(len(states)):
        source, target = now[factor], states[factor, first:]
        for p in range(size):
            target[p] = source[p]
    source, target = now[len(states)], discounts[first:]
    for p in range(size):
        target[p] = exp(source[p])


@kernel
def _evolve(
    leading: Floats,
    mirrored: Floats,
    dates: Floats,
    order: Integers,
    weights: Floats,
    start: Floats,
    transition: Floats,
    drift: Floats,
    shocks: Floats,
    states: Floats,
    discounts: Floats,
    first: int,
    motion: Floats,
    now: Floats,
) -> None:
    """`motion` and `now` are room for one tile."""
    leading, mirrored, motion, now = borrowed((leading, mirrored, motion, now))
    transition, drift, shocks, states, discounts = borrowed((transition, drift, shocks, states, discounts))
    factors = states.shape[1]
    for tile in range(0, leading.shape[1], _TILE):
        size, place = min(_TILE, leading.shape[1] - tile), first + tile
        _fill_motion(leading, mirrored, tile, order, weights, motion, size)
        for row in range(factors + 1):
            now[row] = start[row]
        for date in range(dates.size):
            _record(now, states[date], discounts[date], place, size)
            if date + 1 < dates.size:
                scale = 1 / math.sqrt(dates[date + 1] - dates[date])
                _step(transition[date], drift[date], shocks[date], scale, motion[date:], now)
        for row in range(dates.size, len(states)):
            for factor in range(factors):
                spare = states[row, factor, place : place + size]
                _fill_normals(leading, mirrored, (len(order) + row - dates.size) * factors + factor, tile, spare)
