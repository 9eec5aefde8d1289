"""`collateral-loss/loans`."""

from operator import attrgetter
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.operations.market import MarketRequest
from app.operations.maturity import Maturity, maturity_field
from app.operations.operation import Operation, Plan, Review, split
from app.operations.schema import (
    DECIMAL,
    NUMBER,
    PER_YEAR,
    Input,
    Label,
    Output,
    Result,
    Streamed,
    WholeNumber,
    quantity,
    stream_rows,
)
from app.operations.timeline import Timeline
from pricing.collateral.loans import MAX_ORDER, Book, checked_columns, losses
from pricing.errors import InvalidInput
from pricing.numerics.arrays import Floats, floats

_MONEY = "currency of the balance"
_ROOT = "root of an intensity"
# Where a request holds each column of a book.
_PLACES = {
    "balance": "balance",
    "collateral": "collateral.value",
    "recovery": "collateral.recovery",
    "drift": "collateral.drift",
    "volatility": "collateral.volatility",
    "initial": "intensity.initial",
    "alpha": "intensity.alpha",
    "beta": "intensity.beta",
    "kappa": "intensity.kappa",
    "sigma": "intensity.sigma",
    "correlation": "correlation",
}


class Collateral(Input):
    """A lognormal asset."""

    value: float = quantity("Its value today.", _MONEY, ge=0, le=1e18)
    recovery: float = quantity("The fraction of its value that a sale after default brings.", DECIMAL, ge=0, le=1)
    drift: float = quantity("Its expected growth.", PER_YEAR, ge=-1, le=1)
    volatility: float = quantity("Its volatility.", "decimal per root year", ge=0, le=3)


class QuadraticIntensity(Input):
    """The default intensity is (y + alpha + beta t)², where dy = -kappa y dt + sigma dW."""

    initial: float = quantity("y today.", _ROOT, ge=-10, le=10)
    alpha: float = quantity("The level that the root reverts to.", _ROOT, ge=-10, le=10)
    beta: float = quantity("The trend of that level.", f"{_ROOT}, a year", ge=-10, le=10)
    kappa: float = quantity("Speed of mean reversion.", "per year", ge=0, le=1000)
    sigma: float = quantity("Volatility of y.", f"{_ROOT}, per root year", ge=0, le=5)


class Loan(Input):
    id: Label | None = Field(default=None, description="Your label, returned with the loan's figures.")
    balance: float = quantity("What is owed at default.", _MONEY, ge=1e-9, le=1e18)
    maturity: Maturity = maturity_field("When the loan is repaid.")
    collateral: Collateral = Field(description="What secures the loan.")
    intensity: QuadraticIntensity = Field(description="The borrower's default intensity.")
    correlation: float = quantity("Between y and the collateral; negative is wrong-way.", DECIMAL, ge=-1, le=1)


class LoansRequest(MarketRequest):
    loans: list[Loan] = Field(description="One loan, or a book.", min_length=1, max_length=200_000, fail_fast=True)
    floor_at_zero: bool = Field(
        default=True,
        description="Whether surplus collateral is returned. If not, as in the paper, loss can be negative.",
    )
    moments: Annotated[int, WholeNumber] = quantity(
        "How many raw moments of loss to return.", NUMBER, default=4, ge=1, le=MAX_ORDER
    )


class LoanLoss(Output):
    """Loss is discounted to today, and is zero without a default."""

    id: str | None = Field(description="As given.")
    default_probability: float = quantity("Of default by maturity.", DECIMAL)
    expected_loss: float = quantity("The mean of loss.", _MONEY)
    standard_deviation: float = quantity("The standard deviation of loss.", _MONEY)
    moments: list[float] = quantity("E[L], E[L²], E[L³] and so on.", f"{_MONEY}, to the moment's power")


class LoansResult(Result):
    expected_loss: float = quantity("The sum over all loans.", _MONEY)
    loans: Annotated[list[LoanLoss], Streamed] = Field(description="In the order given.")


def plan_loans(request: LoansRequest, review: Review) -> Plan:
    """Give each loan's default probability and the moments of its loss, in Yamashita and Yoshiba's model.

    The default intensity is the square of a Gaussian process that is correlated with the collateral. Nothing is
    simulated.
    """
    rates, count = request.rates(review), len(request.loans)
    discount, columns = rates.discount, _columns(request, rates.timeline)
    for row in np.flatnonzero(columns["volatility"] > 1)[:3].tolist():
        review.warn(
            "This is above 100%. Volatility is a decimal: 2% is 0.02.", "loans", row, "collateral", "volatility"
        )
    panels = count + int(np.searchsorted(discount.breaks, columns["maturity"]).sum())
    seconds = 1e-5 * count + 1e-6 * panels * request.moments
    chunks = split(count, seconds)

    def run_chunk(index: int) -> list[Any]:
        book = Book(**{name: values[chunks[index].start : chunks[index].stop] for name, values in columns.items()})
        found = losses(book=book, discount=discount, floor_at_zero=request.floor_at_zero, order=request.moments)
        table = (found.default_probability, found.standard_deviation, found.moments[:, : request.moments])
        for row in np.flatnonzero(~np.isfinite(found.moments).all(axis=1)).tolist():
            detail = "its moments are beyond what can be computed; ask for fewer, or keep the floor"
            raise InvalidInput(detail, "loans", chunks[index][row], code="not_finite")
        return np.column_stack(table).tolist()

    def merge(parts: list[Any]) -> dict[str, Any]:
        table = np.concatenate(parts)
        loans = stream_rows(
            id=(loan.id for loan in request.loans),
            default_probability=table[:, 0],
            expected_loss=table[:, 2],
            standard_deviation=table[:, 1],
            moments=table[:, 2:],
        )
        return {"loans": loans, "expected_loss": table[:, 2].sum()}

    return Plan(
        method="adaptive Gauss-Legendre quadrature over the default time",
        merge=merge,
        chunks=len(chunks),
        run_chunk=run_chunk,
        seconds=seconds,
        memory_mb=4e-3 * count,
        costly_field=("loans",),
        cheaper="split the book",
    )


def _columns(request: LoansRequest, timeline: Timeline) -> dict[str, Floats]:
    table = floats(list(map(attrgetter(*_PLACES.values()), request.loans)))
    maturities: list[float] = []
    try:
        for loan in request.loans:
            maturities.append(timeline.years(loan.maturity))
    except InvalidInput as error:
        error.path = ("loans", len(maturities), "maturity")
        raise
    book = Book(maturity=maturities, **dict(zip(_PLACES, table.T, strict=True)))
    try:
        return checked_columns(book=book, floor_at_zero=request.floor_at_zero, order=request.moments)
    except InvalidInput as error:
        column, row = error.path
        error.path = ("loans", row, *_PLACES[str(column)].split("."))
        raise


LOANS = Operation(
    name="collateral-loss/loans",
    summary="Loss on collateralised loans",
    request=LoansRequest,
    result=LoansResult,
    plan=plan_loans,
)
