"""The weekdays on which payments are not made."""

from collections.abc import Iterable
from datetime import date, timedelta
from functools import cache
from typing import Literal

import numpy as np

from pricing.errors import require
from pricing.market.dates import to_day
from pricing.numerics.arrays import Integers

Centre = Literal["new_york", "london", "target", "tokyo"]

WEEKENDS_ONLY: Integers = np.empty(0, dtype=np.int64)
_YEARS = range(1989, 2100)
_LONGEST_CLOSURE = 14


def holiday_calendar(*, centres: Iterable[Centre] = (), holidays: Iterable[date] = ()) -> Integers:
    """Return, in order, the days on which any of the centres is closed, and the caller's own holidays."""
    days, own = _joint_closed_days(frozenset(centres)), list(map(to_day, holidays))
    if not own:
        return days
    days = np.union1d(days, own)
    closed = days.astype("datetime64[D]")
    waits = np.busday_offset(closed, 0, roll="following", holidays=closed) - closed
    require(
        (waits.astype(int) <= _LONGEST_CLOSURE).all(),
        f"these leave no business day for more than {_LONGEST_CLOSURE} days",
        "holidays",
    )
    return days


@cache
def _joint_closed_days(centres: frozenset[Centre]) -> Integers:
    return np.unique(np.concatenate([*map(_closed_days, centres)])) if centres else WEEKENDS_ONLY


@cache
def _closed_days(centre: Centre) -> Integers:
    import holidays  # Most processes never need its 8 MB.

    closed: Iterable[date]
    if centre == "new_york":
        # Banks follow the Federal Reserve, which makes up for a Sunday holiday but not for a Saturday one.
        federal = holidays.country_holidays("US", years=_YEARS, observed=False)
        closed = [day + timedelta(days=day.weekday() == 6) for day in federal]
    elif centre == "london":
        closed = holidays.country_holidays("GB", subdiv="ENG", years=_YEARS)
    elif centre == "target":
        closed = holidays.financial_holidays("ECB", years=_YEARS)
    else:
        closed = holidays.country_holidays("JP", years=_YEARS, categories=("public", "bank"))
    return np.array(list(map(to_day, closed)), np.int64)
