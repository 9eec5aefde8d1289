"""Standard CDS in QuantLib, set up as the ISDA model has them."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

CALENDAR = ql.WeekendsOnly()


def discount_curve(today: Any, days: Sequence[int], factors: Sequence[float]) -> Any:
    curve = ql.DiscountCurve([today, *(today + day for day in days)], [1.0, *factors], ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def contract(today: Any, maturity: Any, *, coupon: float, notional: float, buy: bool = True) -> Any:
    """The maturity is an IMM date."""
    rule = (ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False)
    # Step-in sets the first period. A start a year back lets QuantLib find it by itself.
    schedule = ql.Schedule(today - 366, maturity, ql.Period(ql.Quarterly), CALENDAR, *rule)
    side = ql.Protection.Buyer if buy else ql.Protection.Seller
    conventions = (ql.Following, ql.Actual360(), True, True, today + 1, ql.FaceValueClaim(), ql.Actual360(True), True)
    return ql.CreditDefaultSwap(side, notional, coupon, schedule, *conventions, today, 3)


def engine(survival: Any, recovery: float, discount: Any) -> Any:
    survival.enableExtrapolation()
    options = (ql.IsdaCdsEngine.Taylor, ql.IsdaCdsEngine.HalfDayBias, ql.IsdaCdsEngine.Piecewise)
    return ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(survival), recovery, discount, False, *options)


def bootstrapped(today: Any, months: Sequence[int], quotes: Sequence[Any], recovery: float, discount: Any) -> Any:
    """Return a curve that follows its `SimpleQuote`s of par spreads."""
    schedule = (0, CALENDAR, ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360())
    rest = (recovery, discount, True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA)
    helpers = [
        ql.SpreadCdsHelper(ql.QuoteHandle(quote), ql.Period(length, ql.Months), *schedule, *rest)
        for length, quote in zip(months, quotes, strict=True)
    ]
    return ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
