"""What is already known of floating coupons and of resetting notionals.

A fixing is looked up on its own day, and an older one never stands in for it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pricing.errors import FieldPath, InvalidInput, placed
from pricing.exposure.dates import TOLERANCE
from pricing.exposure.products.periods import CouponLeg, LegPeriods, days_of
from pricing.exposure.products.product import TradeMarket
from pricing.exposure.scenarios.economy import NO_INDEX, FixingHistory
from pricing.market.dates import DAY_COUNTS, DAYS_A_YEAR, to_date
from pricing.market.timeline import Timeline
from pricing.numerics.arrays import Floats, Integers, integers

_NO_HISTORY = FixingHistory(np.empty(0, np.int64), np.empty(0))
_NEAR_DAYS = 40  # No fixing is further from its period's start.
_SAME_RATE = 1e-5  # Rates are published to five decimals, or more.


@dataclass(frozen=True, eq=False)
class Seasoning:
    """The periods of many legs. `owners` has each one's leg, whose `terms` are the numbers of a `CouponLeg`."""

    periods: LegPeriods
    owners: Integers
    terms: Mapping[str, Floats]
    market: TradeMarket
    places: Sequence[FieldPath]

    def fill(self) -> None:
        """Write what each floating period has earned. A leg's own `past_fixing` is for the last that has started."""
        starts, ends, _, accruals, _, opens, earned, live = self.periods
        near = np.flatnonzero(live & (starts < _NEAR_DAYS / DAYS_A_YEAR))
        rows = near[self._column("floating", near) > 0]
        legs, started = self.owners[rows], starts[rows] < -TOLERANCE
        is_current = started.copy()
        is_current[started] = np.diff(legs[started], append=-1) != 0
        rates, compounded = self._column("past_fixing", rows), self._column("compounded", rows) > 0
        given = is_current & ~np.isnan(rates)
        unused = ~np.isnan(self.terms["past_fixing"])
        unused[legs[given]] = False
        for leg in np.flatnonzero(unused).tolist():
            detail = "This is not used: no unpaid coupon was fixed before today, and today's comes from the curve."
            self.market.review.warn(detail, *self.places[leg], "past_fixing")

        found, until, missing = np.full(rows.size, np.nan), ends[rows], np.zeros(rows.size, np.int64)
        needed = started.copy()
        if self.market.timeline.today is not None:
            kinds = np.column_stack([self._column(name, rows) for name in ("currency", "projection", "compounded")])
            for kind in np.unique(kinds, axis=0):
                own = (kinds == kind).all(axis=1)
                _, history = self._history(rows[own][0])
                found[own], until[own], missing[own] = self._looked_up(rows[own], history, compounded=bool(kind[2]))
                # The next coupon of a running leg can have been fixed, although its period has not begun.
                is_running = self._column("start", rows[own]) < -TOLERANCE
                needed[own] |= is_running & (missing[own] < self.market.timeline.today) & bool(history.days.size)
        for k in np.flatnonzero(needed & ~given & np.isnan(found)):
            raise self._refusal(rows[k], int(missing[k]), is_current=bool(is_current[k]))

        lengths = np.maximum(ends[rows] - starts[rows], TOLERANCE)
        listed = found / np.maximum(accruals[rows] * (until - starts[rows]) / lengths, TOLERANCE)
        # A first period can be a stub, with a rate of its own. Any later one shows whether the leg's rate is stale.
        is_later = compounded | (self.owners[rows - 1] == legs) & (rows > 0)
        for k in np.flatnonzero(given & is_later & (np.abs(listed - rates) > _SAME_RATE)):
            detail = f"`past_fixings` gives {listed[k]:.6g} for the current period. This one is stale, so leave it out"
            raise InvalidInput(detail, *self.places[legs[k]], "past_fixing", code="stale_fixing")
        until = np.where(given & compounded, np.minimum(ends[rows], 0.0), until)
        found = np.where(given, rates * accruals[rows] * ((until - starts[rows]) / lengths), found)
        known = ~np.isnan(found)
        earned[rows[known]], opens[rows[known]] = found[known], until[known]

    def _looked_up(
        self, rows: Integers, history: FixingHistory, *, compounded: bool
    ) -> tuple[Floats, Floats, Integers]:
        """Return what each period has earned, and by when. Where that is NaN, the last array has the missing day."""
        periods, timeline = self.periods.where(rows), self.market.timeline
        if compounded:
            is_365 = self._column("day_count", rows) == DAY_COUNTS.index("ACT/365F")
            return _compounded(history, periods, np.where(is_365, 365, 360), timeline)
        days = _fixing_days(periods.starts, integers(self._column("fixing_days", rows)), timeline)
        return _rates_on(history, days) * periods.accruals, periods.ends, days

    def _history(self, row: int) -> tuple[str, FixingHistory]:
        economy, leg = self.market.economy, self.owners[row]
        currency, index = int(self.terms["currency"][leg]), int(self.terms["projection"][leg])
        name = economy.currencies[currency] if index == NO_INDEX else economy.projections[index].name
        return name, economy.fixings.get((currency, name), _NO_HISTORY)

    def _refusal(self, row: int, day: int, *, is_current: bool) -> InvalidInput:
        (name, history), leg = self._history(row), self.owners[row]
        if self.market.timeline.today is None:
            detail = "the current floating coupon was fixed before today, so give its rate"
            if not is_current:
                detail = "two unpaid coupons were fixed before today, which needs `valuation_date` and `past_fixings`"
            return InvalidInput(detail, *self.places[leg], "past_fixing", code="missing_fixing")
        remedy = "Add it" + ", or give the current coupon's rate here" * is_current
        if history.days.size:
            remedy += ". If it was not fixed that day, check the calendar"
            remedy += "" if self.terms["compounded"][leg] else " and `fixing_days`"
        return placed(_missing(name, history, day, remedy), *self.places[leg], "past_fixing")

    def _column(self, name: str, rows: Integers) -> Floats:
        return self.terms[name][self.owners[rows]]


def reset_notionals(leg: CouponLeg, periods: LegPeriods, market: TradeMarket) -> None:
    """Write the notionals after the first: 0 unless the exchange rate has been fixed."""
    assert leg.resets
    (amount, other), later, economy, today = (
        leg.resets,
        periods.where(slice(1, None)),
        market.economy,
        market.timeline.today,
    )
    remedy = "book the swap from its last reset, with that notional"
    later.notionals[:] = 0.0
    if today is None:
        if (later.live & (later.starts < -TOLERANCE)).any():
            detail = f"its notional has been reset. Give `valuation_date` and `past_fixings`, or {remedy}"
            raise InvalidInput(detail, "notional", code="missing_fixing")
        return
    days, notionals = _fixing_days(later.starts, leg.fixing_days, market.timeline), np.full(later.starts.size, amount)
    for currency, power in ((other, 1), (leg.currency, -1)):
        if currency:
            history = economy.fixings.get((currency, name := f"fx:{economy.currencies[currency]}"), _NO_HISTORY)
            notionals *= (prices := _rates_on(history, days)) ** power
            for day in days[later.live & (days < today) & np.isnan(prices)].tolist():
                raise placed(_missing(name, history, day, f"Add it, or {remedy}"), "notional")
    later.notionals[:] = np.nan_to_num(notionals)


def _fixing_days(starts: Floats, counts: Integers | int, timeline: Timeline) -> Integers:
    """Return the day that is so many business days before each start."""
    days, closed = (own.astype("datetime64[D]") for own in (days_of(starts, timeline), timeline.holidays))
    earlier = np.busday_offset(days, np.negative(counts), "following", holidays=closed)
    return integers(np.minimum(earlier, np.busday_offset(days, 0, "preceding", holidays=closed)))


def _rates_on(history: FixingHistory, days: Integers) -> Floats:
    """Return NaN for a day that has none."""
    places = np.searchsorted(history.days, days)
    return np.where(np.append(history.days, 0)[places] == days, np.append(history.rates, np.nan)[places], np.nan)


def _compounded(
    history: FixingHistory, periods: LegPeriods, days_a_year: Integers, timeline: Timeline
) -> tuple[Floats, Floats, Integers]:
    """Each business day's rate is simple until the next. Today's is used if it is there, and is otherwise projected."""
    first, last, today = days_of(periods.starts, timeline), days_of(periods.ends, timeline), timeline.today or 0
    days = np.arange(min(first.min(), today) - _NEAR_DAYS, today + 2 * _NEAR_DAYS)
    rates, dates = _rates_on(history, days), days.astype("datetime64[D]")
    # An index can be fixed on a weekday when another of the request's centres is closed.
    is_open = np.is_busday(dates, holidays=timeline.holidays.astype("datetime64[D]"))
    is_open |= np.is_busday(dates) & ~np.isnan(rates)
    days, rates = days[is_open], rates[is_open]
    gaps = days[np.isnan(rates)]
    until = np.minimum(last, gaps[np.searchsorted(gaps, today)]).clip(first)
    missing = gaps[np.searchsorted(gaps, days[np.searchsorted(days, first, "right") - 1])]
    earned = np.full(first.size, np.nan)
    for basis in np.unique(days_a_year):
        logs = np.append(0.0, np.log1p(np.nan_to_num(rates[:-1]) * np.diff(days) / basis).cumsum())
        rows = (days_a_year == basis) & (missing >= until)
        earned[rows] = np.expm1(np.interp(until[rows], days, logs) - np.interp(first[rows], days, logs))
    return earned, (until - today) / DAYS_A_YEAR, missing


def _missing(name: str, history: FixingHistory, day: int, remedy: str) -> InvalidInput:
    """A history that stops before the day is stale."""
    if history.days.size and history.days[-1] < day:
        detail = f"`past_fixings` has {name} only up to {to_date(int(history.days[-1]))}, and this needs {to_date(day)}"
        return InvalidInput(f"{detail}. {remedy}", code="stale_fixing")
    return InvalidInput(f"`past_fixings` has no {name} for {to_date(day)}. {remedy}", code="missing_fixing")
