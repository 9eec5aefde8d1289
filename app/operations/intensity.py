"""The `intensity` block, and `cds/calibrate`, which fits one."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.operations.cds import CurveRequest
from app.operations.credit import fit_credit
from app.operations.discount import discount_curve
from app.operations.operation import Operation, Plan, Review
from app.operations.schema import BASIS_POINTS, BP, DECIMAL, NUMBER, PER_YEAR, YEARS, Input, Output, Result, quantity
from pricing.cds.bootstrap import par_spreads
from pricing.cds.schedule import Conventions
from pricing.errors import require
from pricing.intensity.calibration import Calibration, ShiftConstraint, calibrate
from pricing.intensity.process import JumpCir
from pricing.market.curves import Credit, Curve

_PAPER_JUMPS = {"jump_rate": 0.05, "jump_mean": 0.05}
_PARAMETERS: dict[str, tuple[str, str, float, float]] = {
    "kappa": ("Speed of mean reversion.", "per year", 1e-4, 100),
    "theta": ("The level that the process reverts to, apart from its jumps.", PER_YEAR, 0, 1e5),
    "sigma": ("Volatility, which multiplies the root of the process.", "per year", 0, 1e4),
    "initial": ("The process today.", PER_YEAR, 0, 1e4),
    "jump_rate": ("How often the process jumps.", "jumps a year", 0, 20),
    "jump_mean": ("The mean of a jump, which is exponential.", PER_YEAR, 0, 10),
}


def _parameter(name: str, **options: Any) -> Any:
    description, unit, low, high = _PARAMETERS[name]
    return quantity(description, unit, ge=low, le=high, **options)


class Intensity(Input):
    """dy = kappa (theta - y) dt + sigma √y dW + jumps. A shift is added so that the credit curve is repriced."""

    kappa: float = _parameter("kappa")
    theta: float = _parameter("theta")
    sigma: float = _parameter("sigma")
    initial: float = _parameter("initial")
    jump_rate: float = _parameter("jump_rate", default=0.0)
    jump_mean: float = _parameter("jump_mean", default=0.0)


class FixedIntensity(Input):
    """Parameters that are kept as given."""

    kappa: float | None = _parameter("kappa", default=None)
    theta: float | None = _parameter("theta", default=None)
    sigma: float | None = _parameter("sigma", default=None)
    initial: float | None = _parameter("initial", default=None)
    jump_rate: float | None = _parameter("jump_rate", default=None)
    jump_mean: float | None = _parameter("jump_mean", default=None)


def warn_of_shift(process: JumpCir, hazard: Curve, horizon: float, review: Review, remedy: str) -> None:
    rate, time = process.smallest_shift(hazard, horizon)
    if rate < -1e-6:
        review.warn(
            f"The shift is negative in places: its smallest value is {rate:.3g} a year, at {time:.3g} years. "
            f"The intensity can be negative there, and is not floored, so that the curve is repriced. {remedy}"
        )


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
    residual_bp: float = quantity("Par spread under the process alone, less the curve's.", BP)


class CalibrateResult(Result):
    intensity: Intensity = Field(description="The fitted process, ready for `cva/cds`.")
    shift: list[ShiftNode] = Field(description="The deterministic part, which makes up the rest of the curve.")
    nodes: list[FitNode] = Field(description="The fit, and what the process alone leaves unexplained.")
    feller_ratio: float | None = quantity("2 kappa theta / sigma²; null when sigma is 0.", NUMBER)


def plan_calibration(request: CalibrateRequest, review: Review) -> Plan:
    """Fit CIR++ or JCIR++ to a credit curve, leaving as little as possible to a shift that is not negative."""
    discount, conventions = discount_curve(request.discount, review), request.conventions()
    credit = fit_credit(request.credit, review, discount=discount, conventions=conventions).credit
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
    shift_rates = np.diff(fit.integrated_shift, prepend=0.0) / np.diff(fit.times, prepend=0.0)
    fields = {
        "intensity": Intensity(**vars(fit.process)),
        "shift": [
            # The solver meets its constraints to 1e-9, and what is left below zero is rounding.
            {"years": time, "value": max(value, 0.0), "rate": max(rate, 0.0)}
            for time, value, rate in zip(fit.times, fit.integrated_shift, shift_rates, strict=True)
        ],
        "nodes": _fit_nodes(fit, credit, discount, conventions),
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


def _fit_nodes(fit: Calibration, credit: Credit, discount: Curve, conventions: Conventions) -> list[dict[str, float]]:
    grid = np.linspace(0.0, fit.times[-1], 1201)[1:]
    alone = Curve.from_zero_rates(times=grid, rates=fit.process.cumulative_hazard(grid) / grid)
    market_spreads, model_spreads = (
        par_spreads(credit=curve, maturities=fit.times, discount=discount, conventions=conventions)
        for curve in (credit, Credit(Curve(grid, np.maximum(alone.rates, 0.0)), credit.recovery))
    )
    cumulative = fit.process.cumulative_hazard(fit.times)
    return [
        {
            "years": time,
            "market_survival": float(credit.hazard.factor(time)),
            "model_survival": math.exp(-cumulative[k] - fit.integrated_shift[k]),
            "unshifted_survival": math.exp(-cumulative[k]),
            "residual_bp": (model_spreads[k] - market_spreads[k]) * BASIS_POINTS,
        }
        for k, time in enumerate(fit.times)
    ]


CALIBRATE = Operation(
    name="cds/calibrate",
    summary="Calibrate a stochastic intensity",
    request=CalibrateRequest,
    result=CalibrateResult,
    plan=plan_calibration,
)
