"""How many paths a simulation takes, in which chunks, and when it may stop."""

import math
from collections.abc import Callable
from functools import cached_property, partial, reduce
from operator import add
from typing import Any

from app.operations.cva.request import CvaSimulation
from app.operations.operation import CHUNK_SECONDS, ranges
from app.operations.sampling import DEFAULT_PATHS, MAX_PATHS, tally_data
from app.operations.schema import Estimate
from pricing.cva.setting import Setting
from pricing.cva.simulation import Simulation
from pricing.numerics.arrays import floats
from pricing.numerics.sampling import MIN_BATCHES, Tally, batch_sizes, batches_for_error

_PILOT_PATHS = 512


class Run:
    """`sketches` stand for the settings while the work is sized. `settings` is called only once the work starts."""

    def __init__(self, sketches: list[Setting], settings: Callable[[], list[Setting]], size: CvaSimulation) -> None:
        self.target, self._settings = size.target_relative_error, settings
        sizes, expected, most_per_chunk = _batches(sketches[0], size)
        self._simulate = partial(Simulation, batch_sizes=sizes, seed=size.seed, steps_per_year=size.steps_per_year)
        cost = self._simulate(sketches).cost
        self.seconds, self.memory_mb = cost(sum(sizes[:expected]))
        per_batch = cost(sizes[0])[0] - cost(0)[0]
        self.chunks = ranges(len(sizes), min(max(1, math.floor(CHUNK_SECONDS / per_batch)), most_per_chunk))

    @cached_property
    def simulation(self) -> Simulation:
        return self._simulate(self._settings())

    def run_chunk(self, index: int) -> list[Any]:
        return tally_data(self.simulation.tally(self.chunks[index]))

    def needed(self, parts: list[Any]) -> int | None:
        """Count the first chunks that together meet the target, if they do."""
        total = None
        for used, part in enumerate(map(_first_cva, parts), start=1):
            total = part if total is None else total + part
            if self.target and total.count >= MIN_BATCHES:
                cva = total.estimates()[0]
                if cva.standard_error <= self.target * abs(cva.value):
                    return used
        return None

    def running(self, parts: list[Any]) -> dict[str, Estimate]:
        total = reduce(add, map(_first_cva, parts))
        return {"/cva": Estimate.model_validate(total.estimates()[0])} if total.count > 1 else {}


def _first_cva(part: list[Any]) -> Tally:
    count, mean, squares = part
    return Tally(count, floats(mean[:1]), floats(squares[:1]))


def _pilot_error(setting: Setting, seed: int) -> float:
    """Return the relative error of a short run on other random numbers, or a typical one if even that is slow."""
    pilot = Simulation([setting], batch_sizes=batch_sizes(_PILOT_PATHS), seed=seed + 2**60, steps_per_year=12)
    if pilot.cost(_PILOT_PATHS)[0] > CHUNK_SECONDS:
        return 0.02
    cva = pilot.run()[0].cva
    return cva.standard_error / abs(cva.value) if cva.value else 0.0


def _batches(setting: Setting, size: CvaSimulation) -> tuple[list[int], int, int]:
    """Return the batches' sizes, how many of them should be needed, and how many a chunk may have."""
    target = size.target_relative_error
    if target is None:
        sizes = batch_sizes(size.paths or DEFAULT_PATHS)
        return sizes, len(sizes), len(sizes)
    error, limit = _pilot_error(setting, size.seed), size.paths or MAX_PATHS
    batch, expected = batches_for_error(pilot_paths=_PILOT_PATHS, pilot_error=error, target=target)
    batch = min(batch, limit // MIN_BATCHES)
    return [batch] * min(max(6 * expected, 2 * DEFAULT_PATHS // batch), limit // batch), expected, 8
