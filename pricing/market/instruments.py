"""A discount curve from deposits and swaps, as the ISDA standard model builds it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.errors import InvalidInput
from pricing.market.curves import FORWARD_BOUNDS, Curve, integrals_to
from pricing.market.dates import (
    DAY_COUNTS,
    DAYS_A_YEAR,
    DayCount,
    accrual,
    add_business_days,
    add_months,
    modified_following,
)
from pricing.numerics.arrays import Floats, Integers, floats, integers
from pricing.numerics.exponential_sums import root_between
from pricing.numerics.jit import kernel

_LOWEST, _HIGHEST = FORWARD_BOUNDS


class Instrument(NamedTuple):
    """A fixed rate against a floating leg that is worth par, for `months` and `days` from spot.

    It pays every `period_months`, counted back from its end, or once if that is None. An overnight-index swap is the
    same, since its compounded leg is worth par too.
    """

    rate: float
    months: int
    days: int = 0
    period_months: int | None = None
    day_count: DayCount = "ACT/360"


def bootstrap_discount(
    *, today: int, holidays: Integers, instruments: Sequence[Instrument], spot_days: int = 2
) -> Curve:
    """Solve one flat forward rate per instrument, in order of maturity. The first runs from today."""
    spot = add_business_days(today, spot_days, holidays)
    ends = [modified_following(add_months(spot, each.months) + each.days, holidays) for each in instruments]
    order, last = sorted(range(len(ends)), key=ends.__getitem__), spot
    for row in order:
        if ends[row] <= last:
            detail = "ends on the spot date, or on the same day as another instrument; keep one"
            raise InvalidInput(detail, row, "maturity", code="duplicate_maturity")
        last = ends[row]
    ordered = [instruments[row] for row in order]
    terms = integers([(i.months, i.days, i.period_months or 0, DAY_COUNTS.index(i.day_count)) for i in ordered])
    times, forwards, solved = _solve_forwards(today, spot, holidays, terms, floats([each.rate for each in ordered]))
    if solved < len(order):
        detail = f"no forward rate from {_LOWEST:g} to {_HIGHEST:g} fits it after the shorter instruments"
        raise InvalidInput(detail, order[solved], "rate")
    return Curve(times, forwards)


@kernel
def _solve_forwards(
    today: int, spot: int, holidays: Integers, terms: Integers, rates: Floats
) -> tuple[Floats, Floats, int]:
    """Also return how many instruments were fitted before one could not be."""
    times, forwards = np.zeros(rates.size), np.zeros(rates.size)
    for k in range(rates.size):
        months, days, step, day_count = terms[k, 0], terms[k, 1], terms[k, 2], terms[k, 3]
        count = (months + step - 1) // step if step and months else 1
        flows, paid_at, start = np.empty(count + 1), np.empty(count + 1), spot
        flows[0], paid_at[0] = -1.0, (spot - today) / DAYS_A_YEAR
        for j in range(1, count + 1):
            end = modified_following(add_months(spot, months - (count - j) * step) + days, holidays)
            flows[j] = rates[k] * accrual(start, end, day_count) + (j == count)
            paid_at[j], start = (end - today) / DAYS_A_YEAR, end
        times[k], solved_until = paid_at[count], times[k - 1] if k else 0.0
        known, spans = integrals_to(times[: k + 1], forwards[: k + 1], paid_at), np.empty(count + 1)
        for j in range(count + 1):
            flows[j], spans[j] = flows[j] * math.exp(-known[j]), max(paid_at[j] - solved_until, 0.0)
        forwards[k] = root_between(flows, spans, _LOWEST, _HIGHEST, rates[k])
        if math.isnan(forwards[k]):
            return times, forwards, k
    return times, forwards, rates.size
