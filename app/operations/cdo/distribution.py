"""`cdo/loss-distribution`."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.operations.cdo.copula import METHOD_NAMES, Loadings, PoolCopula
from app.operations.cdo.pool import OF_POOL, FittedPool, PoolRequest, PoolResult, warn_of_lattice
from app.operations.cdo.terms import CHEAPER
from app.operations.cds.curves import Node
from app.operations.maturity import Maturity, maturity_field
from app.operations.operation import Operation, Plan, Review, split
from app.operations.schema import DECIMAL, MONEY, OPTIONAL, quantity
from app.operations.tail import Level, TailMeasures, levels_field, tail_rows
from pricing.cdo.capped import Numerics
from pricing.cdo.cost import loss_distribution_cost
from pricing.cdo.distribution import LossDistribution
from pricing.errors import require
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.tails import tail_measures

_MAX_PROBABILITIES = 2_000_000


class PoolLossRequest(PoolRequest):
    copula: PoolCopula = Field(description="How the names' defaults depend on each other.")
    maturities: list[Maturity] = maturity_field(
        "When to count the loss. With dates, a tenor is so many calendar months.", min_length=1, max_length=120
    )
    levels: list[Level] = levels_field([0.95, 0.99, 0.999])
    method: Literal["tree", "recursion", "fft"] = Field(default="tree", description="How the distribution is built.")


class PoolLossNode(Node):
    """Losses are those from now on, are not discounted, and are fractions of the pool's original notional."""

    expected_loss: float = quantity("The mean.", OF_POOL)
    standard_deviation: float = quantity("The standard deviation.", OF_POOL)
    tail: list[TailMeasures] = Field(description="In the order of `levels`.")
    probabilities: list[float] = quantity("Of each of `losses`.", DECIMAL)
    lattice_error: float | None = quantity(
        "If losses were rounded to a lattice, the most that a tail measure or the standard deviation moves on one "
        "half as fine.",
        OF_POOL,
        **OPTIONAL,
    )


class PoolLossResult(PoolResult):
    notional: float = quantity("The pool's original notional, which turns a loss into money.", MONEY)
    settled_loss: float = quantity("What the defaulted names have already lost.", OF_POOL)
    losses: list[float] = quantity("The values that further loss can take.", OF_POOL)
    nodes: list[PoolLossNode] = Field(description="In the order of `maturities`.")


def plan_distribution(request: PoolLossRequest, review: Review) -> Plan:
    """Give the distribution of a pool's loss at chosen dates, with its VaR and expected shortfall.

    Nothing is simulated. A credit with one `spread_bp` is quoted to five years.
    """
    rates, times = request.rates(review), []
    for row, maturity in enumerate(request.maturities):
        with review.at("maturities", row):
            times.append(rates.timeline.years(maturity))
    fitted, copula = (
        FittedPool.of(request, request.fitter(rates, review)),
        Loadings.of(request.copula, request.names).copula,
    )
    finest, coarser = (
        LossDistribution(pool=fitted.pool, numerics=Numerics(request.method, cells))
        for cells in (request.lattice_cells, request.lattice_cells // 2)
    )
    size = len(times) * finest.losses.size
    detail = f"these give {size:,} probabilities, and the limit is {_MAX_PROBABILITIES:,}; use fewer, or fewer cells"
    require(size <= _MAX_PROBABILITIES, detail, "maturities", code="limit_exceeded")
    cost = loss_distribution_cost(finest, copula, floats(sorted(times)))
    seconds = len(times) * cost.seconds * (1 if finest.exact else 1.6) + 5e-7 * size
    chunks = split(len(times), seconds)

    def node(row: int) -> dict[str, Any]:
        probabilities = finest.probabilities(copula, times[row])
        mean, measures = _measures(finest.losses, probabilities, request.levels)
        found = {"maturity": rates.timeline.label(request.maturities[row], times[row]), "years": times[row]}
        if not finest.exact:
            rough = _measures(coarser.losses, coarser.probabilities(copula, times[row]), request.levels)[1]
            found["lattice_error"] = float(np.abs(rough - measures).max())
        return found | {
            "expected_loss": mean,
            "standard_deviation": float(measures[0]),
            "tail": tail_rows(request.levels, measures[1:].reshape(2, -1).T.tolist()),
            "probabilities": probabilities.tolist(),
        }

    def merge(parts: list[Any]) -> dict[str, Any]:
        if not finest.exact:
            warn_of_lattice(review, request, "`lattice_error` estimates the effect.")
        nodes, pool = [found for part in parts for found in part], fitted.pool
        totals = {"notional": pool.notional, "settled_loss": pool.lost}
        return fitted.fields | totals | {"losses": finest.losses.tolist(), "nodes": nodes}

    return Plan(
        method=METHOD_NAMES[request.method],
        merge=merge,
        chunks=len(chunks),
        run_chunk=lambda index: list(map(node, chunks[index])),
        seconds=seconds + copula.setup_seconds,
        memory_mb=10 + cost.memory_mb + 1e-4 * size,
        costly_field=("names",),
        cheaper=CHEAPER,
    )


def _measures(losses: Floats, probabilities: Floats, levels: list[float]) -> tuple[float, Floats]:
    """Return the mean, and then the standard deviation, each VaR and each shortfall in one row."""
    mean = float(losses @ probabilities)
    tail = tail_measures(losses=losses, probabilities=probabilities, levels=levels)
    return mean, np.concatenate(([np.sqrt((losses - mean) ** 2 @ probabilities)], *tail))


LOSS_DISTRIBUTION = Operation(
    name="cdo/loss-distribution",
    summary="A pool's loss distribution",
    request=PoolLossRequest,
    result=PoolLossResult,
    plan=plan_distribution,
)
