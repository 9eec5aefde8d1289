"""The `discount` block."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from app.operations.maturity import Maturity, Tenor, maturity_field, parse_text
from app.operations.schema import DECIMAL, OPTIONAL, PER_YEAR, Input, WholeNumber, one_of, quantity
from app.operations.timeline import Timeline, in_order, placed
from pricing.errors import InvalidInput, require
from pricing.market import instruments
from pricing.market.curves import FORWARD_BOUNDS, Curve
from pricing.market.dates import DayCount

_NODES: dict[str, Any] = {"min_length": 1, "max_length": 500}
_RATE = {"ge": -0.2, "le": 1}
# Payments a year, and the day count.
_CONVENTIONS: dict[str, tuple[int | None, DayCount]] = {
    "deposit": (None, "ACT/360"),
    "swap": (2, "30/360"),
    "overnight_swap": (1, "ACT/360"),
}


class ZeroRate(Input):
    maturity: Maturity = maturity_field("The node.")
    rate: float = quantity("Continuously compounded zero rate to the node.", PER_YEAR, **_RATE)


class DiscountFactor(Input):
    maturity: Maturity = maturity_field("The node.")
    factor: float = quantity("Today's value of 1 paid at the node.", DECIMAL, gt=0, le=10)


class RateInstrument(Input):
    """It runs from the spot date, and its dates are adjusted by Modified Following."""

    kind: Literal["deposit", "swap", "overnight_swap"] = Field(description="What is quoted.")
    maturity: Maturity = quantity("Its length.", 'a tenor such as "6M", or years')
    rate: float = quantity("The deposit rate, or the swap's fixed rate.", PER_YEAR, **_RATE)
    frequency: Annotated[int | None, WholeNumber] = quantity(
        "Of the fixed leg; a divisor of 12. The default is 2 for a swap and 1 for an overnight swap.",
        "payments a year",
        default=None,
        ge=1,
        le=12,
    )
    day_count: DayCount | None = Field(default=None, description="The default is 30/360 for a swap, else ACT/360.")


class Discount(Input):
    """Give one form. Curves are log-linear in the discount factor, and the last forward rate continues."""

    rate: float | None = quantity("A flat, continuously compounded rate.", PER_YEAR, **_RATE, **OPTIONAL)
    zero_rates: list[ZeroRate] | None = Field(description="Zero rates, in any order.", **_NODES, **OPTIONAL)
    discount_factors: list[DiscountFactor] | None = Field(
        description="Discount factors, in any order.", **_NODES, **OPTIONAL
    )
    instruments: list[RateInstrument] | None = Field(
        description="Deposits and swaps, in any order. Needs `valuation_date`.",
        min_length=1,
        max_length=100,
        **OPTIONAL,
    )
    spot_days: Annotated[int, WholeNumber] = quantity(
        "From the valuation date to the start of the instruments.", "business days", default=2, ge=0, le=10
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, "rate", "zero_rates", "discount_factors", "instruments")
        return self


def discount_curve(block: Discount, timeline: Timeline, *, shift: float = 0.0) -> Curve:
    """Build the curve with `shift` added to every quoted rate, or to the zero rate of every factor."""
    if block.rate is not None:
        return Curve.flat(block.rate + shift)
    try:
        if block.instruments is None:
            curve = _interpolate([*(block.zero_rates or ()), *(block.discount_factors or ())], timeline)
            return curve.shifted(shift) if shift else curve
        if timeline.today is None:
            raise InvalidInput("deposits and swaps need `valuation_date`", code="missing_field")
        quoted = [_instrument(row, quote, shift) for row, quote in enumerate(block.instruments)]
        return instruments.bootstrap_discount(
            today=timeline.today, holidays=timeline.holidays, instruments=quoted, spot_days=block.spot_days
        )
    except InvalidInput as error:
        form = "instruments" if block.instruments else "zero_rates" if block.zero_rates else "discount_factors"
        raise placed(error, "discount", form) from None


def _instrument(row: int, quote: RateInstrument, shift: float) -> instruments.Instrument:
    written = quote.maturity
    tenor = parse_text(written) if isinstance(written, str) else Tenor(round(12 * written), 0)
    if not isinstance(tenor, Tenor) or not (isinstance(written, str) or abs(tenor.years - written) < 1e-3):
        raise InvalidInput('must be a tenor, such as "1W", "6M" or "5Y"', row, "maturity", code="bad_tenor")
    frequency, day_count = _CONVENTIONS[quote.kind]
    require(frequency or not quote.frequency, "a deposit pays once, at its end", row, "frequency")
    frequency = quote.frequency or frequency
    require(12 % (frequency or 1) == 0, "must divide 12", row, "frequency")
    return instruments.Instrument(
        rate=quote.rate + shift,
        months=tenor.months,
        days=tenor.days,
        period_months=12 // frequency if frequency else None,
        day_count=quote.day_count or day_count,
    )


def _interpolate(nodes: list[ZeroRate | DiscountFactor], timeline: Timeline) -> Curve:
    later = []
    for row, node in enumerate(nodes):
        try:
            is_today = timeline.offset(node.maturity) == 0
        except InvalidInput as error:
            raise placed(error, row, "maturity") from None
        if not is_today:
            later.append((row, node.maturity))
        elif isinstance(node, DiscountFactor):
            require(node.factor == 1, "today's discount factor must be 1", row, "factor")
    require(later, "give at least one node after today")
    rows, times = in_order(later, timeline.years)
    rates = [
        node.rate if isinstance(node, ZeroRate) else -math.log(node.factor) / time
        for node, time in zip((nodes[row] for row in rows), times, strict=True)
    ]
    curve, (low, high) = Curve.from_zero_rates(times=times, rates=rates), FORWARD_BOUNDS
    for row, forward in zip(rows, curve.rates.tolist(), strict=True):
        if not low <= forward <= high:
            raise InvalidInput(f"implies a forward rate of {forward:.4g}, outside {low:g} to {high:g}", row)
    return curve
