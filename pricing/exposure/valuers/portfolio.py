"""Many trades, valued together on common paths, and the work of that, which is counted before any table is built."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from pricing.exposure.dates import PROBE_STEP, TOLERANCE, Delays, Valuations, first_after, first_from, merged, runs
from pricing.exposure.pools import PathBatches, PoolPass, ValueWeights
from pricing.exposure.scenarios.economy import Economy
from pricing.exposure.scenarios.paths import SPARE_ROWS
from pricing.exposure.valuers.cds_book import CdsBook
from pricing.exposure.valuers.compounded import flows_valuer
from pricing.exposure.valuers.series import MAX_TERMS
from pricing.exposure.valuers.trades import BookedTrades, Flows, Valuer, ValuerSize, total_values
from pricing.numerics.arrays import Floats, Integers, floats, integers
from pricing.numerics.lazy import cached_property

_SLICE_ENTRIES, _SLICE_NUMBERS = 4e6, 1.25e7


class TradeAlone(NamedTuple):
    """One trade's values at the nodes, and at the delays that pass any of its payments."""

    values: Floats
    changed: Integers
    delayed: Floats
    option_spread: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Probes:
    """Valuations that are each on a date of their own, so that its states can move with no change to any past fixing.

    Paths on these `dates` are the rows `sources` of the paths that were drawn. The valuations' own are `rows`.
    """

    valuations: Valuations
    dates: Floats
    sources: Integers
    rows: Integers

    @classmethod
    def at(cls, valuations: Valuations, drawn: Floats) -> "Probes":
        """One that is just before a payment is just before that day's fixings too, since they change its risk.

        A copy on each side keeps a probe's move out of the integral of the rate.
        """
        owners, places = runs(np.bincount(first_from(drawn, valuations.times)))
        is_before = (valuations.paid_until < valuations.times - TOLERANCE) & (owners > 0) & (places == 0)
        times = drawn[owners] + PROBE_STEP * np.where(is_before, -1, 1 + places)
        dates = merged(drawn, times, times + PROBE_STEP, times - PROBE_STEP)
        sources = np.append(first_after(drawn, dates + 2 * PROBE_STEP) - 1, drawn.size + np.arange(SPARE_ROWS))
        return cls(
            Valuations(times, np.minimum(valuations.paid_until, times)), dates, sources, first_from(dates, times)
        )


class TradesValuer:
    """Values trades in one economy, on paths with these `dates`. Values are (valuations, paths).

    A `side` numbers one list of `valuations`: the close-outs, and then any margin calls. Tables are built on first use,
    and each currency's linear flows are valued in so many `slices` by time, so that no table takes long to build.
    """

    def __init__(
        self, trades: BookedTrades, economy: Economy, dates: Floats, valuations: Sequence[Valuations], slices: list[int]
    ) -> None:
        trades = trades.in_economy(economy)
        self.trades, self.economy, self.dates, self._valuations = trades, economy, dates, valuations
        self._slices = sliced = cache(lambda: _in_slices(trades.linear_flows, slices))
        pricer = cache(lambda number: trades.rights[number].pricer(trades.flows_of(number), economy, dates))
        self._of_slice = cache(lambda side, index: flows_valuer(sliced()[index], economy, valuations[side], dates))
        self._of_right = cache(lambda side, number: pricer(number).valuer(valuations[side]))
        of_right = self._of_right  # A closure over `self` would keep its tables until a search for cycles.
        self._parts: Callable[[int, int], Sequence[Valuer]] = lambda side, number: [of_right(side, number)]
        self.probed = cache(lambda probes: TradesValuer(trades, economy, probes.dates, [probes.valuations], slices))
        self.right_value = cache(lambda number: pricer(number).present_value())

    @cached_property
    def present_values(self) -> Floats:
        values = self.trades.flow_values(self.economy)
        for number in self.trades.rights:
            values[number - self.trades.numbers.start] = self.right_value(number)
        return values

    @cached_property
    def cds(self) -> CdsBook:
        """Its CDS, which can be valued only beside their names' paths."""
        return CdsBook(self.trades, self.economy, self.dates, self._valuations)

    def valuers(self, side: int) -> Iterator[Valuer]:
        """Yield each slice's and each right's, which are built as they are first reached."""
        yield from (self._of_slice(side, index) for index in range(len(self._slices())))
        for number in self.trades.rights:
            yield from self._parts(side, number)

    @property
    def smoothed(self) -> "TradesValuer":
        """The same trades, with any exercise that changes them spread over a narrow band: see `smoothing`."""
        return self._smoothed if self.trades.rights else self

    @cached_property
    def _smoothed(self) -> "TradesValuer":
        of_right, probed, smooth = self._of_right, self.probed, copy(self)

        def parts(side: int, number: int) -> Sequence[Valuer]:
            valuer = of_right(side, number)
            return valuer.smoothed() if hasattr(valuer, "smoothed") else [valuer]

        smooth._parts, smooth.probed = cache(parts), cache(lambda probes: probed(probes).smoothed)
        return smooth

    def values(self, side: int, states: Floats) -> Floats:
        valuers = list(self.valuers(side))  # Tables are quicker to build before the paths fill the processor's cache.
        return total_values(valuers, states, self._valuations[side].times.size)

    def alone(self, side: int, number: int, states: Floats, delays: Delays) -> TradeAlone:
        trades, valuations = self.trades, self._valuations[side]
        if number in trades.rights:
            valuers = [self._of_right(side, number)]
        else:
            each = trades.flows_of(number).by_currency()
            valuers = [flows_valuer(flows, self.economy, valuations, self.dates) for flows in each]
        values = total_values(valuers, states, valuations.times.size)
        # Most delays pass none of one trade's payments.
        payments, paid_until = np.sort(trades.payment_times(number)), valuations.paid_until[delays.valuations]
        first, last = (first_after(payments, paid_until + end(delays.years, 1, initial=0)) for end in (np.min, np.max))
        changed = np.flatnonzero(first < last)
        delayed = values[delays.valuations[changed]]
        for valuer in valuers if changed.size else ():
            valuer.add_changes(states, delays.only(changed), delayed)
        delayed = of_sign(delayed, trades.signs[number - trades.numbers.start])
        return TradeAlone(values, changed, delayed, self._option_spread(number))

    @cached_property
    def option_spreads(self) -> Floats:
        """The largest of its rights', at each close-out."""
        return reduce(np.maximum, map(self._option_spread, self.trades.rights), np.zeros(1))

    def _option_spread(self, number: int) -> Floats | float:
        right = self.trades.rights.get(number)
        return right.spread(self.trades.flows_of(number), self.economy, self._valuations[0].times) if right else 0.0

    def weighted(
        self, side: int, states: Floats, weights: ValueWeights, batches: PathBatches, wanted: PoolPass
    ) -> Floats:
        """Return (batches, trades): the mean over paths of values and their changes, times their weights."""
        numbers = self.trades.numbers
        totals = np.zeros((len(batches), len(numbers)))
        for index in range(len(self._slices()))[wanted.allocated]:
            trades, parts = self._of_slice(side, index).weighted(states, weights, batches)
            totals[:, trades - numbers.start] += parts
        for number in self.trades.rights if wanted.main else ():
            values, changed, delayed, _ = self.alone(side, number, states, weights.delays)
            changes = delayed - values[weights.delays.valuations[changed]]
            sums = np.einsum("vp,vp->p", weights.values, values)
            sums += np.einsum("vp,vp->p", weights.changes[changed], changes)
            totals[:, number - numbers.start] = batches.means(sums)
        return totals


def _in_slices(linear: Flows, counts: list[int]) -> list[Flows]:
    found = []
    for flows in linear.by_currency():
        count = min(counts[flows.currency], flows.trades.size)
        each = np.array_split(np.argsort(flows.payments), count) if count > 1 else []
        found += [flows.where(np.sort(rows)) for rows in each] or [flows]
    return found


def of_sign(delayed: Floats, sign: float) -> Floats:
    """A payment that a delay takes out is approximate, and must not carry a value past zero that cannot pass it."""
    return sign * np.maximum(sign * delayed, 0.0) if sign else delayed


class TradeSizes(NamedTuple):
    """The size of each slice of the `linear` flows, and of each right. `slices` counts each currency's."""

    slices: list[int]
    linear: list[ValuerSize]
    rights: list[ValuerSize]

    @classmethod
    def of(cls, trades: BookedTrades, economy: Economy, times: Floats, dates: Floats, stride: int) -> "TradeSizes":
        """They are valued at `times`, on paths with these `dates`. Fixings are bridged between every `stride` dates."""
        slices, linear = [1] * len(economy.rates), list[ValuerSize]()
        for flows in trades.linear_flows.by_currency():
            size = _linear_size(flows, economy, times, dates, stride)
            count = math.ceil(max(size.entries / _SLICE_ENTRIES, size.passing / _SLICE_NUMBERS))
            slices[flows.currency] = count
            linear += [ValuerSize(1, *(own / count for own in size[1:]))] * count
        rights = [right.size(trades.flows_of(number), economy, times) for number, right in trades.rights.items()]
        return cls(slices, linear, rights)


def total_size(sizes: Sequence[ValuerSize], copies: float = 1.0) -> ValuerSize:
    return ValuerSize(*(copies * floats(sizes).reshape(-1, len(ValuerSize._fields)).sum(axis=0)).tolist())


def _linear_size(flows: Flows, economy: Economy, times: Floats, dates: Floats, stride: int) -> ValuerSize:
    currency, floating, maturities = flows.currency, flows.floating, np.unique(flows.payments)
    # One sort finds the distinct periods, near enough: by fixing, with the length in months in the low digits.
    fixings = flows.fixings[floating]
    periods = integers(fixings * 2**32) * 16 + integers(12 * (flows.payments[floating] - fixings) + 0.5)
    periods.sort()  # Quicker than `np.unique`, which hashes whole numbers.
    ticks, months = np.divmod(periods[np.diff(periods, prepend=-1) > 0], 16)
    fixings = ticks / 2**32
    spans = first_from(times, fixings + months / 12) - first_from(times, fixings)
    # Coupons that are fixed between the same two dates share their terms on a path.
    longest = np.zeros(dates.size + 1, np.int64)
    np.maximum.at(longest, first_from(dates, fixings) // stride, spans)
    loadings = economy.rates[currency].loading((maturities[-1] - times).clip(0))
    bands = np.minimum(np.ceil(loadings * economy.state_reach(currency, times) / 4), maturities.size).sum()
    coupons, groups = spans.sum(), longest.sum()
    return ValuerSize(
        entries=100 * bands + first_from(times, maturities).sum() / 5 + 2.5 * (coupons + flows.trades.size),
        kept=MAX_TERMS * bands + 17.5 * groups + 10 * flows.trades.size,
        passing=32.5 * coupons + MAX_TERMS * maturities.size,
        terms=1.25 * bands + groups,
        pool_terms=0,
    )
