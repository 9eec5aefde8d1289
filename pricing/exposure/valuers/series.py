"""The kernels of `linear`: its series of bonds and its quadratics of coupons, summed along paths."""

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.elementary import exp, mean_decay
from pricing.numerics.jit import inline, kernel, reduction

MAX_TERMS = 20
SMALL_EXPONENT = 0.25
_TILE = 512


@kernel
def band_bond_terms(maturities: Floats, log_factors: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Return the price of each bond of a band at a state of zero, and the gap whose powers make its series."""
    centre, time, log_factor, variance, mean_reversion = shape
    prices, gaps = np.empty(maturities.size), np.empty(maturities.size)
    for k in range(maturities.size):
        length = maturities[k] - time
        gaps[k] = length * mean_decay(mean_reversion * length, exp(-mean_reversion * length))
    for k in range(maturities.size):
        loading = gaps[k]
        prices[k] = exp(log_factors[k] - log_factor - loading * loading * variance / 2)
        gaps[k] = centre - loading
    return prices, gaps


@reduction
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(left.size):
        total += left[k] * right[k]
    return total


@reduction
def sum_and_raise(powers: Floats, x: Floats, scale: float) -> float:
    total = 0.0
    for p in range(powers.size):
        total += powers[p]
        powers[p] *= x[p] * scale
    return total


@kernel
def band_moments(maturities: Floats, log_factors: Floats, amounts: Floats, places: Integers, shapes: Floats) -> Floats:
    moments = np.zeros((len(places), MAX_TERMS))
    for band in range(len(places)):
        count, first, last = places[band, 2], places[band, 3], places[band, 4]
        terms, gaps = band_bond_terms(maturities[first:last], log_factors[first:last], shapes[band])
        held = amounts[first:last]
        for k in range(terms.size):
            terms[k] *= held[k]
        for power in range(count):
            moments[band, power] = sum_and_raise(terms, gaps, 1 / (power + 1))
    return moments


@inline
def small_exp(x: float) -> float:
    """Good to 1e-9 within ±SMALL_EXPONENT, and several times cheaper."""
    return 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))))))


@inline
def sum_series(moments: Floats, x: Floats, series: Floats) -> None:
    """Write the power series in x. Its terms are a multiple of four."""
    series[:] = 0.0
    for power in range(moments.size - 4, -1, -4):
        m0, m1, m2, m3 = moments[power], moments[power + 1], moments[power + 2], moments[power + 3]
        for p in range(x.size):
            u = x[p]
            series[p] = (((series[p] * u + m3) * u + m2) * u + m1) * u + m0


@kernel
def add_flows(
    states: Floats,
    factor: int,
    fx: int,
    rows: Integers,
    bands: Integers,
    shapes: Floats,
    moments: Floats,
    groups: Integers,
    centres: Floats,
    quadratics: Floats,
    values: Floats,
) -> None:
    """Add each valuation's `bands` and `groups`, which are in its order. A foreign sum is converted once."""
    series, foreign, band_end, group_end = np.empty(_TILE), np.empty(_TILE), 0, 0
    for valuation, row in enumerate(rows):
        first_band, first_group = band_end, group_end
        while band_end < len(bands) and bands[band_end, 0] == valuation:
            band_end += 1
        while group_end < len(groups) and groups[group_end, 0] == valuation:
            group_end += 1
        if first_band == band_end and first_group == group_end:
            continue
        for tile in range(0, states.shape[2], _TILE):
            x, target = states[row, factor, tile : tile + _TILE], values[valuation, tile:]
            foreign[:] = 0.0
            local = foreign if fx >= 0 else target
            for band in range(first_band, band_end):
                sum_series(moments[band, : bands[band, 2]], x, series)
                centre = shapes[band, 0]
                for p in range(x.size):
                    local[p] += series[p] * exp(-centre * x[p]) if centre else series[p]
            for group in range(first_group, group_end):
                place, c, q = groups[group], centres[group], quadratics[group]
                earlier, later = states[place[2], factor, tile:], states[place[3], factor, tile:]
                spare, other_spare = states[place[4], factor, tile:], states[place[5], factor, tile:]
                cu, cv, cw, q1, qu, qv, qw, qs, qo = c[0], c[1], c[2], q[0], q[1], q[2], q[3], q[4], q[5]
                quu, quv, quw, qvv, qvw, qww, small = q[6], q[7], q[8], q[9], q[10], q[11], place[6]
                for p in range(x.size):
                    u, v, w = x[p], earlier[p], later[p]
                    quadratic = q1 + qs * spare[p] + qo * other_spare[p] + w * (qw + qww * w)
                    quadratic = quadratic + v * (qv + qvv * v + qvw * w) + u * (qu + quu * u + quv * v + quw * w)
                    exponent = cu * u + cv * v + cw * w
                    local[p] += quadratic * (small_exp(exponent) if small else exp(exponent))
            if fx >= 0:
                log_fx = states[row, fx, tile:]
                for p in range(x.size):
                    target[p] += foreign[p] * exp(log_fx[p])
