"""How E min(L, K) moves with every name's default probability, for all strikes from one backward pass.

Let x be the distribution of the names before a block, and G(j) = E(j - L)⁺ over the names after it. Without the block,
E(K - L)⁺ is Σₖ xₖ G(K - k). G does not depend on K, so a strike costs only that sum.

It is quicker still to divide a name out of the whole pool, where that is stable. Such names go into the tree first, so
that x and G are needed only for the others.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pricing.factors.division import Division, divide_block, fill_shortfalls, plan_division
from pricing.factors.lattice import Lattice
from pricing.factors.scenarios import FactorScenarios
from pricing.factors.tree import (
    NOT_SUBNORMAL,
    after_default,
    among_two,
    apply_block,
    block_reach,
    default_at,
    grow,
    new_tree,
)
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.borrowing import borrowed
from pricing.numerics.jit import inline, kernel
from pricing.numerics.narrow import load_narrow, store_narrow
from pricing.numerics.single_vectors import Singles
from pricing.numerics.vectors import LANES, Vector, aligned_empty, broadcast, lane_sum, load, store

SLOPE, JUMP = range(2)
_TILE = 128 * LANES  # So much of G at a time, so that its gaps stay in the first-level cache for all the strikes.
_SURE, _FLAT = 1e-7, 1e-9  # Chances too small to move a sensitivity: in one sum, and in each of a chain of them.


def add_sensitivities(
    *, lattice: Lattice, scenarios: Iterable[FactorScenarios], strikes: Floats, distributions: Floats, into: Floats
) -> None:
    """Add to `distributions` by date and cell, and to `into` by kind, date, increasing strike and name.

    A `SLOPE` is in the name's default probability, and a `JUMP` is the change if the name has surely defaulted.
    """
    room, units = np.empty(2 * recorded_floats(lattice) + LANES, np.float32), strikes / lattice.unit
    record, division = room[-(room.ctypes.data // 4) % LANES :], Division.of(lattice)
    for batch in scenarios:
        _adjoint(lattice[:], batch[:], division[:], units, record, distributions, into)


def recorded_floats(lattice: Lattice) -> int:
    """Count the room for x in doubles. It is kept in single precision, which rounds by less than `_SURE` drops."""
    return (lattice.blocks.size - 1) * (lattice.cells + 2) * LANES // 2


@kernel
def summed_over_time(figures: Floats, moves: Floats, weights: Floats) -> Floats:
    """Return weighted sums of the slopes times each of the `moves`, and last of the jumps, by strike and name."""
    _, dates, strikes, names = figures.shape
    sums = np.zeros((len(moves) + 1, len(weights), strikes, names))
    for date in range(dates):
        for w in range(len(weights)):
            weight = weights[w, date]
            for s in range(strikes):
                for m in range(len(moves)):
                    for i in range(names):
                        sums[m, w, s, i] += weight * moves[m, date, i] * figures[SLOPE, date, s, i]
                for i in range(names):
                    sums[len(moves), w, s, i] += weight * figures[JUMP, date, s, i]
    return sums


@kernel
def _adjoint(
    lattice_fields: Any,
    scenario_fields: Any,
    division_fields: Any,
    strikes: Floats,
    record: Singles,
    distributions: Floats,
    into: Floats,
) -> None:
    """G counts in cells here. It is only worked on between `lowest`, below which it is 0, and `straight`, above which
    it rises by one a cell."""
    lattice, scenarios = Lattice(*borrowed(lattice_fields)), FactorScenarios(*borrowed(scenario_fields))
    (tree, origin), (puts, _), gaps = new_tree(lattice), new_tree(lattice), aligned_empty(_TILE)
    spans, partials = np.empty((lattice.blocks.size - 1, 3), np.int64), aligned_empty(4 * strikes.size * LANES)
    division = Division(*borrowed(division_fields))
    terms, turns = division.terms, division.turns

    for group in range(scenarios.dates.size):
        date, given, weight = scenarios.dates[group], scenarios.defaults[group], load(scenarios.weights, group * LANES)
        plan_division(lattice, given, division.odds, terms, turns)
        bottom, top = _grow_and_record(tree, origin, lattice, given, terms, turns, record, spans)
        first, end = _strikes_in_doubt(tree, origin, bottom, top, strikes, lattice.longest.max())
        highest = origin + (int(strikes[end - 1]) if end > first else -1) * LANES
        fill_shortfalls(tree, bottom, highest, division.shortfalls)
        for at in range(bottom, top + 1, LANES):
            distributions[date, (at - origin) // LANES] += lane_sum(weight * load(tree, at))
            store(tree, at, broadcast(0.0))
        if bottom > top:
            continue

        slopes, jumps, lowest, straight = into[SLOPE, date], into[JUMP, date], origin, origin
        store(puts, origin, broadcast(0.0))
        for turn in range(len(spans) - 1, -1, -1):
            block = turns[turn]
            place, names = lattice.blocks[block], lattice.blocks[block + 1] - lattice.blocks[block]
            if terms[block]:
                for s in range(first, end):
                    strike = strikes[s] - (bottom - origin) // LANES
                    divide_block(division, lattice, block, strike, partials, 4 * s * LANES)
            else:
                bent = min(straight + block_reach(lattice, block) * LANES, highest + LANES)
                read = max(bent, highest - spans[block, 1]) if end > first else origin
                for at in range(straight + LANES, read + 1, LANES):
                    store(puts, at, load(puts, straight) + float((at - straight) // LANES))
                if names == 1:
                    p = default_at(given, lattice, place)
                    for s in range(first, end):
                        store(partials, 4 * s * LANES, broadcast(0.0))
                    for high in range(read, lowest - 1, -_TILE):
                        low = max(high + LANES - _TILE, lowest)
                        _step_back(puts, gaps, lattice, place, p, low, high)
                        for s in range(first, end):
                            part = _one_name(record, spans[block], gaps, origin, low, high, strikes[s])
                            store(partials, 4 * s * LANES, load(partials, 4 * s * LANES) + part)
                else:
                    stride = lattice.longest[place] * LANES
                    for s in range(first, end):
                        sums = _five_sums(record, spans[block], puts, origin, lowest, strikes[s], stride)
                        _four_names(sums, given, lattice, place, partials, 4 * s * LANES)
                    apply_block(puts, lattice, block, given, lowest, bent)
                lowest, straight = _curved_part(puts, lowest, bent)

            for k in range(names):
                name = lattice.order[place + k]
                to_slope = lattice.unit * load(scenarios.slopes, (group * lattice.order.size + name) * LANES)
                to_jump = lattice.unit * weight * (1.0 - load(given, name * LANES))
                for s in range(first, end):
                    partial = load(partials, (4 * s + k) * LANES)
                    slopes[np.uint64(s), np.uint64(name)] += lane_sum(to_slope * partial)
                    jumps[np.uint64(s), np.uint64(name)] += lane_sum(to_jump * partial)
                if end < strikes.size:
                    step = _mean_step(lattice, place + k)
                    slope, jump = step * lane_sum(to_slope), step * lane_sum(to_jump)
                    for s in range(end, strikes.size):
                        slopes[np.uint64(s), np.uint64(name)] += slope
                        jumps[np.uint64(s), np.uint64(name)] += jump


@inline
def _strikes_in_doubt(
    tree: Floats, origin: int, bottom: int, top: int, strikes: Floats, longest: int
) -> tuple[int, int]:
    """One more default does nothing to the strikes before this range, and counts in full below those after it."""
    mass = broadcast(0.0)
    for at in range(bottom, top + 1, LANES):
        mass += load(tree, at)
    least, most = _likely(tree, bottom, top)
    first = end = 0
    for strike in strikes:
        first += origin + strike * LANES <= least
        end += origin + (strike - longest) * LANES < most or lane_sum(mass) < LANES - _SURE
    return first, max(first, end)


@inline
def _curved_part(puts: Floats, lowest: int, straight: int) -> tuple[int, int]:
    while straight > lowest and lane_sum(load(puts, straight) - load(puts, straight - LANES)) > LANES - _FLAT:
        straight -= LANES
    while lowest < straight and lane_sum(load(puts, lowest)) < _FLAT:
        store(puts, lowest, broadcast(0.0))
        lowest += LANES
    return lowest, straight


@inline
def _grow_and_record(
    tree: Floats,
    origin: int,
    lattice: Lattice,
    defaults: Floats,
    terms: Integers,
    turns: Integers,
    record: Singles,
    spans: Integers,
) -> tuple[int, int]:
    """Keep the distribution before each block that is not divided out, between two zeros.

    A span is its position, first cell and length.
    """
    store(tree, origin, broadcast(1.0))
    bottom, top, used = origin, origin, 0
    for block in turns:
        if not terms[block]:
            low, high = _likely(tree, bottom, top)
            spans[block, 0], spans[block, 1], spans[block, 2] = used, low - LANES - origin, high - low + 2 * LANES
            for at in range(low, high + 1, LANES):
                store_narrow(record, used + LANES + at - low, load(tree, at))
            store_narrow(record, used, broadcast(0.0))
            used += high - low + 3 * LANES
            store_narrow(record, used - LANES, broadcast(0.0))
        bottom, top = grow(tree, origin, lattice, block, defaults, bottom, top)
        if bottom > top:
            break
    return bottom, top


@inline
def _likely(tree: Floats, bottom: int, top: int) -> tuple[int, int]:
    while bottom < top and lane_sum(load(tree, bottom)) < _SURE:
        bottom += LANES
    while top > bottom and lane_sum(load(tree, top)) < _SURE:
        top -= LANES
    return bottom, top


@inline
def _pairing(span: Integers, origin: int, lowest: int, strike: float) -> tuple[int, int, float]:
    """Return the position in G that meets the record's first cell, the floats that overlap, and the part of a cell
    by which the strike lies off the lattice. G is linear between cells, and interpolating x instead is the same."""
    whole = int(strike)
    start = origin + whole * LANES - span[1]
    return start, min(span[2], start + LANES - lowest), strike - whole


@inline
def _step_back(puts: Floats, gaps: Floats, lattice: Lattice, place: int, p: Vector, bottom: int, top: int) -> None:
    """Take one more name into G, and keep what its default takes off G in `gaps`, from the `top` down."""
    first, end = lattice.branches[place], lattice.branches[place + 1]
    chance, stride, other_stride = lattice.chances[first], lattice.steps[first] * LANES, lattice.steps[end - 1] * LANES
    for at in range(top, bottom - 1, -LANES):
        if end - first <= 2:  # The usual case, which is much quicker without a loop over the branches.
            gap = load(puts, at) - chance * load(puts, at - stride) - (1.0 - chance) * load(puts, at - other_stride)
        else:
            gap = load(puts, at) - after_default(puts, lattice, place, at)
        store(gaps, top - at, gap)
        store(puts, at, NOT_SUBNORMAL + load(puts, at) - p * gap)


@inline
def _one_name(
    record: Singles, span: Integers, gaps: Floats, origin: int, bottom: int, top: int, strike: float
) -> Vector:
    """The part of the sum that meets G between `bottom` and `top`."""
    start, length, beyond = _pairing(span, origin, bottom, strike)
    skipped, on, above = min(max(start - top, 0), span[2]), broadcast(0.0), broadcast(0.0)
    x = load_narrow(record, span[0] + skipped)
    for k in range(skipped, length, LANES):
        gap = load(gaps, top - start + k)
        on += x * gap
        x = load_narrow(record, span[0] + k + LANES)
        above += x * gap
    return on + beyond * (above - on)


@inline
def _five_sums(
    record: Singles, span: Integers, puts: Floats, origin: int, lowest: int, strike: float, stride: int
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """E(K - L)⁺ given 0 to 4 defaults in the block."""
    start, length, beyond = _pairing(span, origin, lowest, strike)
    none = one = two = three = four = broadcast(0.0)
    above = broadcast(0.0)  # A record starts with a zero.
    for k in range(0, length, LANES):
        on, above = above, load_narrow(record, span[0] + k + LANES)
        x = on + beyond * (above - on)
        none += x * load(puts, start - k)
        one += x * load(puts, start - k - stride)
        two += x * load(puts, start - k - 2 * stride)
        three += x * load(puts, start - k - 3 * stride)
        four += x * load(puts, start - k - 4 * stride)
    return none, one, two, three, four


@inline
def _four_names(
    sums: tuple[Vector, ...], defaults: Floats, lattice: Lattice, place: int, partials: Floats, at: int
) -> None:
    """What a name's default costs is the cost of the next default, averaged over how many of the other three fell."""
    first, second, third, fourth = sums[0] - sums[1], sums[1] - sums[2], sums[2] - sums[3], sums[3] - sums[4]
    for pair in (0, 2):
        none, one, two = among_two(
            default_at(defaults, lattice, place + 2 - pair), default_at(defaults, lattice, place + 3 - pair)
        )
        alone = none * first + one * second + two * third
        extra = none * second + one * third + two * fourth - alone
        store(partials, at + pair * LANES, alone + default_at(defaults, lattice, place + pair + 1) * extra)
        store(partials, at + (pair + 1) * LANES, alone + default_at(defaults, lattice, place + pair) * extra)


@inline
def _mean_step(lattice: Lattice, place: int) -> float:
    mean = 0.0
    for branch in range(lattice.branches[place], lattice.branches[place + 1]):
        mean += lattice.chances[branch] * lattice.steps[branch]
    return mean
