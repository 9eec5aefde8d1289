"""The value of any number of flows in one currency, at a cost per path that does not grow with their number.

Bonds of similar loading b are summed as e^(-cx) times a power series in x, with c in the middle of their loadings,
or 0 if they are all small.
Fixed but unpaid coupons also depend on the state at their fixing, which is bridged between the simulated dates on
either side. Those that share these dates are summed as an exponential times a quadratic in the three states.
What the bridge leaves open is drawn from two spare normals, with each fixing's own variance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.exposure.dates import PROBE_STEP, TOLERANCE, Delays, Valuations, first_after, first_from
from pricing.exposure.pools import PathBatches, ValueWeights
from pricing.exposure.scenarios.adjoints import ModelAdjoints, Parameter, PathAdjoints
from pricing.exposure.scenarios.economy import Economy
from pricing.exposure.scenarios.paths import SPARE_ROWS
from pricing.exposure.scenarios.rates import HullWhite
from pricing.exposure.valuers.linear_tables import (
    Bands,
    Bridge,
    Groups,
    Moments,
    band_bonds,
    bridge_fixings,
    group_coupons,
)
from pricing.exposure.valuers.payments import NO_ENDS, Payments, PaymentTable
from pricing.exposure.valuers.series import add_flows, band_moments
from pricing.exposure.valuers.series_adjoints import NO_ADJOINTS, price_bonds, price_coupons
from pricing.exposure.valuers.trades import Flows, total_values
from pricing.numerics.arrays import Floats, Integers, floats
from pricing.numerics.lazy import cached_property

_BRIDGE_DATES = 400
_PROBED_YEARS = 0.25  # An initial margin moves even today's state, by up to what it can do in this time.


def bridge_stride(dates: Floats) -> int:
    """Fixings are bridged between every so many dates, since each bridge costs as much as a bond while it is open."""
    return max(dates.size // _BRIDGE_DATES, 1)


class _Prices(NamedTuple):
    """Weighted sums of the values of units, with a row for each run of paths.

    `bonds`, `withheld` and `delayed` are by time; `entries` by the `coupons` of the groups; and `delayed_periods` by
    period. `bands` has each band's value and its curvature, and `delays` the change over each delay.
    """

    bonds: Floats
    withheld: Floats
    delayed: Floats
    coupons: Integers
    entries: Floats
    delayed_periods: Floats
    bands: Floats
    delays: Floats


def _moments(model: HullWhite, times: Floats) -> Floats:
    """Return a row for each field of `Moments`."""
    return floats([times, -model.discount.integral(times), model.variance(times), model.mean(times)])


class LinearValuer:
    """Values are in the base currency, unless `local`."""

    def __init__(
        self, flows: Flows, economy: Economy, valuations: Valuations, dates: Floats, *, local: bool = False
    ) -> None:
        self._flows, self._valuations, self._dates = flows, valuations, dates
        self._currency = currency = flows.currency
        self._model, self._rows = economy.rates[currency], first_from(dates, valuations.times)
        self._fx = -1 if local or not currency else economy.asset_factor(currency - 1)
        reaches = economy.state_reach(currency, np.append(valuations.times, _PROBED_YEARS))
        self._reaches = np.maximum(reaches[:-1], max(reaches[-1], 1e-30))

        self._times, self._amounts, self._paid, self._payments, self._fixings = flows.as_bonds()
        moments, ends = _moments(self._model, np.concatenate([self._times, valuations.times, dates])), self._times.size
        bonds, self._valued = moments[:, :ends], Moments(*moments[:, ends : ends + self._rows.size].copy())
        self._log_factors, self._reversion = bonds[1].copy(), float(self._model.mean_reversion)
        unpaid, firsts = (first_after(self._times, times) for times in (valuations.paid_until, valuations.times))
        self._bands = Bands(*band_bonds(self._times, firsts, self._valued, self._rows, self._reaches, self._reversion))
        self._moments = band_moments(self._times, self._log_factors, self._amounts, *self._bands)
        paid = np.concatenate([[0.0], self._paid.cumsum()])
        self._withheld_bonds, self._withheld = (unpaid, firsts), paid[firsts] - paid[unpaid]

        pairs = self._fixings * self._times.size + self._payments[floating := flows.floating]
        self._periods, self._period_of = np.unique(pairs, return_inverse=True)
        self._fixed, self._due = (Moments(*bonds.take(own, axis=1)) for own in np.divmod(self._periods, ends))
        self._notionals = np.bincount(self._period_of, flows.amounts[floating])
        self._bridge = self._bridge_fixings(Moments(*moments[:, -dates.size :]))
        groups = self._group_coupons()
        quadratics = floats(np.add.reduceat(groups.terms * self._notionals[groups.coupons], groups.firsts, axis=1).T)
        self._coupons = groups.places, groups.centres, quadratics

    def add_values(self, states: Floats, values: Floats) -> None:
        bonds = self._bands.places, self._bands.shapes, self._moments
        add_flows(states, self._currency, self._fx, self._rows, *bonds, *self._coupons, values)
        for valuation in self._withheld.nonzero()[0]:
            values[valuation] += self._withheld[valuation] * np.exp(self._log_fx(states, self._rows[valuation]))

    def values(self, states: Floats) -> Floats:
        return total_values([self], states, self._rows.size)

    def add_changes(self, states: Floats, delays: Delays, changes: Floats, ends: Floats = NO_ENDS) -> None:
        """`ends`, if given, is the time of each path's last payment."""
        self.payments.add_changes(states, delays, changes, ends)

    @cached_property
    def payments(self) -> Payments:
        """The known amounts at each time, and then each period's notional with its growth, linear about its mean."""
        model, bridge, count = self._model, self._bridge, self._times.size
        fixings, payments = self._period_times
        log_bonds, loadings = model.bonds(fixings, payments)
        growths = np.exp(loadings * model.mean(fixings) + loadings**2 * model.variance(fixings) / 2 - log_bonds)
        rows = np.column_stack([bridge.left, bridge.right])
        slopes = np.column_stack([bridge.from_left, bridge.from_right])
        levels = 1 - (slopes * model.mean(self._dates)[rows]).sum(axis=1)
        known = self._times, self._paid, np.ones(count), np.zeros((count, 2)), np.zeros((count, 2), np.int64)
        floating = payments, self._notionals, growths * levels, growths[:, None] * slopes, rows
        due = PaymentTable._make(map(np.concatenate, zip(known, floating, strict=True)))
        return Payments(due, model.discount, (self._currency, self._fx), self._valuations, self._rows)

    def weighted(self, states: Floats, weights: ValueWeights, batches: PathBatches) -> tuple[Integers, Floats]:
        """Return the trades, and the mean over paths of each one's values and changes times their weights."""
        prices = self._prices(states, weights, batches.edges, self._group_coupons(), NO_ADJOINTS)
        trades, owners = np.unique(self._flows.trades, return_inverse=True)
        totals = [np.bincount(owners, own * self._flows.amounts) for own in self._flow_prices(prices)]
        return trades, batches.from_sums(floats(totals))

    def flow_prices(self, states: Floats, weights: ValueWeights, edges: Integers) -> Floats:
        """Return (runs, flows): a unit's values and changes times their weights, summed over each run of paths."""
        return floats(list(self._flow_prices(self._prices(states, weights, edges, self._group_coupons(), NO_ADJOINTS))))

    def add_adjoints(self, states: Floats, weights: ValueWeights, adjoints: PathAdjoints) -> None:
        self._flows.add_adjoints(self.amount_adjoints(states, weights, adjoints), adjoints.model)

    def amount_adjoints(self, states: Floats, weights: ValueWeights, adjoints: PathAdjoints) -> Floats:
        """Add the adjoints at fixed amounts, and return those of the flows' amounts."""
        groups = self._group_coupons()
        prices = self._prices(states, weights, adjoints.edges, groups, adjoints.states)
        self._add_table_adjoints(prices, groups, weights.delays, adjoints.model)
        return floats(list(self._flow_prices(prices)))

    def _prices(
        self, states: Floats, weights: ValueWeights, edges: Integers, groups: Groups, adjoints: Floats
    ) -> _Prices:
        """Run the valuation backwards: from paths to series, and to a price for each unit."""
        factors, count = (self._currency, self._fx), self._times.size
        units, firsts = (self._moments, self._times, self._log_factors), np.append(groups.firsts, groups.coupons.size)
        bonds, bands = price_bonds(states, *factors, *self._bands, *units, weights.values, edges, adjoints)
        coupons = *self._coupons, firsts, groups.terms
        entries = price_coupons(states, self._currency, self._fx, *coupons, weights.values, edges, adjoints)
        if weights.delays.valuations.size:
            delayed, delays = self.payments.weighted(states, weights.delays, weights.changes, edges, adjoints)
        else:
            delayed, delays = np.zeros((len(bonds), count + self._periods.size)), np.zeros((len(bonds), 0))
        withheld = np.zeros(bonds.shape)
        for valuation, (first, last) in enumerate(zip(*self._withheld_bonds, strict=True)):
            if first < last:
                converted = weights.values[valuation] * np.exp(self._log_fx(states, self._rows[valuation]))
                withheld[:, first:last] += np.add.reduceat(converted, edges[:-1])[:, None]
                if adjoints.size and self._fx >= 0:
                    adjoints[self._rows[valuation], self._fx] += self._withheld[valuation] * converted
        return _Prices(bonds, withheld, delayed[:, :count], groups.coupons, entries, delayed[:, count:], bands, delays)

    def _flow_prices(self, prices: _Prices) -> Iterator[Floats]:
        """One run of paths at a time, since a book can have millions of flows."""
        floating, paid = self._flows.floating, prices.bonds + prices.withheld + prices.delayed
        for run, periods in enumerate(prices.delayed_periods):
            periods = periods + np.bincount(prices.coupons, prices.entries[run], periods.size)
            own = paid[run, self._payments]
            own[floating] = prices.bonds[run, self._fixings] + periods[self._period_of] - own[floating]
            yield own

    def _add_table_adjoints(self, prices: _Prices, groups: Groups, delays: Delays, model: ModelAdjoints) -> None:
        """How a bridged fixing's own small variance moves with the volatility is left out."""
        currency, times, (fixings, payments) = self._currency, self._valuations.times, self._period_times
        discount, band_times = Parameter("discount", currency), times[self._bands.places[:, 0]]
        model.add_log_factors(discount, self._times, prices.bonds * self._amounts + prices.delayed * self._paid)
        model.add_log_factors(discount, band_times, -prices.bands[0])
        model.add_variances(currency, band_times, -prices.bands[1] / 2)

        entries = prices.entries * self._notionals[groups.coupons]
        seen = np.repeat(times[groups.places[:, 0]], np.diff(groups.firsts, append=groups.coupons.size))
        model.add_bonds(currency, seen, np.maximum(payments[groups.coupons], seen), entries)
        delayed = prices.delayed_periods * self._notionals
        growths = delayed + floats([np.bincount(groups.coupons, own, fixings.size) for own in entries])
        model.add_bonds(currency, fixings, payments, -growths)
        model.add_variances(currency, fixings, delayed * self._model.loading(payments - fixings) ** 2 / 2)
        model.add_log_factors(discount, payments, delayed)
        model.add_log_factors(discount, times[delays.valuations], -prices.delays)

    def _log_fx(self, states: Floats, row: int) -> Floats | float:
        return states[row, self._fx] if self._fx >= 0 else 0.0

    @property
    def _period_times(self) -> list[Floats]:
        """Each period's fixing, and its payment."""
        return [self._fixed.times, self._due.times]

    def _bridge_fixings(self, dated: Moments) -> Bridge:
        rows = np.concatenate([[True], self._dates[1:] - self._dates[:-1] > 1.5 * PROBE_STEP]).nonzero()[0]
        dates, fixings = self._dates[rows], self._fixed.times
        right = np.minimum(first_from(dates, fixings), dates.size - 1)
        exact = (np.abs(dates[right] - fixings) <= TOLERANCE) | (fixings > dates[-1])
        stride = 1 if exact.all() else bridge_stride(dates)
        intervals = -(-right // stride)
        left, right = (rows.take((intervals - side) * stride, mode="clip") for side in (1, 0))
        growths = bridge_fixings(left, right, dated, self._fixed, self._due, self._reversion)
        return Bridge(self._dates.size + 2 * intervals % SPARE_ROWS, left, right, *growths)

    def _group_coupons(self) -> Groups:
        (times, paid_until), valued = self._valuations, (self._valued, self._rows, self._reaches)
        opened, closed = first_from(times, self._fixed.times), first_from(paid_until, self._due.times)
        return Groups(*group_coupons(opened, closed, self._bridge, self._due, *valued, self._reversion))
