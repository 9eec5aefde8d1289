"""Confidence levels, and the tail measures that results give at them."""

from typing import Annotated, Any

from pydantic import Field

from app.operations.schema import DECIMAL, Estimate, Output, quantity

Level = Annotated[float, Field(ge=0.5, le=0.999999)]
_OF_LOSS = "that of the loss"
_VAR = "The smallest loss that is exceeded with probability at most 1 - level."
_SHORTFALL = "The mean of the worst 1 - level of outcomes."


def levels_field(default: list[float]) -> Any:
    return quantity("Confidence levels for VaR and expected shortfall.", DECIMAL, default=default, max_length=10)


class Tail(Output):
    level: float = quantity("As given.", DECIMAL)
    var: float = quantity(_VAR, _OF_LOSS)
    expected_shortfall: float = quantity(_SHORTFALL, _OF_LOSS)


class SimulatedTail(Output):
    level: float = quantity("As given.", DECIMAL)
    var: Estimate = Field(description=_VAR)
    expected_shortfall: Estimate = Field(description=_SHORTFALL)
