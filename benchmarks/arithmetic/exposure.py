"""The kernels of `cva/netting-set`, on the 100 swaps and 4,096 paths that are timed beside ORE.

Flops are counted as in `cva`. The time of drawing paths includes their uniform random numbers, which have none.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from app.operations.exposure.netting_set import NettingSetRequest, plan_netting_set
from benchmarks.arithmetic import Kernel
from benchmarks.arithmetic.cva import EXP, LOG
from benchmarks.workloads import netting_set_cases
from pricing.exposure.dates import Valuations, merged
from pricing.exposure.scenarios.paths import SPARE_ROWS, ScenarioGenerator
from pricing.exposure.valuers.linear import LinearValuer
from pricing.review import Review
from pricing.simulation.batches import Batches

_PATHS, _SOBOL_DIMENSIONS = 4096, 16
_QUANTILE, _SMALL_EXP = LOG + 49, 14


def kernels() -> Iterator[Kernel]:
    inputs = netting_set_cases()["book"]["inputs"]
    simulation = plan_netting_set(NettingSetRequest.model_validate(inputs), Review()).plan.subject
    economy, trades, times = simulation.economy, simulation.netting_set.all_trades, simulation.terms.grid.times
    dates, batches = merged(times), list(Batches.of(_PATHS, seed=0))

    draw = partial(ScenarioGenerator(economy, dates).draw, batches)
    # Beyond Sobol's dimensions, one normal serves two paths. A date then takes 5 to bridge and 12 to step.
    normals = (times.size + SPARE_ROWS + _SOBOL_DIMENSIONS) / 2
    yield "Netting set: drawing paths", _PATHS * (normals * _QUANTILE + times.size * (17 + EXP)), "float64", draw

    valuer = LinearValuer(trades.flows, economy, Valuations.at(times), dates)
    terms, small = valuer._bands.places[:, 2], valuer._coupons[0][:, 6]
    # A series takes 2 for each term, and one about zero has no exponential. Coupons take 29 besides theirs.
    flops = (2 * terms + 1 + (EXP + 2) * (valuer._bands.shapes[:, 0] != 0)).sum()
    flops += (29 + np.where(small, _SMALL_EXP, EXP)).sum()
    value = partial(valuer.add_values, draw().states, np.zeros((times.size, _PATHS)))
    yield "Netting set: valuing 100 swaps", _PATHS * float(flops), "float64", value
