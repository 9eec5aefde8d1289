"""Time to a 1% standard error, for the engine and for its brute-force twin."""

import json
import time
from collections.abc import Iterator

import numpy as np

from app.operations.cva import CvaRequest, build_setting
from app.operations.operation import Review
from baselines.cva import brute_force_cva
from benchmarks.measure import ROOT, Row, best_seconds, speed_up
from pricing.cva.setting import Setting
from pricing.cva.simulation import Simulation

_ERROR = 0.01


def run() -> Iterator[Row]:
    for example in ("copula-brownian", "copula-jumps"):
        request = CvaRequest.model_validate(json.loads((ROOT / f"examples/cva/cds/paper-{example}.json").read_text()))
        yield _compare(example, build_setting(request, Review()))


def _compare(example: str, setting: Setting) -> Row:
    paths = 64
    while (error := _relative_error(setting, paths)) > _ERROR:
        paths *= 2
    ours = best_seconds(lambda: Simulation(setting, paths=paths, seed=0).run())

    brute_force_cva(setting, paths=100, seed=0)
    started = time.perf_counter()
    twin = brute_force_cva(setting, paths=20_000, seed=0)
    # Plain Monte Carlo's time grows as the inverse square of its error.
    theirs = (time.perf_counter() - started) * (twin.standard_error / twin.value / _ERROR) ** 2
    note = f"{paths} paths reach {error:.2%}"
    return speed_up(
        f"CVA to 1%, 10 years, {example}", ours=ours, theirs=theirs, rival="brute force", target=300, note=note
    )


def _relative_error(setting: Setting, paths: int) -> float:
    """Average over seeds, so that no lucky one sets the path count."""
    values, errors = np.array([Simulation(setting, paths=paths, seed=seed).run().cva for seed in range(20)]).T
    return float(np.sqrt(np.mean(errors**2)) / values.mean())
