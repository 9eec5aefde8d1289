"""CDS in a netting set: the trade, its reference name, and the counterparty's links with that name."""

from typing import Annotated, Any, Literal

from pydantic import Field

from app.operations.credit import SPREAD
from app.operations.cva.request import CvaParty, TriggerCopula, UnnamedCds
from app.operations.schema import BP, DECIMAL, Input, Label, WholeNumber, quantity
from pricing.exposure.measures.counterparty import NameLink
from pricing.exposure.products.cds import DefaultSwap
from pricing.exposure.scenarios.names import ReferenceName


class SimulatedReference(CvaParty):
    domain = ReferenceName  # type: ignore[assignment]

    name: Label = Field(description="Its name in the trades. Its intensity is `credit:<name>` in `correlations`.")
    common_jumps: bool = Field(default=True, description="Whether its intensity jumps together with the others'.")
    capital_rating: Label | None = Field(
        default=None,
        description="For `capital`, such as `BBB` or `Baa2`; by default the rating of its `credit`. With none, or "
        "`NR`, it counts as BB.",
    )


class NamedCds(UnnamedCds):
    """In the base currency, on the conventions of `cds/price`."""

    domain = DefaultSwap

    name: Label = Field(description="A name from `names`.")
    coupon_bp: float = quantity("The running premium.", BP, **SPREAD)
    premium_frequency: Annotated[int, WholeNumber] = quantity(
        "With dates, a divisor of 12.", "payments a year", default=4, ge=1, le=12
    )
    accrued: Literal["included", "excluded"] | None = Field(
        default=None,
        description="Whether exposure has the premium that has accrued. As in `cva/cds`, by default only with dates.",
    )


def correlation_field(description: str) -> Any:
    return quantity(description, DECIMAL, default=None, ge=-1, le=1)


class CounterpartyNameLink(Input):
    """The counterparty's links with one name. One that is left out is none."""

    domain = NameLink

    name: Label = Field(description="A name from `names`.")
    brownian_correlation: float | None = correlation_field("Of the two intensities' Brownian motions.")
    intensity_correlation: float | None = correlation_field("Instead, of their whole moves, jumps included.")
    copula: TriggerCopula | None = Field(default=None, description="On the two default triggers.")
