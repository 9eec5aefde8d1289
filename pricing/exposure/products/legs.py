"""What the products with legs of coupons share: when they start and end, and how a leg is made."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal, NamedTuple

import numpy as np
from annotated_types import Interval, Len

from pricing.arguments import Terms, exactly_one
from pricing.errors import InvalidInput, require
from pricing.exposure.dates import TOLERANCE
from pricing.exposure.products.periods import CouponLeg, paid_after
from pricing.exposure.products.product import Product, TradeMarket
from pricing.exposure.times import time_beside, trade_time
from pricing.market.checks import MOST_MONEY
from pricing.market.dates import DAY_COUNTS, DAYS_A_YEAR, DayCount, following, modified_following
from pricing.market.discount import InterestRate, PaymentLag
from pricing.market.limits import MAX_YEARS, MIN_YEARS
from pricing.market.schedules import BUSINESS_DAYS, BusinessDays
from pricing.market.tenors import Length, When, Written, as_tenor, parsed
from pricing.market.timeline import Timeline
from pricing.numerics.arrays import floats
from pricing.review import Review

Frequency = Literal[1, 2, 3, 4, 6, 12]
FloatRate = Literal["term", "compounded"]
FloatSpread = Annotated[float, Interval(ge=-1, le=1)]
NotionalSteps = Annotated[Sequence[tuple[When, Annotated[float, Interval(ge=0, le=MOST_MONEY)]]], Len(0, 1200)]
_LONGEST_ROLL = 40 / DAYS_A_YEAR


class FloatingTerms(Terms):
    """How a leg floats: on the projection curve that its `index` names, or else on the discount curve.

    A `term` rate is fixed `fixing_days` before its period, and a `compounded` one day by day through it. `past_fixing`
    is the current period's rate, or what it has compounded to so far, where the market's `past_fixings` lack it.
    """

    index: str | None = None
    float_rate: FloatRate = "term"
    fixing_days: PaymentLag = 2
    past_fixing: InterestRate | None = None


class LegSpan(NamedTuple):
    """A leg's times before any move for a holiday, the rule for that move, and the days by which it pays late."""

    start: float
    maturity: float
    business_days: BusinessDays
    payment_lag: int = 0

    def last_day(self, timeline: Timeline) -> float:
        """A holiday can move it past today, or back to it. One that is far from today is left where it is."""
        today, rule = timeline.today, self.business_days
        if today is None or rule == "unadjusted" or abs(self.maturity) > _LONGEST_ROLL or self.start == self.maturity:
            return self.maturity
        adjust = following if rule == "following" else modified_following
        return (adjust(today + round(self.maturity * DAYS_A_YEAR), timeline.holidays) - today) / DAYS_A_YEAR

    def has_ended(self, timeline: Timeline) -> bool:
        if (last := self.last_day(timeline)) > TOLERANCE or not self.payment_lag or self.start == self.maturity:
            return last <= TOLERANCE
        return paid_after(floats(last), self.payment_lag, timeline).item() <= TOLERANCE

    def fixed_leg(
        self, review: Review, currency: int, notional: float, frequency: int, day_count: DayCount | None, rate: float
    ) -> CouponLeg:
        warn_of_percent(rate, "fixed_rate", review)
        conventions = DAY_COUNTS.index(day_count or "30/360"), BUSINESS_DAYS.index(self.business_days)
        return CouponLeg(currency, self.start, self.maturity, frequency, *conventions, notional, rate, self.payment_lag)

    def floating_leg(
        self,
        market: TradeMarket,
        currency: int,
        notional: float,
        frequency: int,
        day_count: DayCount | None,
        spread: float,
        terms: FloatingTerms,
    ) -> CouponLeg:
        market.review.warn_of_decimal(spread, "float_spread")
        warn_of_percent(terms.past_fixing, "past_fixing", market.review)
        conventions = DAY_COUNTS.index(day_count or "ACT/360"), BUSINESS_DAYS.index(self.business_days)
        coupons = currency, self.start, self.maturity, frequency, *conventions, notional, spread, self.payment_lag
        compounded, projection = terms.float_rate == "compounded", market.projection(terms.index, currency)
        past_fixing = math.nan if terms.past_fixing is None else terms.past_fixing
        return CouponLeg(*coupons, True, compounded, projection, terms.fixing_days, past_fixing)


def stepped(legs: list[CouponLeg], steps: NotionalSteps, start: Written | None, timeline: Timeline) -> list[CouponLeg]:
    """Return legs of one span with these steps of the notional. `start` is the span's, as it was written."""
    if not steps:
        return legs
    notionals: dict[float, float] = {}
    for row, (when, notional) in enumerate(steps):
        path = "notional_steps", row, "start"
        time = time_beside(timeline, when, start, *path)
        require(time < legs[0].maturity, "must be before the maturity", *path)
        require(time not in notionals, "an earlier step has this start", *path, code="duplicate_maturity")
        notionals[time] = notional
    times, amounts = floats(sorted(notionals.items())).T
    return [leg._replace(steps=(times, np.copysign(amounts, leg.notional))) for leg in legs]


def _unless_zero(start: Written) -> Written | None:
    return start or None


class ScheduledProduct(Product):
    """A product whose periods count back from its `maturity`, or from a `tenor` after its `start`.

    A seasoned one has a negative `start`, or a past date. One of 0 is left out: it is today, or a swaption's expiry.
    With dates, `business_days` says how a holiday moves a period's end, by default `modified_following`.
    """

    start: Annotated[When | None, _unless_zero] = 0.0
    maturity: When | None = None
    tenor: Length | None = None
    business_days: BusinessDays | None = None

    def check(self) -> None:
        exactly_one(self, "maturity", "tenor")

    @property
    def end(self) -> Written:
        """Its maturity as it was given, or else a date if it starts on one, and plain years if not."""
        if self.maturity is not None:
            return self.maturity
        if isinstance(start := parsed(self.start or 0), date):
            return as_tenor(self.tenor or 0).after(start)
        return Timeline().after(Timeline().offset(self.start or 0), self.tenor or 0)

    def span(self, timeline: Timeline, expiry: Written | None = None, payment_lag: int = 0) -> LegSpan:
        """A swaption's swap has the option's `expiry`."""
        if self.start is None:
            written, start = expiry, trade_time(timeline, expiry or 0.0, "start")
        else:
            written, start = self.start, time_beside(timeline, self.start, expiry, "start")
        if self.maturity is None:
            maturity = timeline.after(start, self.tenor or 0.0)
            require(maturity <= MAX_YEARS + 1, f"must end within {MAX_YEARS:g} years", "tenor", code="limit_exceeded")
        else:
            maturity = time_beside(timeline, self.maturity, written, "maturity", has_tenor=True)
        if written is None and self.tenor is None and maturity <= 0:
            start = maturity
        elif maturity - start < MIN_YEARS:
            raise InvalidInput("must end after the start", "maturity" if self.tenor is None else "tenor")
        needs_dates(timeline, self.business_days, "business_days")
        return LegSpan(start, maturity, self.business_days or "modified_following", payment_lag)


def needs_dates(timeline: Timeline, given: object, *path: str) -> None:
    if given and timeline.today is None:
        raise InvalidInput("needs `valuation_date`", *path, code="missing_field")


def warn_of_percent(rate: float | None, field: str, review: Review) -> None:
    if rate and not -0.05 < rate < 0.25:
        review.warn(f"This is {rate:.0%} a year. Rates are decimals.", field)
