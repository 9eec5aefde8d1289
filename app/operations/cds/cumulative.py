"""`cds/cumulative-intensity`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.operations.intensity import Intensity
from app.operations.operation import Operation, Plan, Review
from app.operations.schema import DECIMAL, NUMBER, YEARS, Input, Output, Result, WholeNumber, quantity, rows
from pricing.intensity.distribution import CumulativeIntensity, Inversion
from pricing.intensity.process import JumpCir
from pricing.numerics.arrays import floats


class CumulativeIntensityRequest(Input):
    intensity: Intensity = Field(description="The process. A shift would only move the distribution along.")
    horizon: float = quantity("The process is integrated from today to here.", YEARS, ge=1e-3, le=100)
    points: list[Annotated[float, Field(ge=0, le=1e6)]] | None = quantity(
        "Where to evaluate; by default, 101 points over the bulk.", NUMBER, default=None, min_length=1, max_length=1000
    )
    method: Inversion = Field(default="cosine", description="A cosine series, or the paper's fractional FFT.")
    terms: Annotated[int, WholeNumber] = quantity("Values of the transform.", NUMBER, default=16384, ge=64, le=2**20)


class CumulativeIntensityPoint(Output):
    value: float = quantity("The cumulative intensity.", NUMBER)
    probability: float = quantity("Of this value or less.", DECIMAL)
    density: float = quantity("The slope of that probability.", NUMBER)


class CumulativeIntensityResult(Result):
    mean: float = quantity("The mean of the cumulative intensity.", NUMBER)
    error_estimate: float = quantity("The largest change in a probability with half of the terms.", DECIMAL)
    points: list[CumulativeIntensityPoint] = Field(description="In the order given.")


def plan_cumulative(request: CumulativeIntensityRequest, review: Review) -> Plan:
    """Give the distribution of the integral of a CIR or jump-CIR process, by inverting its transform."""
    integral = CumulativeIntensity(JumpCir(**request.intensity.model_dump()), request.horizon)
    points = floats(request.points or np.linspace(0, integral.mean + 5 * integral.deviation, 101))

    def merge(_: list[Any]) -> dict[str, Any]:
        found, coarse = (integral.distribution(points, method=request.method, terms=request.terms // k) for k in (1, 2))
        error = np.abs(found.probability - coarse.probability).max()
        if error > 1e-4:
            review.warn(f"Probabilities are uncertain by about {error:.1g}. Add terms.", "terms")
        return {"mean": integral.mean, "error_estimate": error, "points": rows(value=points, **found._asdict())}

    seconds = request.terms * (1.5e-6 + 8e-8 * points.size * (request.method == "cosine"))
    return Plan(method=request.method.replace("_", " "), merge=merge, seconds=seconds, costly_field=("terms",))


CUMULATIVE = Operation(
    name="cds/cumulative-intensity",
    summary="Distribution of a cumulative intensity",
    request=CumulativeIntensityRequest,
    result=CumulativeIntensityResult,
    plan=plan_cumulative,
)
