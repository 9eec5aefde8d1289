"""Piecewise-flat hazard rates from par spreads."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pricing.cds.legs import legs, legs_until, segment_legs
from pricing.cds.schedule import Conventions, Schedule
from pricing.errors import InvalidInput, require
from pricing.market.curves import Credit, Curve, check_recovery, increasing_times
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.jit import kernel

MAX_HAZARD = 1000.0
_TOO_LOW, _TOO_HIGH = -1.0, -2.0


def bootstrap(
    *, maturities: ArrayLike, spreads: ArrayLike, recovery: float, discount: Curve, conventions: Conventions
) -> Credit:
    """Find the hazard curve, with a node at each maturity, on which every quote is at par.

    A quote that no hazard in [0, 1000] reaches is refused with its index and the bound that would work.

    >>> continuous = Conventions(premium_frequency=0)
    >>> credit = bootstrap(
    ...     maturities=[5], spreads=[0.012], recovery=0.4, discount=Curve.flat(0.03), conventions=continuous
    ... )
    >>> credit.hazard.rates.round(12).tolist()
    [0.02]
    """
    times, spreads = increasing_times(maturities), floats(spreads)
    check_recovery(recovery)
    require(spreads.shape == times.shape, "give one spread for each maturity", "spreads")
    hazards = np.zeros(times.size)
    for k, maturity in enumerate(times):
        require(0 <= spreads[k] < math.inf, "a spread cannot be negative", "spreads", k, code="bad_spread")
        schedule = conventions.schedule(maturity)
        coupon = spreads[k] / (1 - recovery)
        solved = _solve_last_hazard(schedule, discount.times, discount.rates, times, hazards[: k + 1], coupon)
        hazards[k] = {_TOO_LOW: 0.0, _TOO_HIGH: MAX_HAZARD}.get(solved, solved)
        if solved < 0:
            nearest = legs(schedule=schedule, discount=discount, hazard=Curve(times, hazards))
            bound = (1 - recovery) * nearest.protection / nearest.annuity
            raise _unreachable(k, maturity, spreads[k], bound)
    return Credit(Curve(times, hazards), recovery)


def par_spreads(*, credit: Credit, maturities: ArrayLike, discount: Curve, conventions: Conventions) -> Floats:
    """Return the coupon at which a CDS of each maturity is worth nothing: the inverse of `bootstrap`."""
    values = [
        legs(schedule=conventions.schedule(maturity), discount=discount, hazard=credit.hazard)
        for maturity in floats(maturities)
    ]
    return floats([credit.loss_given_default * value.protection / value.annuity for value in values])


def _unreachable(index: int, maturity: float, spread: float, bound: float) -> InvalidInput:
    quote = f"the {maturity:g}-year quote of {spread * 1e4:g} bp"
    # Bounds are rounded inwards, so that the figure in the message does work.
    if spread < bound:
        least = math.ceil(bound * 1e8) / 1e4
        detail = f"{quote} implies a negative hazard rate; after the shorter quotes it must be at least {least} bp"
        return InvalidInput(detail, "spreads", index, code="negative_hazard")
    most = math.floor(bound * 1e8) / 1e4
    detail = f"{quote} is out of reach even at a hazard rate of {MAX_HAZARD:g}; it must be at most {most} bp"
    return InvalidInput(detail, "spreads", index, code="quote_too_high")


@kernel
def _solve_last_hazard(
    schedule: Schedule, rate_times: Floats, rates: Floats, times: Floats, hazards: Floats, coupon: float
) -> float:
    """Solve protection = coupon × annuity by secant steps, kept inside a bracket."""
    start = integral = 0.0
    for k in range(hazards.size - 1):
        integral += hazards[k] * (times[k] - start)
        start = times[k]
    protection, annuity = legs_until(schedule, rate_times, rates, times, hazards, start)
    settled, survival = protection - coupon * annuity, math.exp(-integral)

    def value(hazard: float) -> float:
        on_default, premium = segment_legs(schedule, rate_times, rates, start, schedule.edges[-1], hazard)
        return settled + survival * (on_default - coupon * premium)

    if survival < 1e-9 and abs(value(hazards[-2])) <= 1e-13:
        return hazards[-2]  # Nobody is left to default, so every hazard fits: keep the curve flat.
    low, high = 0.0, MAX_HAZARD
    previous, previous_value = low, value(low)
    if abs(previous_value) <= 1e-14:
        return 0.0
    if previous_value > 0.0:
        return _TOO_LOW
    if value(high) < -1e-14:
        return _TOO_HIGH
    hazard = min(coupon, 0.5 * high)
    for _ in range(200):
        residual = value(hazard)
        if residual == 0.0:
            break
        low, high = (hazard, high) if residual < 0.0 else (low, hazard)
        proposal = hazard - residual * (hazard - previous) / (residual - previous_value)
        if abs(proposal - hazard) <= 1e-14 * hazard:
            break
        previous, previous_value = hazard, residual
        hazard = proposal if low < proposal < high else 0.5 * (low + high)
    return hazard
