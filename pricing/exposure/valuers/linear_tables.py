"""The kernels that build the tables of `linear`: its bands of bonds, its bridges to fixings, and its groups of coupons.

A portfolio has thousands of small tables, which would cost more in calls to numpy than in arithmetic.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.exposure.valuers.series import MAX_TERMS, SMALL_EXPONENT
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.elementary import exp, mean_decay
from pricing.numerics.jit import inline, kernel

# The widest |(c - b) x| of one series, and the widest for which each multiple of four terms is good to 1e-10.
_MAX_SPAN = 2.0
_SPANS = tuple((3e-11 * math.factorial(terms)) ** (1 / terms) for terms in range(4, MAX_TERMS, 4))
# Two fixings in one interval are correlated by the cosine of this times their distance, much as a bridge's are.
_TURN = 2.2


class Moments(NamedTuple):
    """At some `times`: the log of today's discount factor, and the variance and the mean of the rate's state."""

    times: Floats
    log_factors: Floats
    variances: Floats
    means: Floats


class Bands(NamedTuple):
    """Runs of bonds, each with a series in x over its reach.

    `places` is (valuation, its date, terms, first bond, end of the bonds). `shapes` is (centre, time, the log of
    today's discount factor to it, the state's variance, mean reversion).
    """

    places: Integers
    shapes: Floats


class Bridge(NamedTuple):
    """Each period's growth, as exp(log_growth + from_left × one state + from_right × the next + deviation × a normal).

    Its fixing is between the dates `left` and `right`. `angle` sets that normal among two, from the row `spare` on.
    """

    spare: Integers
    left: Integers
    right: Integers
    log_growth: Floats
    from_left: Floats
    from_right: Floats
    deviation: Floats
    angle: Floats


class Groups(NamedTuple):
    """Runs of `coupons` from each of `firsts`.

    `places` is the valuation; rows of the states, for its date, the two dates about the fixing and two spare normals;
    and whether the exponent is small. `terms` has, for a unit of each coupon, the coefficients of 1, of those five
    variables, and of each product of two of the first three.
    """

    places: Integers
    centres: Floats
    firsts: Integers
    coupons: Integers
    terms: Floats


@inline
def _loading(reversion: float, length: float) -> float:
    return length * mean_decay(reversion * length, exp(-reversion * length))


@kernel
def band_bonds(
    maturities: Floats, firsts: Integers, valued: Moments, rows: Integers, reaches: Floats, reversion: float
) -> tuple[Integers, Floats]:
    """Return the fields of `Bands`. Each valuation holds the bonds from one of `firsts` on."""
    places, centres = [(0, 0, 0, 0, 0)], [0.0]
    for valuation, time in enumerate(valued.times):
        start, reach = firsts[valuation], reaches[valuation]
        if start == maturities.size:
            continue
        lowest, highest = _loading(reversion, maturities[start] - time), _loading(reversion, maturities[-1] - time)
        count = max(math.ceil((highest - lowest) * reach / (2 * _MAX_SPAN)), 1)
        for band in range(1, count + 1):
            stop, edge = start if band < count else maturities.size, lowest + (highest - lowest) * band / count
            while stop < maturities.size and _loading(reversion, maturities[stop] - time) < edge:
                stop += 1
            if start < stop:
                low, high = (
                    _loading(reversion, maturities[start] - time),
                    _loading(reversion, maturities[stop - 1] - time),
                )
                # A series about zero has a few more terms, but needs no exponential.
                terms, centre = 4, 0.0 if high * reach <= _MAX_SPAN else (low + high) / 2
                for span in _SPANS:
                    terms += 4 * (span < (high - centre) * reach)
                places.append((valuation, rows[valuation], terms, start, stop))
                centres.append(centre)
            start = stop
    found, described = np.empty((len(places) - 1, 5), np.int64), np.empty((len(places) - 1, 5))
    for band in range(len(found)):
        for column, number in enumerate(places[band + 1]):
            found[band, column] = number
        own, valuation = described[band], found[band, 0]
        own[0], own[1], own[2] = centres[band + 1], valued.times[valuation], valued.log_factors[valuation]
        own[3], own[4] = valued.variances[valuation], reversion
    return found, described


@kernel
def bridge_fixings(
    left: Integers, right: Integers, dated: Moments, fixed: Moments, paid: Moments, reversion: float
) -> Floats:
    """Return the fields of a `Bridge` from `log_growth` on, for periods that are `fixed` and `paid` at these times."""
    found = np.empty((5, left.size))
    for period in range(left.size):
        earlier, later, fixing = left[period], right[period], fixed.times[period]
        since, whole = max(fixing - dated.times[earlier], 0.0), dated.times[later] - dated.times[earlier]
        decayed, wholly_decayed = math.exp(-reversion * since), math.exp(-reversion * whole)
        to_fixing = max(fixed.variances[period] - dated.variances[earlier] * decayed**2, 0.0)
        to_right = dated.variances[later] - dated.variances[earlier] * wholly_decayed**2
        from_right = to_fixing * math.exp(-reversion * max(whole - since, 0.0)) / to_right if to_right > 1e-18 else 0.0
        from_left = decayed - from_right * wholly_decayed
        offset = fixed.means[period] - from_left * dated.means[earlier] - from_right * dated.means[later]
        loading = _loading(reversion, paid.times[period] - fixing)
        log_bond = paid.log_factors[period] - fixed.log_factors[period] - loading**2 * fixed.variances[period] / 2
        deviation = loading * math.sqrt(max(to_fixing - from_right**2 * to_right, 0.0))
        found[0, period] = loading * offset + deviation**2 / 2 - log_bond
        found[1, period], found[2, period] = loading * from_left, loading * from_right
        found[3, period], found[4, period] = deviation, _TURN * since / max(whole, 1e-9)
    return found


@inline
def _open_coupons(opened: Integers, closed: Integers, valuations: int) -> tuple[Integers, Integers]:
    """List each valuation's open periods, in their order. Return the periods, and their valuations."""
    places = np.zeros(valuations + 1, np.int64)
    for period in range(opened.size):
        for valuation in range(opened[period], closed[period]):
            places[valuation + 1] += 1
    for valuation in range(valuations):
        places[valuation + 1] += places[valuation]
    coupons, owners = np.empty(places[-1], np.int64), np.empty(places[-1], np.int64)
    for period in range(opened.size):
        for valuation in range(opened[period], closed[period]):
            coupons[places[valuation]], owners[places[valuation]] = period, valuation
            places[valuation] += 1
    return coupons, owners


@kernel
def group_coupons(
    opened: Integers,
    closed: Integers,
    bridge: Bridge,
    paid: Moments,
    valued: Moments,
    rows: Integers,
    reaches: Floats,
    reversion: float,
) -> tuple[Integers, Floats, Integers, Integers, Floats]:
    """Return the fields of `Groups`. Periods are in order of fixing, and open from one valuation until another."""
    coupons, owners = _open_coupons(opened, closed, rows.size)
    edges, count = np.empty(coupons.size + 1, np.int64), 0
    for k in range(coupons.size):
        if k == 0 or owners[k] != owners[k - 1] or bridge.right[coupons[k]] != bridge.right[coupons[k - 1]]:
            edges[count], count = k, count + 1
    edges[count] = coupons.size
    places, centres, terms = np.empty((count, 7), np.int64), np.zeros((count, 3)), np.empty((12, coupons.size))
    for group in range(count):
        first, stop, centre, place = edges[group], edges[group + 1], centres[group], places[group]
        valuation, leader = owners[first], coupons[first]
        for k in range(first, stop):
            period, length = coupons[k], paid.times[coupons[k]] - valued.times[valuation]
            unpaid = _loading(reversion, max(length, 0.0))
            forward = paid.log_factors[period] - valued.log_factors[valuation] if length > 0 else 0.0
            terms[0, k] = math.exp(bridge.log_growth[period] + forward - unpaid**2 * valued.variances[valuation] / 2)
            terms[1, k], terms[2, k], terms[3, k] = -unpaid, bridge.from_left[period], bridge.from_right[period]
            for variable in range(3):
                centre[variable] += terms[1 + variable, k] / (stop - first)
        for k in range(first, stop):
            scale, u, v, w = terms[0, k], terms[1, k] - centre[0], terms[2, k] - centre[1], terms[3, k] - centre[2]
            deviation, angle = bridge.deviation[coupons[k]], bridge.angle[coupons[k]]
            linear = u, v, w, deviation * math.cos(angle), deviation * math.sin(angle)
            for row, term in enumerate((*linear, u * u / 2, u * v, u * w, v * v / 2, v * w, w * w / 2)):
                terms[1 + row, k] = scale * term
        place[0], place[1], place[2], place[3] = valuation, rows[valuation], bridge.left[leader], bridge.right[leader]
        place[4], place[5] = bridge.spare[leader], bridge.spare[leader] + 1
        place[6] = (abs(centre[0]) + abs(centre[1]) + abs(centre[2])) * reaches[valuation] < SMALL_EXPONENT
    return places, centres, edges[:count], coupons, terms
