"""From the times of trades and revaluations, as they are written, to years."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from pricing.errors import InvalidInput, placed, require, within
from pricing.market.dates import DAYS_A_YEAR, add_months
from pricing.market.limits import MAX_AGE, MAX_YEARS, MIN_YEARS
from pricing.market.tenors import Written, is_date
from pricing.market.timeline import Timeline, refuse_two_readings
from pricing.numerics.arrays import Floats, floats

_WORDED = (str, date)  # Any other time is a number of years.


def trade_time(timeline: Timeline, when: Written, *path: str | int) -> float:
    """With dates, years that are whole months are calendar months, and any others round to whole days."""
    if isinstance(when, _WORDED):
        try:
            time = timeline.offset(when)
        except InvalidInput as error:
            raise placed(error, *path) from None
        if not -MAX_AGE <= time <= MAX_YEARS + 1:
            detail = f"must be from {MAX_AGE:g} years ago to {MAX_YEARS:g} years ahead"
            raise InvalidInput(detail, *path, code="limit_exceeded")
        return time
    if timeline.today is None:
        return float(when)
    days, months = round(when * DAYS_A_YEAR), round(12 * when)
    if abs(12 * when - months) < 1e-4 and timeline.today + days > 31:  # The table of months starts in 1970.
        days = add_months(timeline.today, months) - timeline.today
    return days / DAYS_A_YEAR


def time_beside(
    timeline: Timeline, when: Written, start: Written | None, *path: str | int, has_tenor: bool = False
) -> float:
    """Return a time in the life of a trade with this `start`. Beside a date, a length could count from either day."""
    time = trade_time(timeline, when, *path)
    if start and is_date(start) and not is_date(when) and (isinstance(when, _WORDED) or when > 0):
        other = timeline.after(timeline.offset(start), when)
        with within(*path):
            refuse_two_readings(when, start, timeline.resolved(time), timeline.resolved(other), has_tenor=has_tenor)
    return time


def distinct_times(timeline: Timeline, dates: Sequence[Written], field: str) -> Floats:
    """Return the times in the order given."""
    times = floats([trade_time(timeline, when, field, row) for row, when in enumerate(dates)])
    for row in np.flatnonzero((times < MIN_YEARS) & (times != 0)).tolist():
        raise InvalidInput("must be today, or after it", field, row, code="matured")
    require(times.max() > 0, "give a date after today", field, code="matured")
    order = np.argsort(times, kind="stable")
    for place in np.flatnonzero(np.diff(times[order]) < 1e-6):
        first, second = sorted(order[place : place + 2].tolist())
        raise InvalidInput(f"entry {first} is the same date; keep one", field, second, code="duplicate_maturity")
    return times
