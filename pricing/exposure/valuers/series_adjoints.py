"""The kernels of `series` run backwards: from the weights of values to the prices of unit flows, and to the states.

Each returns sums over the runs of paths between two `edges`. It leaves the states' `adjoints` alone if they are empty.
"""

import numpy as np

from pricing.exposure.valuers.series import MAX_TERMS, band_bond_terms, small_exp, sum_and_raise, sum_series
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.elementary import exp
from pricing.numerics.jit import inline, kernel, reduction

NO_ADJOINTS = np.empty((0, 0, 0))


@kernel
def price_bonds(
    states: Floats,
    factor: int,
    fx: int,
    places: Integers,
    shapes: Floats,
    moments: Floats,
    maturities: Floats,
    log_factors: Floats,
    weights: Floats,
    edges: Integers,
    adjoints: Floats,
) -> tuple[Floats, Floats]:
    """Return each unit bond's weighted values, and for each band the weighted value and its curvature in the state."""
    prices, totals = np.zeros((edges.size - 1, maturities.size)), np.zeros((2, edges.size - 1, len(places)))
    buffers, derivatives = np.empty((2, states.shape[2])), np.zeros((3, MAX_TERMS + 1))
    converts = 1.0 if fx >= 0 else 0.0
    for band in range(len(places)):
        valuation, row, count, first, last = places[band]
        series = _bond_series(maturities[first:last], log_factors[first:last], shapes[band], count)
        centre = shapes[band, 0]
        for power in range(MAX_TERMS):
            derivatives[0, power] = moments[band, power]
        for order in range(2):
            for power in range(count):
                lower = derivatives[order]
                derivatives[order + 1, power] = (power + 1) * lower[power + 1] - centre * lower[power]
            derivatives[order + 1, count] = 0.0
        for batch in range(edges.size - 1):
            start = edges[batch]
            x, log_fx = states[row, factor, start : edges[batch + 1]], states[row, fx, start:]
            weight, powers, target = weights[valuation, start:], buffers[0, : x.size], prices[batch, first:last]
            for p in range(x.size):
                powers[p] = weight[p] * exp(converts * log_fx[p] - centre * x[p])
            for order in range(0 if fx >= 0 else 1, 2 if adjoints.size else 0):
                moved = adjoints[row, factor if order else fx, start:]
                _add_series(derivatives[order, :count], x, powers, buffers[1, : x.size], moved)
            for power in range(count):
                total, term = sum_and_raise(powers, x, 1.0), series[power]
                totals[0, batch, band] += total * derivatives[0, power]
                totals[1, batch, band] += total * derivatives[2, power]
                for k in range(target.size):
                    target[k] += total * term[k]
    return prices, totals


@inline
def _bond_series(maturities: Floats, log_factors: Floats, shape: Floats, count: int) -> Floats:
    """Return (terms, bonds): the series of a unit of each bond of a band."""
    (prices, gaps), terms = band_bond_terms(maturities, log_factors, shape), np.empty((count, maturities.size))
    for power in range(count):
        term, inverse = terms[power], 1 / (power + 1)
        for k in range(prices.size):
            term[k] = prices[k]
            prices[k] *= gaps[k] * inverse
    return terms


@inline
def _add_series(moments: Floats, x: Floats, weights: Floats, series: Floats, target: Floats) -> None:
    sum_series(moments, x, series)
    for p in range(x.size):
        target[p] += weights[p] * series[p]


@kernel
def price_coupons(
    states: Floats,
    factor: int,
    fx: int,
    places: Integers,
    centres: Floats,
    quadratics: Floats,
    firsts: Integers,
    terms: Floats,
    weights: Floats,
    edges: Integers,
    adjoints: Floats,
) -> Floats:
    """Price the columns of `terms`. Each group has those from one of `firsts` to the next."""
    prices, buffers = np.zeros((edges.size - 1, terms.shape[1])), np.empty((3, states.shape[2]))
    for batch in range(edges.size - 1):
        first, size = edges[batch], edges[batch + 1] - edges[batch]
        scales, values, converted = buffers[0, :size], buffers[1, :size], buffers[2, :size]
        for group in range(len(places)):
            place, c, q = places[group], centres[group], quadratics[group]
            us, vs, ws = (
                states[place[1], factor, first:],
                states[place[2], factor, first:],
                states[place[3], factor, first:],
            )
            spare, other = states[place[4], factor, first:], states[place[5], factor, first:]
            weight, log_fx, cu, cv, cw = weights[place[0], first:], states[place[1], fx, first:], c[0], c[1], c[2]
            if fx >= 0:
                for p in range(size if group == 0 or place[0] != places[group - 1, 0] else 0):
                    converted[p] = weight[p] * exp(log_fx[p])
                weight = converted
            small = place[6]
            for p in range(size):
                exponent = cu * us[p] + cv * vs[p] + cw * ws[p]
                scales[p] = weight[p] * (small_exp(exponent) if small else exp(exponent))
            sums, target = (
                _monomial_sums(scales, us, vs, ws, spare, other),
                prices[batch, firsts[group] : firsts[group + 1]],
            )
            for monomial in range(len(sums)):
                total, term = sums[monomial], terms[monomial, firsts[group] :]
                for k in range(target.size):
                    target[k] += total * term[k]
            if not adjoints.size:
                continue
            q1, qu, qv, qw, qs, qo = q[0], q[1], q[2], q[3], q[4], q[5]
            quu, quv, quw, qvv, qvw, qww = q[6], q[7], q[8], q[9], q[10], q[11]
            for p in range(size):
                u, v, w = us[p], vs[p], ws[p]
                quadratic = u * (qu + quu * u + quv * v + quw * w) + v * (qv + qvv * v + qvw * w) + w * (qw + qww * w)
                values[p] = scales[p] * (quadratic + q1 + qs * spare[p] + qo * other[p])
            for which, slopes in enumerate(((qu, 2 * quu, quv, quw), (qv, quv, 2 * qvv, qvw), (qw, quw, qvw, 2 * qww))):
                moved, centre, (level, su, sv, sw) = adjoints[place[1 + which], factor, first:], c[which], slopes
                for p in range(size):
                    moved[p] += centre * values[p] + scales[p] * (level + su * us[p] + sv * vs[p] + sw * ws[p])
            if fx >= 0:
                moved = adjoints[place[1], fx, first:]
                for p in range(size):
                    moved[p] += values[p]
    return prices


@reduction
def _monomial_sums(
    scales: Floats, us: Floats, vs: Floats, ws: Floats, spare: Floats, other: Floats
) -> tuple[float, ...]:
    one = u = v = w = s = o = uu = uv = uw = vv = vw = ww = 0.0
    for p in range(scales.size):
        su, sv, sw = scales[p] * us[p], scales[p] * vs[p], scales[p] * ws[p]
        one, u, v, w, s, o = one + scales[p], u + su, v + sv, w + sw, s + scales[p] * spare[p], o + scales[p] * other[p]
        uu, uv, uw = uu + su * us[p], uv + su * vs[p], uw + su * ws[p]
        vv, vw, ww = vv + sv * vs[p], vw + sv * ws[p], ww + sw * ws[p]
    return one, u, v, w, s, o, uu, uv, uw, vv, vw, ww
