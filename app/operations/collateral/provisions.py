"""`collateral-loss/provisions`."""

from functools import partial
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field

from app.operations.collateral.cost import loan_by_loan, provisioning_cost
from app.operations.collateral.request import (
    MONEY,
    LoanBookRequest,
    LoanTerms,
    ProvisionedLoan,
    defaults_field,
    loans_field,
)
from app.operations.collateral.result import LoanBookResult, book_table
from app.operations.collateral.scenarios import LoanScenario, scenarios_field
from app.operations.collateral.table import LoanTable
from app.operations.columns import Coded, Column
from app.operations.operation import CostedPlan, Operation
from app.operations.schema import DECIMAL, NUMBER, OPTIONAL, Fault, Input, Output, Streamed, quantity
from app.reading.long_lists import Packed
from pricing.collateral.provisions import BookProvisions, Staging, Standard, loan_provisions
from pricing.labels import refuse_repeated_ids
from pricing.review import Review

_STAGES = (None, 1, 2, 3)


class LoanStaging(Input):
    """When a loan that gives no `stage` is in stage 2, by its `origination_default_probability`."""

    domain = Staging

    ratio: float = quantity(
        "Its one-year default probability is at least so many times that at origination.",
        NUMBER,
        default=2.0,
        ge=1,
        le=1000,
    )
    low_risk: float = quantity("It is also above this.", DECIMAL, default=0.003, ge=0, le=1)


class ProvisionsRequest(LoanBookRequest):
    loans: Annotated[list[ProvisionedLoan], Packed(partial(LoanTable, ProvisionedLoan))] = loans_field()
    defaults: LoanTerms | None = defaults_field()
    standard: Standard = Field(
        default="ifrs9",
        description="IFRS 9 provides for twelve months of defaults in stage 1, and for all in the others. CECL "
        "provides for all in every stage.",
    )
    scenarios: list[LoanScenario] = scenarios_field("Losses are averaged over these, by their weights.")
    staging: LoanStaging | None = Field(default=None, description="The test of a significant increase in credit risk.")


class _Provided(Output):
    loans: int = quantity("Those that were valued.", "loans")
    exposure: float = quantity("What they owe today.", MONEY)
    provision: float = quantity("The sum of their provisions.", MONEY)
    coverage: float = quantity("The provision over the exposure.", DECIMAL)


class _Staged(Output):
    stage: int = quantity("1 is performing, 2 is significantly riskier than at first, and 3 is in default.", NUMBER)


class _Sectored(Output):
    name: str | None = Field(description="The loans' `sector`; null for those with none.")


class StageProvision(_Provided, _Staged):
    pass


class SectorProvision(_Provided, _Sectored):
    pass


class ScenarioProvision(Output):
    id: str = Field(description="As given.")
    weight: float = quantity("As given.", DECIMAL)
    provision: float = quantity("The book's, if this scenario were certain and no loan changed its stage.", MONEY)


class LoanProvision(Output):
    """Figures are weighted over the scenarios. A loan that was not valued has an `error`, and null figures."""

    id: str | None = Field(description="As given.")
    stage: int | None = quantity("As given, or by its default probability and its days past due.", NUMBER)
    exposure: float | None = quantity("What it owes today.", MONEY)
    twelve_month_default_probability: float | None = quantity("Of default within a year, before maturity.", DECIMAL)
    lifetime_default_probability: float | None = quantity("Of default by maturity.", DECIMAL)
    twelve_month_loss: float | None = quantity("Expected from defaults within a year, discounted at its rate.", MONEY)
    lifetime_loss: float | None = quantity("Expected from defaults by maturity, discounted at its rate.", MONEY)
    provision: float | None = quantity("One of those two, by its stage and the `standard`.", MONEY)
    error: Fault | None = Field(description="Why it was not valued.", **OPTIONAL)


class ProvisionsResult(LoanBookResult):
    standard: Standard = Field(description="As given.")
    provision: float = quantity("The sum over the loans that were valued, under the `standard`.", MONEY)
    exposure: float = quantity("What those loans owe today.", MONEY)
    coverage: float = quantity("The provision over the exposure.", DECIMAL)
    ifrs9: float = quantity("The provision under IFRS 9.", MONEY)
    cecl: float = quantity("The provision under CECL, which is every loan's lifetime loss.", MONEY)
    twelve_month_loss: float = quantity("The sum of every loan's twelve-month loss.", MONEY)
    stages: list[StageProvision] = Field(description="Each stage that has loans.")
    sectors: list[SectorProvision] = Field(description="From the largest provision down, if any loan has a sector.")
    scenarios: list[ScenarioProvision] = Field(description="In the order given.")
    loans: Annotated[list[LoanProvision], Streamed] = Field(description="In the order given.")


def plan_provisions(request: ProvisionsRequest, review: Review) -> CostedPlan[BookProvisions]:
    """Give a book's expected credit loss under IFRS 9 and CECL, by loan, stage, sector and scenario.

    Each loan's twelve-month and lifetime loss follow its own schedule and collateral, and are discounted at its own
    rate. Weighted scenarios move default probabilities and collateral prices. Nothing is simulated.
    """
    refuse_repeated_ids(loans=cast(LoanTable, request.loans).ids)
    plan = loan_provisions.plan(review, market=request.market(), **request.arguments(loan_provisions))
    cost = provisioning_cost(plan.subject)
    return loan_by_loan(plan, cost, partial(_fields, request), cheaper="give fewer `scenarios`")


def _fields(request: ProvisionsRequest, found: BookProvisions) -> dict[str, Any]:
    def columns(part: slice, _valued: np.ndarray) -> dict[str, Column]:
        own = {name: column[part] for name, column in found.loans._asdict().items()}
        return own | {"stage": Coded(_STAGES, np.nan_to_num(own["stage"]).astype(np.int64))}

    return book_table(request, found.totals, columns)


PROVISIONS = Operation(
    name="collateral-loss/provisions",
    summary="Provisions for a book of loans",
    request=ProvisionsRequest,
    result=ProvisionsResult,
    plan=plan_provisions,
)
