"""Each operation's estimate of its time, beside the time that it takes.

The estimate decides what runs inline and what is refused, so it may be high but must not be far too low.
"""

import importlib
import json
import pkgutil
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.operations.calculation import Calculation
from app.operations.catalogue import OPERATIONS
from benchmarks.measure import QUICK, Row, scaled

_WORST_EXCESS = 3.0
_NEGLIGIBLE_SECONDS = 0.1
_PLANNING_SECONDS = 1.0


@dataclass(frozen=True)
class Case:
    """Each module of this package has `cases()`, which yields the requests that its family finds hardest to cost."""

    operation: str
    label: str
    request: dict[str, Any]


@dataclass(frozen=True)
class Cost:
    case: Case
    estimated: float
    planning: float
    running: float

    @property
    def excess(self) -> float:
        return max(self.running, _NEGLIGIBLE_SECONDS) / max(self.estimated, _NEGLIGIBLE_SECONDS)


def measure(case: Case) -> Cost:
    body, started = json.dumps(case.request), time.process_time()
    calculation = Calculation(OPERATIONS[case.operation], body)
    planned = time.process_time()
    calculation.run()
    return Cost(case, calculation.plan.seconds, planned - started, time.process_time() - planned)


def run() -> Iterator[Row]:
    costs: dict[str, list[Cost]] = defaultdict(list)
    for module in pkgutil.iter_modules(__path__):
        for case in importlib.import_module(f"{__name__}.{module.name}").cases():
            if QUICK and costs[case.operation]:
                continue
            cost = measure(case)
            # The first call of a kernel loads it.
            costs[case.operation].append(cost if cost.excess < 1.5 and cost.planning < 0.3 else measure(case))
    for name in OPERATIONS:
        excesses, planning = [cost.excess for cost in costs[name]], max(cost.planning for cost in costs[name])
        measured = f"{min(excesses):.2f} to {max(excesses):.2f} on {len(excesses)} requests; "
        measured += f"checked in at most {planning:.2f} s"
        met = max(excesses) <= _WORST_EXCESS and planning <= _PLANNING_SECONDS
        workload = scaled(f"`{name}`, time over its estimate", "the first request only")
        yield Row(workload, measured, f"{_WORST_EXCESS:g}, {_PLANNING_SECONDS:g} s", met)
