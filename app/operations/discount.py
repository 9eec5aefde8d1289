"""The `discount` block."""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from app.operations.maturity import Maturity, in_order, is_today, maturity_field
from app.operations.operation import Review
from app.operations.schema import DECIMAL, OPTIONAL, PER_YEAR, Input, one_of, quantity
from pricing.errors import require
from pricing.market.curves import Curve

_NODES: dict[str, Any] = {"min_length": 1, "max_length": 500}
_RATE = {"ge": -0.2, "le": 1}
_LOWEST_FORWARD, _HIGHEST_FORWARD = -0.5, 2.0


class ZeroRate(Input):
    maturity: Maturity = maturity_field("The node.")
    rate: float = quantity("Continuously compounded zero rate to the node.", PER_YEAR, **_RATE)


class DiscountFactor(Input):
    maturity: Maturity = maturity_field("The node.")
    factor: float = quantity("Today's value of 1 paid at the node.", DECIMAL, gt=0, le=10)


class Discount(Input):
    """Give one field. Curves are log-linear in the discount factor, and the last forward rate continues."""

    rate: float | None = quantity("A flat, continuously compounded rate.", PER_YEAR, **_RATE, **OPTIONAL)
    zero_rates: list[ZeroRate] | None = Field(description="Zero rates, in any order.", **_NODES, **OPTIONAL)
    discount_factors: list[DiscountFactor] | None = Field(
        description="Discount factors, in any order.", **_NODES, **OPTIONAL
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, "rate", "zero_rates", "discount_factors")
        return self


def discount_curve(block: Discount, review: Review) -> Curve:
    with review.at("discount"):
        if block.rate is not None:
            curve = Curve.flat(block.rate)
        else:
            with review.at("zero_rates" if block.zero_rates else "discount_factors"):
                curve = _interpolate([*(block.zero_rates or ()), *(block.discount_factors or ())])
        highest = (curve.integral(curve.times) / curve.times).max()
        if highest >= 0.25:
            review.warn(f"a rate of {highest:.4g} is {highest:.0%} a year. Rates are decimals: 0.5% is 0.005.")
    return curve


def _interpolate(nodes: list[ZeroRate | DiscountFactor]) -> Curve:
    for row, node in enumerate(nodes):
        if isinstance(node, DiscountFactor) and is_today(node.maturity):
            require(node.factor == 1, "today's discount factor must be 1", row, "factor")
    rows, times = in_order([(row, node.maturity) for row, node in enumerate(nodes) if not is_today(node.maturity)])
    require(rows, "give at least one node after today")
    rates = [
        node.rate if isinstance(node, ZeroRate) else -math.log(node.factor) / time
        for node, time in zip((nodes[row] for row in rows), times, strict=True)
    ]
    curve = Curve.from_zero_rates(times=times, rates=rates)
    for wild in np.flatnonzero((curve.rates < _LOWEST_FORWARD) | (curve.rates > _HIGHEST_FORWARD)):
        bounds = f"{_LOWEST_FORWARD:g} to {_HIGHEST_FORWARD:g}"
        require(False, f"implies a forward rate of {curve.rates[wild]:.4g} a year, outside {bounds}", rows[wild])
    return curve
