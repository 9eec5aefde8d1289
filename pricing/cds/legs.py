"""The two legs of a CDS, integrated exactly over piecewise-flat curves.

Both legs are sums over the hazard curve's segments. Each term is survival to the segment's start times a
function of that segment's hazard alone, which is what lets the bootstrap solve one segment at a time.
"""

import math
from typing import NamedTuple

from pricing.cds.schedule import CONTINUOUS, END, EXACT, Schedule
from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats
from pricing.numerics.elementary import mean_decay
from pricing.numerics.jit import inline, kernel


class Legs(NamedTuple):
    """Present values of 1 paid at default, and of a premium of 1 a year."""

    protection: float
    annuity: float


def legs(*, schedule: Schedule, discount: Curve, hazard: Curve) -> Legs:
    return Legs(*legs_until(schedule, discount.times, discount.rates, hazard.times, hazard.rates, math.inf))


@kernel
def legs_until(
    schedule: Schedule, rate_times: Floats, rates: Floats, hazard_times: Floats, hazards: Floats, until: float
) -> tuple[float, float]:
    """Sum the legs over the hazard segments that start before `until`."""
    protection = annuity = start = 0.0
    survival = 1.0
    for k in range(hazards.size):
        if start >= min(until, schedule.edges[-1]):
            break
        end = hazard_times[k] if k < hazards.size - 1 else schedule.edges[-1]
        on_default, premium = segment_legs(schedule, rate_times, rates, start, end, hazards[k])
        protection += survival * on_default
        annuity += survival * premium
        survival *= math.exp(-hazards[k] * (end - start))
        start = end
    return protection, annuity


@kernel
def segment_legs(
    schedule: Schedule, rate_times: Floats, rates: Floats, start: float, end: float, hazard: float
) -> tuple[float, float]:
    """Value what happens in (start, end] at a flat hazard, given survival to `start`."""
    edges = schedule.edges
    protection = annuity = 0.0
    node, now, survival = 0, start, 1.0
    discount = _discount_factor(rate_times, rates, start)
    for i in range(edges.size - 1):
        opens, closes = edges[i], edges[i + 1]
        if closes <= start:
            continue
        if opens >= end:
            break
        while now < min(closes, end):
            while node < rates.size - 1 and rate_times[node] <= now:
                node += 1
            until = min(closes, end, rate_times[node] if node < rates.size - 1 else math.inf)
            span = until - now
            survives, discounts = math.exp(-hazard * span), math.exp(-rates[node] * span)
            if schedule.formula in (EXACT, CONTINUOUS):
                level, ramp = _decay_moments((hazard + rates[node]) * span, survives * discounts)
                mass = survival * discount * span
                paid = hazard * mass * level
                accrued = paid * (now - opens) + hazard * mass * span * ramp
                if schedule.formula == CONTINUOUS:
                    annuity += mass * level
            else:
                settles = closes if schedule.formula == END else 0.5 * (opens + closes)
                paid = -survival * math.expm1(-hazard * span) * _discount_factor(rate_times, rates, settles)
                accrued = 0.5 * paid * (closes - opens)
            protection += paid
            if schedule.accrual_on_default:
                annuity += accrued
            now, survival, discount = until, survival * survives, discount * discounts
        if closes <= end and schedule.formula != CONTINUOUS:
            annuity += (closes - opens) * survival * discount
    return protection, annuity


@inline
def _decay_moments(x: float, decay: float) -> tuple[float, float]:
    """Integrate e^(-xu) and u e^(-xu) over [0, 1], given decay = e⁻ˣ. Negative rates make x ≤ 0 possible."""
    level = mean_decay(x, decay)
    if abs(x) < 0.01:
        return level, 1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30 - x * (1 / 144 - x / 840))))
    return level, (level - decay) / x


@inline
def _discount_factor(rate_times: Floats, rates: Floats, time: float) -> float:
    integral = start = 0.0
    node = 0
    while node < rates.size - 1 and rate_times[node] < time:
        integral += rates[node] * (rate_times[node] - start)
        start = rate_times[node]
        node += 1
    return math.exp(-integral - rates[node] * (time - start))
