"""The kernel: each month's expected loss over a block of paths.

No default is sampled. A path counts in every month, weighted by the probability that the counterparty's trigger
falls in that month.
"""

import math

import numpy as np

from pricing.cva.copula import ODDS_LOW, ODDS_NODES, ODDS_STEP, RATES
from pricing.cva.scenarios import Scenarios
from pricing.cva.tables import LEVEL_NODES, Tables
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.elementary import clamp, exp, log
from pricing.numerics.jit import inline, kernel, reduction
from pricing.numerics.vectors import LANES, Vector, aligned_zeros, broadcast, lane_sum, load, store

_TERMS = RATES.size


@kernel
def add_losses(
    tables: Tables, scenarios: Scenarios, counterparty_shift: Floats, start_share: float, totals: Floats
) -> None:
    """Add to `totals[0, j]` the sum of probability × exposure in month j, and to `totals[1, j]` the sum of
    exposures with the names independent. `start_share` is the weight of the month's first date in its exposure.
    """
    dates, count = scenarios.reference.level.shape
    has_copula = tables.terms.shape[2] > 0
    alive, default = np.ones(count), np.empty(count)
    plain, plain_before, linked = np.zeros(count), np.zeros(count), np.empty(count)
    level_cell, level_weights = np.empty(count, np.int64), np.empty((4, count))
    odds_cell, odds_weights = np.empty(count, np.int64), np.empty((4, count))
    position, decays = np.empty(count), aligned_zeros(count * LANES)
    earlier_terms = aligned_zeros(count * tables.terms.shape[2] * _TERMS)

    for j in range(dates):
        level, integral = scenarios.reference.level[j], scenarios.reference.integral[j]
        cumulative, shift = scenarios.counterparty.integral[j], counterparty_shift[j]
        for i in range(count):
            survives = exp(-cumulative[i] - shift)
            default[i], alive[i] = alive[i] - survives, survives
        for i in range(count):
            position[i] = math.sqrt(level[i]) / tables.root_step
        _locate(position, LEVEL_NODES, level_cell, level_weights)
        _plain_exposures(tables.plain[j], level_cell, level_weights, integral, plain)
        for i in range(count):
            linked[i] = start_share * plain_before[i] + (1 - start_share) * plain[i]
            plain_before[i] = plain[i]
        totals[1, j] += _dot(scenarios.weight, linked)

        if has_copula:
            for i in range(count):
                above = clamp(alive[i] + scenarios.trigger[i] * default[i], 1e-12, 1 - 1e-12)
                position[i] = (log((1 - above) / above) - ODDS_LOW) / ODDS_STEP
            _locate(position, ODDS_NODES, odds_cell, odds_weights)
            _slowest_decays(integral, decays)
            terms = _live_terms(scenarios.reference.integral[max(j - 1, 0)])
            by_level, by_odds = (level_cell, level_weights), (odds_cell, odds_weights)
            _copula_exposures(tables, j, terms, by_level, by_odds, decays, start_share, earlier_terms, linked)
        for i in range(count):
            linked[i] *= default[i]
        totals[0, j] += _dot(scenarios.weight, linked)


@inline
def _copula_exposures(
    tables: Tables,
    date: int,
    terms: int,
    by_level: tuple[Integers, Floats],
    by_odds: tuple[Integers, Floats],
    decays: Floats,
    start_share: float,
    earlier_terms: Floats,
    exposures: Floats,
) -> None:
    """Value each path at both ends of the month, for the same trigger. `earlier_terms` carries the first end."""
    (level_cell, level_weights), (odds_cell, odds_weights) = by_level, by_odds
    values, coefficients = tables.terms[date], tables.coefficients
    row = values.shape[1] * _TERMS
    for i in range(exposures.size):
        level_stencil, odds_stencil = _stencil(level_weights, i), _stencil(odds_weights, i)
        level_row, odds_row = level_cell[i] * row, odds_cell[i] * row
        at_start = at_end = broadcast(0.0)
        for band in range(0, row, _TERMS):
            decay = load(decays, i * LANES)
            for k in range(band, band + terms, LANES):
                coefficient = _cubic(coefficients, odds_row + k, row, odds_stencil)
                term = decay * _cubic(values, level_row + k, row, level_stencil)
                at_start += coefficient * load(earlier_terms, i * row + k)
                at_end += coefficient * term
                store(earlier_terms, i * row + k, term)
                decay = decay * decay
                decay = decay * decay + 1e-60  # Subnormal numbers are slow.
        start, end = lane_sum(at_start), lane_sum(at_end)
        exposures[i] = start_share * _positive(start) + (1 - start_share) * _positive(end)


@inline
def _plain_exposures(values: Floats, cell: Integers, weights: Floats, integral: Floats, target: Floats) -> None:
    for i in range(target.size):
        first, second, third, fourth = _stencil(weights, i)
        at = cell[i]
        target[i] = first * values[at] + second * values[at + 1] + third * values[at + 2] + fourth * values[at + 3]
    for i in range(target.size):
        target[i] = _positive(target[i]) * exp(-integral[i])


@inline
def _slowest_decays(integral: Floats, decays: Floats) -> None:
    for i in range(integral.size):
        store(decays, i * LANES, load(RATES, 0) * -integral[i])
    for k in range(decays.size):
        decays[k] = exp(decays[k])


@inline
def _live_terms(integral: Floats) -> int:
    """Count the terms that have not decayed to nothing on every path."""
    least, terms = integral.min(), LANES
    while terms < _TERMS and RATES[terms] * least < 45.0:
        terms += LANES
    return terms


@inline
def _locate(position: Floats, nodes: int, cell: Integers, weights: Floats) -> None:
    """Find the first of four nodes around each position, and their Lagrange weights."""
    for i in range(position.size):
        inside = clamp(position[i], 0.0, nodes - 1.0)
        first = clamp(np.floor(inside) - 1.0, 0.0, nodes - 4.0)
        cell[i], position[i] = np.int32(first), inside - first
    for i in range(position.size):
        x = position[i]
        weights[0, i] = (1 - x) * (2 - x) * (3 - x) * (1 / 6)
        weights[1, i] = x * (2 - x) * (3 - x) * (1 / 2)
        weights[2, i] = x * (x - 1) * (3 - x) * (1 / 2)
        weights[3, i] = x * (x - 1) * (x - 2) * (1 / 6)


@inline
def _stencil(weights: Floats, i: int) -> tuple[float, float, float, float]:
    return weights[0, i], weights[1, i], weights[2, i], weights[3, i]


@inline
def _cubic(table: Floats, at: int, row: int, stencil: tuple[float, float, float, float]) -> Vector:
    near = stencil[0] * load(table, at) + stencil[1] * load(table, at + row)
    return near + stencil[2] * load(table, at + 2 * row) + stencil[3] * load(table, at + 3 * row)


@inline
def _positive(x: float) -> float:
    return 0.5 * (x + abs(x))  # A branch here would be mispredicted half of the time.


@reduction
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total
