"""A discount curve from deposits and swaps, as the ISDA standard model builds it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from pricing.errors import require
from pricing.market.curves import FORWARD_BOUNDS, Curve
from pricing.market.dates import DAYS_A_YEAR, DayCount, add_business_days, add_months, modified_following, year_fraction
from pricing.numerics.arrays import Floats, Integers, floats


@dataclass(frozen=True, kw_only=True)
class Instrument:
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
    schedules = [_payment_days(instrument, spot, holidays) for instrument in instruments]
    times, forwards = np.zeros(len(instruments)), np.zeros(len(instruments))
    last = spot
    for k, row in enumerate(sorted(range(len(instruments)), key=lambda row: schedules[row][-1])):
        days, instrument = [spot, *schedules[row]], instruments[row]
        detail = "ends on the spot date, or on the same day as another instrument; keep one"
        require(days[-1] > last, detail, row, "maturity", code="duplicate_maturity")
        last, times[k] = days[-1], (days[-1] - today) / DAYS_A_YEAR
        accruals = [year_fraction(start, end, instrument.day_count) for start, end in pairwise(days)]
        flows = floats([-1.0, *(instrument.rate * accrual for accrual in accruals)])
        flows[-1] += 1.0
        paid_at, solved_until = (floats(days) - today) / DAYS_A_YEAR, times[k - 1] if k else 0.0
        known = Curve(times[: k + 1], forwards[: k + 1]).factor(paid_at)
        arguments = (flows * known, np.maximum(paid_at - solved_until, 0.0))
        low, high = FORWARD_BOUNDS
        reachable = _value(low, *arguments) * _value(high, *arguments) <= 0
        require(
            reachable, f"no forward rate from {low:g} to {high:g} fits it after the shorter instruments", row, "rate"
        )
        forwards[k] = brentq(_value, low, high, args=arguments, xtol=1e-16)
    return Curve(times, forwards)


def _value(forward: float, flows: Floats, spans: Floats) -> float:
    return float(flows @ np.exp(-forward * spans))


def _payment_days(instrument: Instrument, spot: int, holidays: Integers) -> list[int]:
    step = instrument.period_months
    months = range(instrument.months, 0, -step)[::-1] if step and instrument.months else [instrument.months]
    return [modified_following(add_months(spot, count) + instrument.days, holidays) for count in months]
