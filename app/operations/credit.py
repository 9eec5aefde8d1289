"""The `credit` block."""

from dataclasses import dataclass
from typing import Any, Self

from pydantic import Field, model_validator

from app.operations.maturity import Maturity, in_order, maturity_field
from app.operations.operation import Review
from app.operations.schema import BASIS_POINTS, BP, DECIMAL, OPTIONAL, PER_YEAR, Input, one_of, quantity
from pricing.cds.bootstrap import MAX_HAZARD, bootstrap
from pricing.cds.schedule import Conventions
from pricing.errors import InvalidInput
from pricing.market import curves

SPREAD = {"ge": 0, "le": 1e6}
_HAZARD = {"ge": 0, "le": MAX_HAZARD}
_NODES: dict[str, Any] = {"min_length": 1, "max_length": 60}


class Quote(Input):
    maturity: Maturity = maturity_field("When the quoted contract ends.")
    spread_bp: float = quantity("Par spread.", BP, **SPREAD)


class HazardRate(Input):
    maturity: Maturity = maturity_field("Where this rate ends.")
    rate: float = quantity("The hazard rate since the node before.", PER_YEAR, **_HAZARD)


class Credit(Input):
    """A name's credit: its recovery, and one other field."""

    recovery: float = quantity("The fraction of a claim that is recovered at default.", DECIMAL, ge=0, lt=1)
    spread_bp: float | None = quantity(
        "One par spread, which sets a flat hazard rate. It is quoted to the trade's maturity, or else five years.",
        BP,
        **SPREAD,
        **OPTIONAL,
    )
    hazard_rate: float | None = quantity("A flat hazard rate.", PER_YEAR, **_HAZARD, **OPTIONAL)
    quotes: list[Quote] | None = Field(description="CDS quotes, in any order.", **_NODES, **OPTIONAL)
    hazard_rates: list[HazardRate] | None = Field(
        description="Hazard rates, flat up to each maturity and beyond the last.", **_NODES, **OPTIONAL
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, "spread_bp", "hazard_rate", "quotes", "hazard_rates")
        return self


@dataclass(frozen=True)
class FittedCredit:
    """A curve with its nodes as the caller wrote them, and their quotes if it had any."""

    credit: curves.Credit
    maturities: list[float | str]
    spreads_bp: list[float] | None = None


def fit_credit(
    block: Credit, review: Review, *, discount: curves.Curve, conventions: Conventions, flat_maturity: float = 5.0
) -> FittedCredit:
    with review.at("credit"):
        if block.hazard_rate is not None:
            _warn_of_hazard(block.hazard_rate, review, "hazard_rate")
            hazard = curves.Curve.from_rates(times=[flat_maturity], rates=[block.hazard_rate])
            return FittedCredit(curves.Credit(hazard, block.recovery), [flat_maturity])
        if block.hazard_rates is not None:
            with review.at("hazard_rates"):
                rows, times = in_order([(row, node.maturity) for row, node in enumerate(block.hazard_rates)])
            nodes = [block.hazard_rates[row] for row in rows]
            _warn_of_hazard(max(node.rate for node in nodes), review, "hazard_rates")
            hazard = curves.Curve.from_rates(times=times, rates=[node.rate for node in nodes])
            return FittedCredit(curves.Credit(hazard, block.recovery), [node.maturity for node in nodes])
        return _bootstrap(block, review, discount, conventions, flat_maturity)


def _bootstrap(
    block: Credit, review: Review, discount: curves.Curve, conventions: Conventions, flat_maturity: float
) -> FittedCredit:
    quotes = block.quotes or [Quote(maturity=flat_maturity, spread_bp=block.spread_bp or 0.0)]
    with review.at("quotes"):
        rows, times = in_order([(row, quote.maturity) for row, quote in enumerate(quotes)])
    places = [("quotes", row, "spread_bp") if block.quotes else ("spread_bp",) for row in rows]
    spreads_bp = [quotes[row].spread_bp for row in rows]
    for place, spread_bp in zip(places, spreads_bp, strict=True):
        warn_of_decimal(spread_bp, review, *place)
    try:
        spreads = [spread_bp / BASIS_POINTS for spread_bp in spreads_bp]
        credit = bootstrap(
            maturities=times, spreads=spreads, recovery=block.recovery, discount=discount, conventions=conventions
        )
    except InvalidInput as error:
        error.path = places[int(error.path[-1])]
        raise
    return FittedCredit(credit, [quotes[row].maturity for row in rows], spreads_bp)


def warn_of_decimal(amount_bp: float | None, review: Review, *path: str | int) -> None:
    if amount_bp and amount_bp < 1:
        review.warn(f"{amount_bp:g} is under one basis point. This field is in basis points: 1% is 100.", *path)


def _warn_of_hazard(rate: float, review: Review, *path: str | int) -> None:
    if rate >= 1:
        review.warn(f"{rate:g} means default within about a year. Hazard rates are decimals: 2% is 0.02.", *path)
