"""How E min(L, K) moves with every name's default probability, for all strikes from one backward pass.

Let x be the distribution of the names before a block, and G(j) = E(j - L)⁺ over the names after it. Without the block,
E(K - L)⁺ is Σₖ xₖ G(K - k). G does not depend on K, so a strike costs only that sum. No name is ever divided out.
"""

from typing import Any

import numpy as np

from pricing.cdo.lattice import Lattice
from pricing.cdo.scenarios import Scenarios
from pricing.cdo.tree import NOT_SUBNORMAL, after_default, among_two, apply_block, default_at, grow, new_tree
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import borrowing, kernel
from pricing.numerics.vectors import LANES, Vector, aligned_empty, broadcast, lane_sum, load, store

SLOPE, JUMP = range(2)
_SURE = 1e-9


def add_sensitivities(
    *, lattice: Lattice, scenarios: Scenarios, strikes: Floats, distributions: Floats, into: Floats
) -> None:
    """Add to `distributions` by date and cell, and to `into` by date, name, kind and increasing strike.

    A `SLOPE` is in the name's default probability, and a `JUMP` is the change if the name has surely defaulted.
    """
    _adjoint(lattice[:], scenarios[:], strikes / lattice.unit, distributions, into)


def recorded_floats(lattice: Lattice) -> int:
    return (lattice.blocks.size - 1) * (lattice.cells + 2) * LANES


@kernel
def _adjoint(lattice_fields: Any, scenario_fields: Any, strikes: Floats, distributions: Floats, into: Floats) -> None:
    lattice, scenarios = Lattice(*lattice_fields), Scenarios(*scenario_fields)
    blocks, longest = lattice.blocks.size - 1, lattice.longest.max()
    (tree, origin), (puts, _), (gaps, _) = new_tree(lattice), new_tree(lattice), new_tree(lattice)
    record, spans = aligned_empty(blocks * (lattice.cells + 2) * LANES), np.empty((blocks, 3), np.int64)
    partials = aligned_empty(4 * strikes.size * LANES)

    for group in range(scenarios.dates.size):
        date, given, weight = scenarios.dates[group], scenarios.defaults[group], load(scenarios.weights, group * LANES)
        bottom, top = _grow_and_record(tree, origin, lattice, given, record, spans)
        escaped = float(LANES)
        for at in range(bottom, top + 1, LANES):
            distributions[date, (at - origin) // LANES] += lane_sum(weight * load(tree, at))
            escaped -= lane_sum(load(tree, at))
        least, most = _likely_cells(tree, origin, bottom, top)
        for at in range(bottom, top + 1, LANES):
            store(tree, at, broadcast(0.0))
        if bottom > top:
            continue
        # One more default does nothing to a strike that is surely passed, and counts in full below one that is not.
        first = end = 0
        for strike in strikes:
            first += strike <= least
            end += strike < most + longest or escaped > _SURE
        end = max(first, end)
        highest = origin + (int(strikes[end - 1]) + 1 if end > first else -1) * LANES
        for at in range(origin, highest + 1, LANES):
            store(puts, at, broadcast((at - origin) // LANES * lattice.unit))

        for block in range(blocks - 1, -1, -1):
            place, names = lattice.blocks[block], lattice.blocks[block + 1] - lattice.blocks[block]
            if names == 1:
                p = default_at(given, lattice, place)
                for at in range(highest, origin - 1, -LANES):
                    gap = load(puts, at) - after_default(puts, lattice, place, at)
                    store(gaps, at, gap)
                    store(puts, at, NOT_SUBNORMAL + load(puts, at) - p * gap)
                for s in range(first, end):
                    store(partials, 4 * s * LANES, _one_name(record, spans[block], gaps, origin, strikes[s]))
            else:
                for s in range(first, end):
                    sums = _five_sums(record, spans[block], puts, origin, strikes[s], lattice.longest[place] * LANES)
                    _four_names(sums, given, lattice, place, partials, 4 * s * LANES)
                apply_block(puts, lattice, block, given, origin, highest)
            for k in range(names):
                name = lattice.order[place + k]
                to_slope = load(scenarios.slopes, (group * lattice.order.size + name) * LANES)
                to_jump = weight * (1.0 - load(given, name * LANES))
                for s in range(first, end):
                    partial = load(partials, (4 * s + k) * LANES)
                    into[date, name, SLOPE, s] += lane_sum(to_slope * partial)
                    into[date, name, JUMP, s] += lane_sum(to_jump * partial)
                if end < strikes.size:
                    amount = _mean_amount(lattice, place + k)
                    slope, jump = amount * lane_sum(to_slope), amount * lane_sum(to_jump)
                    for s in range(end, strikes.size):
                        into[date, name, SLOPE, s] += slope
                        into[date, name, JUMP, s] += jump


@borrowing
def _grow_and_record(
    tree: Floats, origin: int, lattice: Lattice, defaults: Floats, record: Floats, spans: Integers
) -> tuple[int, int]:
    """Keep the distribution before each block, between two zeros. A span is its position, first cell and length."""
    store(tree, origin, broadcast(1.0))
    bottom, top, used = origin, origin, 0
    for block in range(len(spans)):
        spans[block, 0], spans[block, 1], spans[block, 2] = used, bottom - LANES - origin, top - bottom + 2 * LANES
        for at in range(bottom - LANES, top + LANES + 1, LANES):
            store(record, used, load(tree, at))
            used += LANES
        bottom, top = grow(tree, origin, lattice, block, defaults, bottom, top)
        if bottom > top:
            break
    return bottom, top


@borrowing
def _likely_cells(tree: Floats, origin: int, bottom: int, top: int) -> tuple[int, int]:
    while bottom < top and lane_sum(load(tree, bottom)) < _SURE:
        bottom += LANES
    while top > bottom and lane_sum(load(tree, top)) < _SURE:
        top -= LANES
    return (bottom - origin) // LANES, (top - origin) // LANES


@borrowing
def _pairing(span: Integers, origin: int, strike: float) -> tuple[int, int, float]:
    """Return the position in G that meets the record's first cell, the floats that overlap, and the part of a cell
    by which the strike lies off the lattice. G is linear between cells, and interpolating x instead is the same."""
    whole = int(strike)
    start = whole * LANES - span[1]
    return origin + start, min(span[2], start), strike - whole


@borrowing
def _one_name(record: Floats, span: Integers, gaps: Floats, origin: int, strike: float) -> Vector:
    start, length, beyond = _pairing(span, origin, strike)
    on, above = broadcast(0.0), broadcast(0.0)
    for k in range(0, length, LANES):
        gap = load(gaps, start - k)
        on += load(record, span[0] + k) * gap
        above += load(record, span[0] + k + LANES) * gap
    return on + beyond * (above - on)


@borrowing
def _five_sums(
    record: Floats, span: Integers, puts: Floats, origin: int, strike: float, stride: int
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """E(K - L)⁺ given 0 to 4 defaults in the block."""
    start, length, beyond = _pairing(span, origin, strike)
    none = one = two = three = four = broadcast(0.0)
    for k in range(0, length, LANES):
        x = load(record, span[0] + k)
        x += beyond * (load(record, span[0] + k + LANES) - x)
        none += x * load(puts, start - k)
        one += x * load(puts, start - k - stride)
        two += x * load(puts, start - k - 2 * stride)
        three += x * load(puts, start - k - 3 * stride)
        four += x * load(puts, start - k - 4 * stride)
    return none, one, two, three, four


@borrowing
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


@borrowing
def _mean_amount(lattice: Lattice, place: int) -> float:
    mean = 0.0
    for branch in range(lattice.branches[place], lattice.branches[place + 1]):
        mean += lattice.chances[branch] * lattice.steps[branch]
    return mean * lattice.unit
