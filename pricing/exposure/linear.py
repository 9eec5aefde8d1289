"""The value of any number of flows in one currency, at a cost per path that does not grow with their number.

Bonds of similar loading b are summed as e^(-cx) times a power series in x, with c in the middle of their loadings.
Fixed but unpaid coupons also depend on the state at their fixing, which is bridged between the simulated dates on
either side. Those that share these dates are summed as an exponential times a quadratic in the three states.
What the bridge leaves open is drawn from two spare normals, with each fixing's own variance.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.exposure.batches import Batches
from pricing.exposure.dates import TOLERANCE, Valuations, first_after, first_from, runs
from pricing.exposure.economy import Economy
from pricing.exposure.paths import SPARE_ROWS
from pricing.exposure.trades import Flows
from pricing.numerics.arrays import Floats, Integers, floats, integers
from pricing.numerics.elementary import exp, mean_decay
from pricing.numerics.jit import inline, kernel, reduction

# The widest |(c - b) x| of one series, and the widest for which each multiple of four terms is good to 1e-10.
_MAX_SPAN, MAX_TERMS = 2.0, 20
_SPANS = [(3e-11 * math.factorial(terms)) ** (1 / terms) for terms in range(4, MAX_TERMS, 4)]
_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
# Two fixings in one interval are correlated by the cosine of this times their distance, much as a bridge's are.
_TURN = 2.2
_SMALL_EXPONENT = 0.25
_TILE = 512


class _Bands(NamedTuple):
    """Runs of bonds, each with a series in x over its reach.

    `places` is (valuation, its date, terms, first bond, end of the bonds). `shapes` is (centre, reach, time, the log
    of today's discount factor to it, the state's variance, mean reversion).
    """

    places: Integers
    shapes: Floats


class _Groups(NamedTuple):
    """Runs of `coupons` from each of `firsts`.

    `places` is the valuation; rows of the states, for its date, the two dates about the fixing and two spare normals;
    and whether the exponent is small.
    """

    places: Integers
    centres: Floats
    firsts: Integers
    coupons: Integers
    terms: Floats


class LinearValuer:
    """Values are in the base currency, unless `local`."""

    def __init__(
        self, flows: Flows, economy: Economy, valuations: Valuations, dates: Floats, *, local: bool = False
    ) -> None:
        self._flows, self._valuations, self._dates = flows, valuations, dates
        self._currency = currency = int(flows.currencies[0])
        self._model, self._rows = economy.rates[currency], first_from(dates, valuations.times)
        self._fx = -1 if local or not currency else economy.asset_factor(currency - 1)
        self._reaches = np.maximum(economy.state_reach(currency, valuations.times), 1e-30)

        self._times, amounts, paid = flows.as_bonds()
        self._log_factors = -self._model.discount.integral(self._times)
        self._bands = self._band_bonds()
        self._moments = _moments(self._times, self._log_factors, amounts, *self._bands)
        self._withheld = np.zeros(self._rows.size)
        if valuations.withholds:
            self._withheld = floats([paid[first:last].sum() for first, last in self._withheld_bonds()])

        self._payments = np.searchsorted(self._times, flows.payments)
        self._fixings = np.searchsorted(self._times, flows.fixings[floating := flows.floating])
        pairs = self._fixings * self._times.size + self._payments[floating]
        self._periods, self._period_of = np.unique(pairs, return_inverse=True)
        groups = self._group_coupons()
        notionals = np.bincount(self._period_of, flows.amounts[floating])[groups.coupons]
        quadratics = floats(np.add.reduceat(groups.terms * notionals, groups.firsts, axis=1).T)
        self._coupons = groups.places, groups.centres, quadratics

    def add_values(self, states: Floats, values: Floats) -> None:
        _add_bonds(states, self._currency, self._fx, *self._bands, self._moments, values)
        _add_coupons(states, self._currency, self._fx, *self._coupons, values)
        for valuation in np.flatnonzero(self._withheld):
            values[valuation] += self._withheld[valuation] * np.exp(self._log_fx(states, self._rows[valuation]))

    def values(self, states: Floats) -> Floats:
        values = np.zeros((self._rows.size, states.shape[2]))
        self.add_values(states, values)
        return values

    def weighted(self, states: Floats, weights: Floats, batches: Batches) -> tuple[Integers, Floats]:
        """Return the trades, and the mean over paths of each one's values times `weights`, summed over valuations.

        It runs the valuation backwards: from paths to series, to a price for each unit flow, and to trades.
        """
        bonds, paid = np.zeros((2, len(batches), self._times.size))
        x = states[:, self._currency]
        for (valuation, row, count, first, last), shape in zip(*self._bands, strict=True):
            powers, scaled = np.empty((count, x.shape[1])), x[row] / shape[1]
            powers[0] = weights[valuation] * np.exp(self._log_fx(states, row) - shape[0] * x[row])
            for power in range(1, count):
                np.multiply(powers[power - 1], scaled, out=powers[power])
            series = _series(self._times[first:last], self._log_factors[first:last], shape, count)
            bonds[:, first:last] += batches.means(powers) @ series
        for valuation, (first, last) in enumerate(self._withheld_bonds()):
            if first < last:
                converted = weights[valuation] * np.exp(self._log_fx(states, self._rows[valuation]))
                paid[:, first:last] += batches.means(converted)[:, None]

        groups, periods = self._group_coupons(), np.zeros((len(batches), self._periods.size))
        lasts = np.append(groups.firsts, groups.coupons.size)[1:]
        for (valuation, *rows, _), centre, first, last in zip(*groups[:3], lasts, strict=True):
            scale = weights[valuation] * np.exp(self._log_fx(states, rows[0]) + centre @ x[rows[:3]])
            sums = batches.means(_monomials(scale, x[rows]))
            periods[:, groups.coupons[first:last]] += sums @ groups.terms[:, first:last]

        flows, floating = self._flows, self._flows.floating
        trades, owners = np.unique(flows.trades, return_inverse=True)
        totals = np.empty((len(batches), trades.size))
        for batch in range(len(batches)):
            prices = (bonds[batch] + paid[batch])[self._payments]
            prices[floating] = bonds[batch, self._fixings] + periods[batch, self._period_of] - prices[floating]
            totals[batch] = np.bincount(owners, prices * flows.amounts)
        return trades, totals

    def _log_fx(self, states: Floats, row: int) -> Floats | float:
        return states[row, self._fx] if self._fx >= 0 else 0.0

    def _withheld_bonds(self) -> Integers:
        return np.column_stack([first_after(self._times, times) for times in self._valuations[::-1]])

    def _band_bonds(self) -> _Bands:
        model, times, maturities, reaches = self._model, self._valuations.times, self._times, self._reaches
        firsts = first_after(maturities, times)
        lowest, highest = (model.loading(maturities[k] - times) for k in (firsts.clip(max=maturities.size - 1), -1))
        counts = integers(np.ceil((highest - lowest) * reaches / (2 * _MAX_SPAN)).clip(1) * (firsts < maturities.size))
        valuations, bands = runs(counts)
        starts = firsts[valuations]
        for valuation in np.flatnonzero(counts > 1):
            edges = np.linspace(lowest[valuation], highest[valuation], counts[valuation], endpoint=False)[1:]
            loadings = model.loading(maturities[firsts[valuation] :] - times[valuation])
            starts[(valuations == valuation) & (bands > 0)] += np.searchsorted(loadings, edges)
        stops = np.where(bands == counts[valuations] - 1, maturities.size, np.roll(starts, -1))
        valuations, starts, stops = (column[starts < stops] for column in (valuations, starts, stops))
        low, high = (model.loading(maturities[k] - times[valuations]) for k in (starts, stops - 1))
        times, reaches = times[valuations], reaches[valuations]
        terms = 4 + 4 * np.searchsorted(_SPANS, (high - low) / 2 * reaches)
        market = -model.discount.integral(times), model.variance(times), np.full(times.size, model.mean_reversion)
        places = np.column_stack([valuations, self._rows[valuations], terms, starts, stops])
        return _Bands(places, np.column_stack([(low + high) / 2, reaches, times, *market]))

    def _group_coupons(self) -> _Groups:
        model, dates, (times, paid_until) = self._model, self._dates, self._valuations
        fixings, payments = (self._times[places] for places in np.divmod(self._periods, self._times.size))
        right = first_from(dates, fixings).clip(max=dates.size - 1)
        left = (right - 1).clip(0)
        since, whole = (fixings - dates[left]).clip(0), dates[right] - dates[left]
        variances, means = model.variance(dates), model.mean(dates)
        decayed, wholly_decayed = model.decay(since), model.decay(whole)
        to_fixing = (model.variance(fixings) - variances[left] * decayed**2).clip(0)
        to_right = variances[right] - variances[left] * wholly_decayed**2
        from_right = to_fixing * model.decay((whole - since).clip(0)) / np.where(to_right > 1e-18, to_right, np.inf)
        from_left = decayed - from_right * wholly_decayed
        offset = model.mean(fixings) - from_left * means[left] - from_right * means[right]
        log_bond, loading = model.bonds(fixings, payments)
        deviation = loading * np.sqrt((to_fixing - from_right**2 * to_right).clip(0))
        log_growth, angle = loading * offset + deviation**2 / 2 - log_bond, _TURN * since / np.maximum(whole, TOLERANCE)

        opened = first_from(times, fixings)
        coupons, later = runs((first_from(paid_until, payments) - opened).clip(0))
        keys = (opened[coupons] + later) * dates.size + right[coupons]
        order = np.argsort(keys, kind="stable")
        coupons, valuations = coupons[order], keys[order] // dates.size
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sizes = np.diff(firsts, append=coupons.size)

        log_unpaid, unpaid = model.bonds(times[valuations], np.maximum(payments[coupons], times[valuations]))
        exponents = np.stack([-unpaid, (loading * from_left)[coupons], (loading * from_right)[coupons]])
        centres = np.add.reduceat(exponents, firsts, axis=1) / sizes
        spare = [(deviation * wave(angle))[coupons] for wave in (np.cos, np.sin)]
        variables = np.vstack([exponents - np.repeat(centres, sizes, axis=1), *spare])
        terms = _monomials(np.exp(log_growth[coupons] + log_unpaid), variables)
        terms[[6 + k for k, (i, j) in enumerate(_PAIRS) if i == j]] /= 2
        leaders, valuations = coupons[firsts], valuations[firsts]
        small = np.abs(centres).sum(axis=0) * self._reaches[valuations] < _SMALL_EXPONENT
        spare_row = dates.size + 2 * right[leaders] % SPARE_ROWS
        places = np.column_stack(
            [valuations, self._rows[valuations], left[leaders], right[leaders], spare_row, spare_row + 1, small]
        )
        return _Groups(places, floats(centres.T), firsts, coupons, terms)


def _monomials(scale: Floats, variables: Floats) -> Floats:
    """Return `scale` times 1, each of five variables, and each product of two of the first three."""
    monomials = np.empty((6 + len(_PAIRS), scale.size))
    monomials[0], monomials[1:6] = scale, scale * variables
    for row, (i, j) in enumerate(_PAIRS, start=6):
        np.multiply(monomials[1 + i], variables[j], out=monomials[row])
    return monomials


@kernel
def _series(maturities: Floats, log_factors: Floats, shape: Floats, count: int) -> Floats:
    """Return (terms, bonds): the series of a unit of each bond of a band."""
    centre, reach, time, log_factor, variance, mean_reversion = shape
    terms, gaps = np.empty((count, maturities.size)), np.empty(maturities.size)
    for k in range(maturities.size):
        length = maturities[k] - time
        loading = length * mean_decay(mean_reversion * length, exp(-mean_reversion * length))
        terms[0, k] = exp(log_factors[k] - log_factor - loading * loading * variance / 2)
        gaps[k] = (centre - loading) * reach
    for power in range(1, count):
        lower, higher, inverse = terms[power - 1], terms[power], 1 / power
        for k in range(maturities.size):
            higher[k] = lower[k] * gaps[k] * inverse
    return terms


@reduction
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(left.size):
        total += left[k] * right[k]
    return total


@kernel
def _moments(maturities: Floats, log_factors: Floats, amounts: Floats, places: Integers, shapes: Floats) -> Floats:
    moments = np.zeros((len(places), MAX_TERMS))
    for band in range(len(places)):
        count, first, last = places[band, 2], places[band, 3], places[band, 4]
        series = _series(maturities[first:last], log_factors[first:last], shapes[band], count)
        for power in range(count):
            moments[band, power] = _dot(series[power], amounts[first:last])
    return moments


@kernel
def _add_bonds(
    states: Floats, factor: int, fx: int, places: Integers, shapes: Floats, moments: Floats, values: Floats
) -> None:
    series, converts = np.empty(_TILE), 1.0 if fx >= 0 else 0.0
    for band in range(len(places)):
        valuation, row, centre, scale = places[band, 0], places[band, 1], shapes[band, 0], 1 / shapes[band, 1]
        for tile in range(0, states.shape[2], _TILE):
            x, log_fx = states[row, factor, tile : tile + _TILE], states[row, fx, tile:]
            series[:] = 0.0
            for power in range(places[band, 2] - 4, -1, -4):
                m = moments[band, power:]
                m0, m1, m2, m3 = m[0], m[1], m[2], m[3]
                for p in range(x.size):
                    u = x[p] * scale
                    series[p] = (((series[p] * u + m3) * u + m2) * u + m1) * u + m0
            target = values[valuation, tile:]
            for p in range(x.size):
                target[p] += series[p] * exp(converts * log_fx[p] - centre * x[p])


@inline
def _small_exp(x: float) -> float:
    """Good to 1e-9 within ±_SMALL_EXPONENT, and several times cheaper."""
    return 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))))))


@kernel
def _add_coupons(
    states: Floats, factor: int, fx: int, places: Integers, centres: Floats, quadratics: Floats, values: Floats
) -> None:
    converts = 1.0 if fx >= 0 else 0.0
    for group in range(len(places)):
        place, c, q = places[group], centres[group], quadratics[group]
        now, earlier, later = states[place[1], factor], states[place[2], factor], states[place[3], factor]
        spare, other_spare, log_fx = states[place[4], factor], states[place[5], factor], states[place[1], fx]
        cu, cv, cw, q1, qu, qv, qw, qs, qo = c[0], c[1], c[2], q[0], q[1], q[2], q[3], q[4], q[5]
        quu, quv, quw, qvv, qvw, qww = q[6], q[7], q[8], q[9], q[10], q[11]
        target, small = values[place[0]], fx < 0 and place[6]
        for p in range(target.size):
            u, v, w = now[p], earlier[p], later[p]
            quadratic = q1 + u * (qu + quu * u + quv * v + quw * w) + v * (qv + qvv * v + qvw * w) + w * (qw + qww * w)
            quadratic += qs * spare[p] + qo * other_spare[p]
            exponent = cu * u + cv * v + cw * w
            target[p] += quadratic * (_small_exp(exponent) if small else exp(converts * log_fx[p] + exponent))
