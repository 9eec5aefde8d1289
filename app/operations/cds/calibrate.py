"""`cds/calibrate`."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.operations.cds.curves import CurveRequest
from app.operations.fitting import CreditFitter
from app.operations.intensity import FixedIntensity, Intensity, warn_of_shift, warn_of_weak_fit
from app.operations.operation import Operation, Plan, Review
from app.operations.schema import BASIS_POINTS, BP, DECIMAL, NUMBER, PER_YEAR, YEARS, Output, Result, quantity, rows
from pricing.cds.market import Market
from pricing.cds.valuation import par_spreads
from pricing.errors import require
from pricing.intensity.calibration import Calibration, ShiftConstraint, calibrate
from pricing.market.curves import Credit, Curve

_PAPER_JUMPS = {"jump_rate": 0.05, "jump_mean": 0.05}


class CalibrateRequest(CurveRequest):
    model: Literal["cir", "jump_cir"] = Field(description="CIR++, or JCIR++ with exponential jumps.")
    fixed: FixedIntensity = Field(
        default=FixedIntensity(), description="Parameters not to fit. Jumps are never fitted; both default to 0.05."
    )
    feller_ratio: float | None = quantity(
        "2 kappa theta / sigma², which sets sigma unless that is fixed. The default is 1.",
        NUMBER,
        default=None,
        ge=0.1,
        le=1e6,
    )
    shift_constraint: ShiftConstraint = Field(
        default="nodes",
        description="Where the shift must not be negative: on average between `nodes`, as in the paper, or "
        "`everywhere`, which leaves less of the curve to the random part.",
    )

    @model_validator(mode="after")
    def _one_volatility(self) -> Self:
        if self.feller_ratio is not None and self.fixed.sigma is not None:
            raise ValueError("feller_ratio and fixed.sigma both set sigma; give one")
        return self


class ShiftNode(Output):
    years: float = quantity("Time to the node.", YEARS)
    value: float = quantity("The shift, integrated from today to the node.", DECIMAL)
    rate: float = quantity("The mean shift since the node before.", PER_YEAR)


class FitNode(Output):
    years: float = quantity("Time to the node.", YEARS)
    market_survival: float = quantity("Survival on the credit curve.", DECIMAL)
    model_survival: float = quantity("Survival under the process and its shift.", DECIMAL)
    unshifted_survival: float = quantity("Survival under the process alone.", DECIMAL)
    residual_bp: float | None = quantity("Par spread under the process alone, less the curve's.", BP)


class CalibrateResult(Result):
    intensity: Intensity = Field(description="The fitted process, ready for `cva/cds`.")
    shift: list[ShiftNode] = Field(description="The deterministic part, which makes up the rest of the curve.")
    nodes: list[FitNode] = Field(description="The fit, and what the process alone leaves unexplained.")
    feller_ratio: float | None = quantity("2 kappa theta / sigma²; null when sigma is 0.", NUMBER)


def plan_calibration(request: CalibrateRequest, review: Review) -> Plan:
    """Fit CIR++ or JCIR++ to a credit curve, leaving as little as possible to a shift that is not negative."""
    rates = request.rates(review)
    market = request.cds_market(rates)
    credit = CreditFitter(rates.timeline, market, review).fit(request.credit).credit
    fixed = _fixed_parameters(request, review)
    fit = calibrate(
        hazard=credit.hazard,
        fixed=fixed,
        feller_ratio=request.feller_ratio or 1.0,
        shift_constraint=request.shift_constraint,
    )
    warn_of_shift(
        fit.process, credit.hazard, fit.times[-1], review, 'Set shift_constraint to "everywhere" to avoid it.'
    )
    warn_of_weak_fit(fit.process, credit.hazard, fit.times[-1], review)
    shift_rates = np.diff(fit.integrated_shift, prepend=0.0) / np.diff(fit.times, prepend=0.0)
    fields = {
        "intensity": Intensity(**vars(fit.process)),
        "shift": [
            # The solver meets its constraints to 1e-9, and what is left below zero is rounding.
            {"years": time, "value": max(value, 0.0), "rate": max(rate, 0.0)}
            for time, value, rate in zip(fit.times, fit.integrated_shift, shift_rates, strict=True)
        ],
        "nodes": _fit_nodes(fit, credit, market),
        "feller_ratio": fit.process.feller_ratio if math.isfinite(fit.process.feller_ratio) else None,
    }
    return Plan(method="least squares on the integrated shift, by SLSQP", merge=lambda _: fields)


def _fixed_parameters(request: CalibrateRequest, review: Review) -> dict[str, float]:
    fixed = request.fixed.model_dump(exclude_none=True)
    if "sigma" not in fixed:
        review.warn("A curve hardly identifies sigma, so it comes from the Feller ratio. Fix it if you know it.")
    for name, value in _PAPER_JUMPS.items():
        if request.model == "cir":
            require(not fixed.get(name), 'the model "cir" has no jumps; use "jump_cir"', "fixed", name)
        elif name not in fixed:
            fixed[name] = value
            review.warn(f"A curve hardly identifies jumps, so {name} is the paper's {value}. Fix it if you know it.")
    return fixed


def _fit_nodes(fit: Calibration, credit: Credit, market: Market) -> list[dict[str, float]]:
    grid = np.linspace(0.0, fit.times[-1], 1201)[1:]
    alone = Curve.from_zero_rates(times=grid, rates=fit.process.cumulative_hazard(grid) / grid)
    market_spreads, model_spreads = (
        par_spreads(credit=curve, maturities=fit.times, market=market)
        for curve in (credit, Credit(Curve(grid, np.maximum(alone.rates, 0.0)), credit.recovery))
    )
    cumulative = fit.process.cumulative_hazard(fit.times)
    return rows(
        years=fit.times,
        market_survival=credit.hazard.factor(fit.times),
        model_survival=np.exp(-cumulative - fit.integrated_shift),
        unshifted_survival=np.exp(-cumulative),
        residual_bp=(model_spreads - market_spreads) * BASIS_POINTS,
    )


CALIBRATE = Operation(
    name="cds/calibrate",
    summary="Calibrate a stochastic intensity",
    request=CalibrateRequest,
    result=CalibrateResult,
    plan=plan_calibration,
)
