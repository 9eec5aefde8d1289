"""Timing, and the rows of the report."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
# Set by `--quick`. A part then leaves out or scales its very long runs, and its rows say so.
QUICK = os.environ.get("BENCH_QUICK") == "1"
Key = TypeVar("Key")
# A process inherits its parent's peak memory, so a small parent starts the one that is measured.
_WITH_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(f"\\n{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}")"""


@dataclass(frozen=True)
class Row:
    workload: str
    measured: str
    # Empty in a table that has no targets.
    target: str
    met: bool
    # Where `measured` is several cells, joined by " | ", these are their headings.
    columns: tuple[str, ...] = ("Measured",)


def best_seconds(work: Callable[[], object], *, repeats: int = 15, batch_seconds: float = 0.05) -> float:
    """Return the processor time of one warm call, from the quickest of several batches."""
    work()
    repeats = min(repeats, 5) if QUICK else repeats
    calls = max(1, int(batch_seconds / max(cpu_seconds(work), 1e-6)))

    def batch() -> None:
        for _ in range(calls):
            work()  # A result that was kept would make the next call fault in fresh memory.

    return min(cpu_seconds(batch) for _ in range(repeats)) / calls


def best_of_each(work: Mapping[Key, Callable[[], object]], *, rounds: int = 25) -> dict[Key, float]:
    """Take turns, so that a spell in which the machine is slow falls on every contender."""
    rounds = -(-rounds // 4) if QUICK else rounds
    timings = [
        {key: best_seconds(step, repeats=2, batch_seconds=0.02) for key, step in work.items()} for _ in range(rounds)
    ]
    return {key: min(timing[key] for timing in timings) for key in work}


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def cpu_seconds(work: Callable[[], object]) -> float:
    """Leave out the time that other programs have the core."""
    started = time.process_time()
    work()
    return time.process_time() - started


def speed_up(workload: str, *, ours: float, theirs: float, rival: str, target: float, note: str = "") -> Row:
    measured = f"{theirs / ours:,.0f}× {rival} ({duration(ours)} against {duration(theirs)}{note and '; '}{note})"
    return Row(workload, measured, f"{target:,g}×", theirs / ours >= target)


def financepy(script: str, job: dict[str, Any]) -> Any:
    """Run a script of benchmarks/peers in FinancePy's own environment, on the same core."""
    command = [str(ROOT / ".venv-financepy" / "bin" / "python"), "-m", f"benchmarks.peers.{script}"]
    done = subprocess.run(command, input=json.dumps(job), cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])  # FinancePy prints a banner first.


def run_command(operation: str, request: str) -> tuple[float, float]:
    """Calculate in a process of its own. Return the seconds that the result states, and the peak memory in MB."""
    command = [sys.executable, "-c", _WITH_PEAK, sys.executable, "-m", "app", "run", operation, "-"]
    *result, kilobytes = subprocess.check_output(command, input=request, cwd=ROOT, text=True).splitlines()
    return json.loads("".join(result))["meta"]["seconds"], int(kilobytes) * 1024 / 1e6


def scaled(workload: str, how: str) -> str:
    """Label a row that `--quick` has cut down."""
    return f"{workload} (quick: {how})" if QUICK else workload


def duration(value: float) -> str:
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"
