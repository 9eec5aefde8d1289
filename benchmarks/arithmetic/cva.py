"""The kernels of `cva/cds`, on one block of paths of the paper's ten-year trade with jumps and a copula.

Flops are counted by hand from the source: each add, multiply, divide and square root that a path needs is one.
Comparisons, clamps, integer work and whatever all paths share are not counted, though their time is.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from app.operations.cva.cds import plan_cva
from app.operations.cva.request import CvaRequest
from benchmarks.arithmetic import Kernel
from benchmarks.workloads import example
from pricing.cva.linked import ByExponentials
from pricing.cva.scenarios import Dynamics, ScenarioSource
from pricing.cva.tables import ValueTables
from pricing.intensity.exponentials import RATES, survival_at_default
from pricing.intensity.lookup import plain_values, survival_along
from pricing.intensity.paths import Jumps, simulate
from pricing.numerics.vectors import LANES
from pricing.review import Review
from pricing.simulation.batches import Batch

# Those of `pricing.numerics.elementary`: a polynomial of 14 terms and one of 10, each with its range reduction.
EXP, LOG = 35, 27
_CUBIC, _LOCATE = 7, LOG + 4 + 20
_PATHS = 128


def kernels() -> Iterator[Kernel]:
    request = CvaRequest.model_validate(example("cva/cds", "paper-copula-jumps"))
    setting = plan_cva(request, Review()).plan.subject.variants.base
    assert setting.copula
    source = ScenarioSource(setting, np.ones(setting.path_dates[0].size - 1, np.int64))
    scenarios = next(
        source.scenarios(next(source.blocks(Batch(number=0, first=0, paths=_PATHS, seed=0))), [Dynamics.of(setting)])
    )
    paths, (dates, places, _), weights = scenarios.reference, setting.path_dates, setting.closeout_weights()

    normals = np.random.default_rng(0).standard_normal((dates.size - 1, _PATHS))
    none = Jumps(np.empty(0), np.empty(0, np.int64), np.empty(0))
    step = partial(simulate, process=setting.reference.intensity, dates=dates, normals=normals, jumps=none)
    # The two moments take 4, the draw 12 with its two roots, and the integral 4.
    yield "CVA: stepping an intensity", 20 * normals.size, "float64", step

    plain = ValueTables(setting, weights, for_copula=False).value
    flops = places.size * _PATHS * (_LOCATE + _CUBIC + EXP + 1)
    yield "CVA: values without a copula", flops, "float64", partial(plain_values, plain, paths)

    tables = ValueTables(setting, weights, for_copula=True)
    alive = survival_along(scenarios.counterparty, places, setting.counterparty.integrated_shift(dates))
    # Only the terms that the kernel keeps on each date are counted.
    least = tables.scale * paths.integral[places].min(axis=1)
    terms = LANES * (1 + (np.outer(least, RATES[LANES::LANES]) < 40).sum(axis=1)).sum() * len(tables.offsets)
    flops = _PATHS * (terms * (2 * _CUBIC + 6) + places.size * (2 * _LOCATE + LANES * (EXP + 3)))
    read = partial(ByExponentials(tables, [setting.copula]).read, tables.value, paths, survival_at_default, alive)
    yield "CVA: values under a copula", flops, "float64", read
