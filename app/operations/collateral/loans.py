"""`collateral-loss/loans`."""

from functools import partial
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field

from app.operations.collateral.cost import loan_by_loan, valuation_cost
from app.operations.collateral.request import (
    CORRELATION,
    MONEY,
    BookRequest,
    Loan,
    LoanDefaults,
    defaults_field,
    loans_field,
)
from app.operations.collateral.result import BookResult, LoanFigures, book_fields, runs
from app.operations.collateral.table import LoanTable
from app.operations.columns import Column, Runs
from app.operations.operation import CostedPlan, Operation
from app.operations.schema import (
    DECIMAL,
    NUMBER,
    OPTIONAL,
    PER_YEAR,
    RATE_VOLATILITY,
    YEARS,
    Input,
    Output,
    Streamed,
    WholeNumber,
    quantity,
)
from app.operations.tail import Level, TailMeasures, levels_field
from app.reading.long_lists import Packed
from pricing.collateral.dependence import StochasticRate
from pricing.collateral.panels import MAX_ORDER
from pricing.collateral.valuation import BookLoss, value_loans
from pricing.labels import refuse_repeated_ids
from pricing.numerics.arrays import floats
from pricing.review import Review

_YEARLY = ("years", "default_probability", "expected_loss")


class LoanShortRate(Input):
    """dr = mean_reversion (mean - r) dt + volatility dW.

    It discounts the loss; the collateral's drift stays as given.
    """

    domain = StochasticRate

    mean_reversion: float = quantity("Speed of mean reversion.", "per year", ge=0, le=20)
    volatility: float = quantity("Its normal volatility.", RATE_VOLATILITY, ge=0, le=0.2)
    mean: float | None = quantity(
        "The level that it reverts to from `discount.rate` (Vasicek). Without it, the level is fitted to the discount "
        "curve (Hull-White).",
        PER_YEAR,
        default=None,
        ge=-0.2,
        le=1,
    )
    intensity_correlation: float = quantity("With each intensity.", DECIMAL, default=0.0, **CORRELATION)
    collateral_correlation: float = quantity("With each collateral.", DECIMAL, default=0.0, **CORRELATION)


class LoansRequest(BookRequest):
    loans: Annotated[list[Loan], Packed(partial(LoanTable, Loan))] = loans_field()
    defaults: LoanDefaults | None = defaults_field()
    short_rate: LoanShortRate | None = Field(default=None, description="Makes interest rates stochastic.")
    moments: Annotated[int, WholeNumber] = quantity(
        "How many raw moments of loss to return.", NUMBER, default=4, ge=1, le=MAX_ORDER
    )
    levels: list[Level] = levels_field([0.99, 0.999])
    by_year: bool = Field(default=False, description="Whether to split expected loss by the year of default.")


class LoanBookYear(Output):
    years: float = quantity("The end of the year, or of the time in which defaults count.", YEARS)
    expected_loss: float = quantity("From defaults in this year, discounted to today.", MONEY)


class LoanYear(LoanBookYear):
    default_probability: float = quantity("Of default in this year, as seen today.", DECIMAL)


class LoanLoss(LoanFigures):
    loss_given_default: float | None = quantity(
        "Expected loss over the expected, discounted balance that defaults. Null if there can be no default.",
        DECIMAL,
        default=None,
    )
    loss_given_default_independent: float | None = quantity("The same at a correlation of zero.", DECIMAL, default=None)
    loss_probability: float | None = quantity(
        "Of a default that the collateral does not cover. Null in the CIR variant.", DECIMAL, default=None
    )
    moments: list[float] = quantity("E[L], E[L²], E[L³] and so on.", f"{MONEY}, to the moment's power", default=[])
    tail: list[TailMeasures] = Field(default=[], description="At each of `levels`.")
    by_year: list[LoanYear] | None = Field(description="If it was asked for.", **OPTIONAL)


class LoansResult(BookResult):
    by_year: list[LoanBookYear] | None = Field(description="The book's, if it was asked for.", **OPTIONAL)
    loans: Annotated[list[LoanLoss], Streamed] = Field(description="In the order given.")


def plan_loans(request: LoansRequest, review: Review) -> CostedPlan[BookLoss]:
    """Give each loan's default probability, and the moments and the tail of its loss, in Yamashita and Yoshiba's model.

    The default intensity is the square of a Gaussian process that is correlated with the collateral. Give its
    parameters, or a default curve to calibrate them to. Nothing is simulated.
    """
    refuse_repeated_ids(loans=cast(LoanTable, request.loans).ids)
    plan = value_loans.plan(review, market=request.market(), **request.arguments(value_loans))
    cost = valuation_cost(plan.subject)
    return loan_by_loan(plan, cost, partial(_fields, request), cheaper="ask for fewer `levels`")


def _fields(request: LoansRequest, found: BookLoss) -> dict[str, Any]:
    loans, years = found.loans, found.loans.by_year
    names = ("loss_given_default", "loss_given_default_independent", "loss_probability", "moments")
    yearly = years and runs(years.counts, lambda items: {name: getattr(years, name)[items] for name in _YEARLY})

    def own(part: slice) -> dict[str, Column]:
        var, shortfall = loans.var[part], loans.expected_shortfall[part]
        known = ~np.isnan(var + shortfall)
        levels = np.broadcast_to(floats(request.levels), known.shape)
        tail = Runs(known.sum(1), {"level": levels[known], "var": var[known], "expected_shortfall": shortfall[known]})
        columns = {name: getattr(loans, name)[part] for name in names} | {"tail": tail}
        return columns | ({"by_year": yearly(part)} if yearly else {})

    return book_fields(request, loans, found.totals, own)


LOANS = Operation(
    name="collateral-loss/loans",
    summary="Loss on collateralised loans",
    request=LoansRequest,
    result=LoansResult,
    plan=plan_loans,
    compiling_examples=("three-parameters",),
)
