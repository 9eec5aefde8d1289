"""Netting sets beside ORE's faster engine, from the request's text to the result's, and the memory of a large one."""

import json
import math
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

from app.operations.calculation import Calculation
from app.operations.exposure.netting_set import NETTING_SET
from benchmarks.measure import ROOT, Row, speed_up

_SIZE = {"paths": 4096, "training_paths": 4096, "seed": 42}
_LARGE_TRADES, _LARGE_PATHS, _MEGABYTES = 10_000, 100_000, 1000
# The kernel's own count, since `ru_maxrss` would start from this process's peak.
_PEAK = """
import re, sys
from pathlib import Path
from app.operations.calculation import Calculation
from app.operations.exposure.netting_set import NETTING_SET
print(Calculation(NETTING_SET, sys.stdin.read()).run().decode())
print(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""


def run() -> Iterator[Row]:
    cases = json.loads((ROOT / "tests/reference/netting_set.json").read_text())["cases"]
    yield _beside_ore("100 swaps", cases["book"], target=500, rounds=2)
    yield _beside_ore("One 20-year swap", cases["swap"], target=30, rounds=5)
    yield _beside_ore("A cancellable swap", cases["cancellable"], target=5, rounds=5)
    yield _large_book(cases["book"]["inputs"])


def _calculate(text: str) -> bytes:
    return Calculation(NETTING_SET, text).run()


def _cpu_seconds(text: str) -> float:
    """ORE's time is processor time too."""
    started = time.process_time()
    _calculate(text)
    return time.process_time() - started


def _beside_ore(label: str, case: dict[str, Any], *, target: float, rounds: int) -> Row:
    request, ours, theirs = case["inputs"] | {"simulation": _SIZE}, math.inf, math.inf
    text, job = json.dumps(request), json.dumps({"request": request, "regression": True})
    for _ in range(rounds):
        peer = json.loads(_output([str(ROOT / ".venv-ore/bin/python"), "-m", "benchmarks.peers.ore_run"], job)[-1])
        ours, theirs = min(ours, *(_cpu_seconds(text) for _ in range(100))), min(theirs, peer["seconds"])
    cva, converged = json.loads(_calculate(text))["cva"], case["expected"]["cva"]
    assert abs(cva["value"] - converged) < 4 * cva["standard_error"]
    note = f"CVA off by {cva['value'] / converged - 1:+.2%} and {peer['cva'] / converged - 1:+.2%}"
    workload = f"{label}, {_SIZE['paths']:,} paths, quarterly"
    return speed_up(workload, ours=ours, theirs=theirs, rival="ORE", target=target, note=note)


def _large_book(request: dict[str, Any]) -> Row:
    """No two of these swaps share a date, which is the worst case."""
    swaps = [
        {
            "side": "pay_fixed" if k % 2 else "receive_fixed",
            "notional": 1e6 * (1 + k % 7),
            "fixed_rate": 0.02 + 1e-4 * (k % 199),
            "start": (start := -0.5 * (k + 0.5) / _LARGE_TRADES),
            "maturity": start + 2 + k % 19,
            "past_fixing": 0.03,
        }
        for k in range(_LARGE_TRADES)
    ]
    request |= {"trades": [{"swap": swap} for swap in swaps], "simulation": {"paths": _LARGE_PATHS}, "allocation": True}
    result, kilobytes = _output([sys.executable, "-c", _PEAK], json.dumps(request))
    measured = f"{int(kilobytes) / 1024:,.0f} MB, {json.loads(result)['meta']['seconds']:.2g} s"
    workload = f"{_LARGE_TRADES:,} swaps on {_LARGE_PATHS:,} paths, with allocation"
    return Row(workload, measured, f"{_MEGABYTES:,} MB", int(kilobytes) / 1024 < _MEGABYTES)


def _output(command: list[str], text: str) -> list[str]:
    return subprocess.run(
        command, input=text, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.splitlines()
