"""Each operation's estimates of its time and its memory, beside what it takes.

The estimates decide what runs inline, what waits and what is refused, so they may be high but must not be far too low.
"""

import importlib
import json
import pkgutil
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from app.allowance import Allowance
from app.budget import SMALL_MB
from app.calculation import Calculation, Part
from app.http.pools import QUICK_BYTES, QUICK_SECONDS
from app.jobs.parts import decoded, encoded
from app.memory import release_memory
from app.operations.catalogue import OPERATIONS
from app.spooling import spooled
from benchmarks.measure import QUICK, Row, duration, scaled

Value = TypeVar("Value")

_WORST_EXCESS, _WORST_MEMORY_EXCESS = 3.0, 1.25
# The allocator keeps or returns this much as it pleases.
_LEAST_MB = 2 * SMALL_MB
_PLANNING_SECONDS, _CHUNK_SECONDS = 1.0, 3.0
_COLUMNS = ("Time over estimate", "Memory over estimate", "Checking", "Longest chunk")


@dataclass(frozen=True)
class Case:
    """Each module of this package has `cases()`, which yields the requests that its family finds hardest to cost."""

    operation: str
    label: str
    request: dict[str, Any]


@dataclass(frozen=True)
class Use:
    """What a stage declared, and what it took. Memory is the peak since before the request was read."""

    declared_seconds: float
    declared_mb: float
    seconds: float
    memory_mb: float

    @property
    def excess(self) -> float:
        return self.seconds / max(self.declared_seconds, QUICK_SECONDS)

    @property
    def memory_excess(self) -> float:
        return self.memory_mb / max(self.declared_mb, _LEAST_MB)


@dataclass(frozen=True)
class Cost:
    """`checking` is reading and planning. `quick` says whether that would have run beside the small requests."""

    checking: Use
    running: Use
    quick: bool
    longest_chunk: float

    @property
    def fullest(self) -> Use:
        return max(self.checking, self.running, key=lambda use: use.memory_excess)

    @property
    def met(self) -> bool:
        checked = self.checking.seconds <= (_WORST_EXCESS * QUICK_SECONDS if self.quick else _PLANNING_SECONDS)
        in_time = checked and self.running.excess <= _WORST_EXCESS and self.longest_chunk <= _CHUNK_SECONDS
        return in_time and self.fullest.memory_excess <= _WORST_MEMORY_EXCESS


def all_cases() -> Iterator[Case]:
    for module in pkgutil.iter_modules(__path__):
        yield from importlib.import_module(f"{__name__}.{module.name}").cases()


def measure(case: Case) -> Cost:
    """The merge and each step of preparation count as chunks, since a worker does each in one go."""
    steps, operation = [(0.0, 0.0)], OPERATIONS[case.operation]
    allowance = Allowance(secure=lambda memory_mb, seconds: steps.append((memory_mb, seconds)))
    with spooled([json.dumps(case.request).encode()]) as body:
        release_memory()
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        resting = _peak_mb()
        calculation, seconds = _timed(lambda: Calculation(operation, body, allowance=allowance))
        short = body.tell() <= QUICK_BYTES
    memory, times = zip(*steps, strict=True)
    checking = Use(sum(times), max(memory), seconds, _peak_mb() - resting)
    durations = list[float]()

    def parts() -> Iterator[Part]:
        for chunk in range(calculation.chunks):
            ready = False
            while not ready:
                ready, seconds = _timed(partial(calculation.prepare, chunk))
                durations.append(seconds)
            part, seconds = _timed(partial(calculation.run_chunk, chunk))
            durations.append(seconds)
            yield decoded(encoded(part))

    seconds = _timed(lambda: sum(map(len, calculation.write(parts()))))[1]
    durations.append(seconds - sum(durations))
    running = Use(calculation.plan.seconds, calculation.memory_mb, sum(durations), _peak_mb() - resting)
    return Cost(checking, running, short and max(memory) <= SMALL_MB and max(times) <= QUICK_SECONDS, max(durations))


def _timed(work: Callable[[], Value]) -> tuple[Value, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def _peak_mb() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def run() -> Iterator[Row]:
    costs: dict[str, list[Cost]] = defaultdict(list)
    for case in all_cases():
        if not (QUICK and costs[case.operation]):
            cost = measure(case)
            # The first call of a kernel loads it.
            costs[case.operation].append(cost if cost.met and cost.running.excess < 1.5 else measure(case))
    yield from (_row(name, costs[name]) for name in OPERATIONS)


def _row(operation: str, costs: list[Cost]) -> Row:
    slowest = max((cost.running for cost in costs), key=lambda use: use.excess)
    fullest = max((cost.fullest for cost in costs), key=lambda use: use.memory_excess)
    cells = (
        f"{slowest.excess:.2f} ({duration(slowest.seconds)})",
        f"{fullest.memory_excess:.2f} ({fullest.memory_mb:,.0f} MB)",
        duration(max(cost.checking.seconds for cost in costs)),
        duration(max(cost.longest_chunk for cost in costs)),
    )
    workload = scaled(f"`{operation}`, worst of {len(costs)}", "the first request only")
    target = f"{_WORST_EXCESS:g}; {_WORST_MEMORY_EXCESS:g}; {_PLANNING_SECONDS:g} s; {_CHUNK_SECONDS:g} s"
    return Row(workload, " | ".join(cells), target, all(cost.met for cost in costs), _COLUMNS)
