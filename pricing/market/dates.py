"""Dates as whole days since 1970-01-01, so that kernels can work with them."""

from datetime import date
from typing import Literal

import numpy as np

from pricing.numerics.arrays import Integers
from pricing.numerics.jit import borrowing, kernel

DayCount = Literal["ACT/360", "ACT/365F", "30/360", "30E/360"]

DAYS_A_YEAR = 365.0  # Curve time is ACT/365F.
_EPOCH = date(1970, 1, 1).toordinal()
# The first day of each month from January 1970, which spares kernels the rules of leap years.
_MONTH_STARTS = np.arange("1970-01", "2230-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)


def to_day(value: date) -> int:
    return value.toordinal() - _EPOCH


def to_date(day: int) -> date:
    return date.fromordinal(day + _EPOCH)


@borrowing
def month_of(day: int) -> int:
    """Count months from January 1970."""
    month = max(int(day / 30.436875) - 1, 0)
    while _MONTH_STARTS[month + 1] <= day:
        month += 1
    return month


@borrowing
def day_in_month(month: int, days_in: int) -> int:
    """Return the day that many days after a month's first, or the month's last day."""
    return min(_MONTH_STARTS[month] + days_in, _MONTH_STARTS[month + 1] - 1)


@kernel
def add_months(day: int, months: int) -> int:
    month = month_of(day)
    return day_in_month(month + months, day - day_in_month(month, 0))


@borrowing
def _is_business_day(day: int, holidays: Integers) -> bool:
    if (day + 3) % 7 >= 5:
        return False
    low, high = 0, holidays.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if holidays[middle] < day else (low, middle)
    return low == holidays.size or holidays[low] != day


@borrowing
def following(day: int, holidays: Integers) -> int:
    while not _is_business_day(day, holidays):
        day += 1
    return day


@kernel
def modified_following(day: int, holidays: Integers) -> int:
    later = following(day, holidays)
    if month_of(later) == month_of(day):
        return later
    while not _is_business_day(day, holidays):
        day -= 1
    return day


@kernel
def add_business_days(day: int, count: int, holidays: Integers) -> int:
    for _ in range(count):
        day = following(day + 1, holidays)
    return day


def year_fraction(start: int, end: int, day_count: DayCount) -> float:
    """30/360 is the bond basis."""
    if day_count in ("ACT/360", "ACT/365F"):
        return (end - start) / (360 if day_count == "ACT/360" else 365)
    first, last = to_date(start), to_date(end)
    first_day = min(first.day, 30)
    last_day = min(last.day, 30) if first_day == 30 or day_count == "30E/360" else last.day
    return (360 * (last.year - first.year) + 30 * (last.month - first.month) + last_day - first_day) / 360
