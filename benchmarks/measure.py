"""Timing, and the rows of the report."""

import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Row:
    workload: str
    measured: str
    target: str
    met: bool


def best_seconds(work: Callable[[], object], *, repeats: int = 15, batch_seconds: float = 0.05) -> float:
    """Return the time of one warm call, from the quickest of several batches."""
    work()
    calls = max(1, int(batch_seconds / seconds(work)))
    return min(seconds(lambda: [work() for _ in range(calls)]) for _ in range(repeats)) / calls


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def speed_up(workload: str, *, ours: float, theirs: float, rival: str, target: float, note: str = "") -> Row:
    measured = f"{theirs / ours:,.0f}× {rival} ({_duration(ours)} against {_duration(theirs)}{note and '; '}{note})"
    return Row(workload, measured, f"{target:,g}×", theirs / ours >= target)


def financepy(script: str, job: dict[str, Any]) -> Any:
    """Run a script of benchmarks/peers in FinancePy's own environment, on the same core."""
    command = [str(ROOT / ".venv-financepy" / "bin" / "python"), "-m", f"benchmarks.peers.{script}"]
    done = subprocess.run(command, input=json.dumps(job), cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])  # FinancePy prints a banner first.


def _duration(value: float) -> str:
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"
