"""`cdo/tranches`."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from app.operations.credit import NOTIONAL, SPREAD, Credit, warn_of_decimal
from app.operations.fitting import CreditFitter
from app.operations.market import MarketRequest
from app.operations.maturity import Maturity, maturity_field
from app.operations.operation import Operation, Plan, Review, split
from app.operations.schema import (
    BASIS_POINTS,
    BP,
    DECIMAL,
    MONEY,
    NUMBER,
    OPTIONAL,
    Input,
    Label,
    Output,
    Result,
    WholeNumber,
    quantity,
)
from pricing.cdo import tranches as model
from pricing.cdo.lattice import COARSE_CELLS
from pricing.cdo.pool import MAX_LOADING, Pool
from pricing.errors import InvalidInput, require

_OF_POOL = "decimal, of the pool's notional"
_OF_TRANCHE = "fraction of the tranche's original width"


class PoolName(Input):
    name: Label | None = Field(default=None, description="Your label for it.")
    notional: float = quantity("Its size in the pool.", MONEY, **NOTIONAL)
    credit: Credit = Field(description="Its credit curve.")
    loading: float | None = quantity(
        "Its correlation with the common factor; the root of the copula's correlation if left out.",
        DECIMAL,
        default=None,
        ge=0,
        le=1,
    )


class FactorCopula(Input):
    family: Literal["gaussian"] = Field(default="gaussian", description="The one-factor copula.")
    correlation: float | None = quantity(
        "Between any two names that have no loading of their own.", DECIMAL, default=None, ge=0, le=1
    )


class Tranche(Input):
    attachment: float = quantity("The pool loss at which the tranche starts to lose.", _OF_POOL, ge=0, lt=1)
    detachment: float = quantity("The pool loss at which it is wiped out.", _OF_POOL, gt=0, le=1)
    coupon_bp: float = quantity("The running premium that goes with `upfront`.", BP, default=0.0, **SPREAD)


class TranchesRequest(MarketRequest):
    maturity: Maturity = maturity_field("When the tranches end.")
    names: list[PoolName] = Field(description="The pool.", min_length=1, max_length=5000, fail_fast=True)
    copula: FactorCopula = Field(description="How the names' defaults depend on each other.")
    tranches: list[Tranche] = Field(description="Tranches to price; they may overlap.", min_length=1, max_length=200)
    method: Literal["tree"] = Field(default="tree", description="How the loss distribution is built.")
    legs: model.TrancheLegs = Field(
        default="exact", description="Losses are paid when they occur, or at the `midpoint` of their period."
    )
    premium_frequency: Annotated[int, WholeNumber] = quantity(
        "How often premium is paid, by the tranches and, in plain years, by the names' quotes.",
        "payments a year",
        default=4,
        ge=1,
        le=12,
    )
    accrual_factor: float | None = quantity(
        "Tranche premium accrued per year. The default is 1, or with dates 365/360.", NUMBER, default=None, ge=0.5, le=2
    )


class TrancheValue(Output):
    attachment: float = quantity("As given.", _OF_POOL)
    detachment: float = quantity("As given.", _OF_POOL)
    par_spread_bp: float | None = quantity("The fair running premium; null if no premium is ever earned.", BP)
    upfront: float = quantity("What the protection buyer pays beside the coupon.", _OF_TRANCHE)
    expected_loss: float = quantity("By maturity, not discounted.", _OF_TRANCHE)
    protection_leg: float = quantity("The value of the protection.", _OF_TRANCHE)
    risky_annuity: float = quantity("The value of a premium of 1 a year.", "years")
    lattice_error_bp: float | None = quantity(
        "If losses were rounded to a lattice, how far the spread moves on one half as fine.", BP, **OPTIONAL
    )


class TranchesResult(Result):
    tranches: list[TrancheValue] = Field(description="In the order given.")


def plan_tranches(request: TranchesRequest, review: Review) -> Plan:
    """Price tranches of a synthetic CDO under a one-factor Gaussian copula, by Yokoya's tree.

    Each name has its own notional, curve, recovery and loading. Nothing is simulated.
    """
    strips = _strips(request, review)
    dates = strips[0].times.size
    seconds = 2.5e-10 * sum(strip.cell_updates() for strip in strips) + 2e-7 * dates * len(request.names)
    chunks = split(dates, seconds)

    def run_chunk(index: int) -> list[Any]:
        return [strip.sums(slice(chunks[index].start, chunks[index].stop)).tolist() for strip in strips]

    def merge(parts: list[Any]) -> dict[str, Any]:
        values = [strip.values(sums) for strip, sums in zip(strips, np.sum(parts, axis=0), strict=True)]
        rows = [_row(tranche, *found) for tranche, *found in zip(request.tranches, *values, strict=True)]
        if len(strips) > 1:
            review.warn(
                f"The names' losses have no common unit that fits the lattice, so each is split between neighbours "
                f"among {COARSE_CELLS} cells, keeping its mean. `lattice_error_bp` estimates the effect."
            )
        return {"tranches": rows}

    return Plan(
        method=f"forward tree, {request.legs} legs",
        merge=merge,
        chunks=len(chunks),
        run_chunk=run_chunk,
        seconds=seconds,
        memory_mb=3e-5 * len(chunks[0]) * (len(request.names) + 4 * len(request.tranches)) + 10,
        costly_field=("names",),
        cheaper='use legs "midpoint", rounder notionals, or correlations further from 1',
    )


def _strips(request: TranchesRequest, review: Review) -> list[model.Strip]:
    """Return the strip and, if its lattice is not exact, a coarser one to measure the error against."""
    tranches = []
    for row, tranche in enumerate(request.tranches):
        with review.at("tranches", row):
            warn_of_decimal(tranche.coupon_bp, review, "coupon_bp")
            tranches.append(model.Tranche(tranche.attachment, tranche.detachment))
    rates = request.rates(review)
    with review.at("maturity"):
        maturity = rates.timeline.cds_years(request.maturity)
    market = rates.cds_market(premium_frequency=request.premium_frequency)
    pool = _pool(request, CreditFitter(rates.timeline, market, review, request.maturity))

    def strip(coarse_cells: int) -> model.Strip:
        return model.Strip(
            pool=pool,
            tranches=tranches,
            maturity=maturity,
            discount=rates.discount,
            premium_frequency=request.premium_frequency,
            legs=request.legs,
            accrual_factor=request.accrual_factor or market.accrual_rate,
            coarse_cells=coarse_cells,
        )

    finest = strip(COARSE_CELLS)
    return [finest] if finest.exact_lattice else [finest, strip(COARSE_CELLS // 2)]


def _pool(request: TranchesRequest, fitter: CreditFitter) -> Pool:
    loadings, correlation = [], request.copula.correlation
    for row, name in enumerate(request.names):
        known = name.loading is not None or correlation is not None
        require(known, f"is required, because name {row} has no loading", "copula", "correlation", code="missing_field")
        loadings.append(math.sqrt(correlation or 0.0) if name.loading is None else name.loading)
    fitted = fitter.fit_all([(("names", row), name.credit) for row, name in enumerate(request.names)])
    credits = [name.credit for name in fitted]
    try:
        return Pool(notionals=[name.notional for name in request.names], credits=credits, loadings=loadings)
    except InvalidInput as error:
        row = int(error.path[-1])
        if request.names[row].loading is not None:
            raise InvalidInput(error.detail, "names", row, "loading") from None
        detail = f"must be at most {MAX_LOADING**2:.6f}, or exactly 1 for every name"
        raise InvalidInput(detail, "copula", "correlation") from None


def _row(tranche: Tranche, value: model.TrancheValue, coarser: model.TrancheValue | None = None) -> dict[str, Any]:
    spread, other = value.par_spread, coarser.par_spread if coarser else None
    return (
        vars(tranche)
        | vars(value)
        | {
            "par_spread_bp": None if spread is None else spread * BASIS_POINTS,
            "upfront": value.upfront(tranche.coupon_bp / BASIS_POINTS),
            "lattice_error_bp": None if spread is None or other is None else abs(spread - other) * BASIS_POINTS,
        }
    )


TRANCHES = Operation(
    name="cdo/tranches",
    summary="Price CDO tranches",
    request=TranchesRequest,
    result=TranchesResult,
    plan=plan_tranches,
)
