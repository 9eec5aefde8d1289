"""Netting sets beside ORE's faster engine, from the trades' terms to every measure, and the memory of a large one."""

import json
import math
import subprocess
import time
from collections.abc import Callable, Iterator
from typing import Any

from app.operations.calculation import Calculation
from app.operations.exposure.netting_set import NETTING_SET
from app.operations.operation import Review
from app.operations.reading import read_request
from benchmarks.measure import ROOT, Row, run_command, speed_up

_ORE = [str(ROOT / ".venv-ore" / "bin" / "python"), "-m", "benchmarks.peers.ore_run"]
_SIZE = {"paths": 4096, "training_paths": 4096, "seed": 42}
_LARGE_TRADES, _LARGE_PATHS, _MEGABYTES = 10_000, 100_000, 1000


def run() -> Iterator[Row]:
    cases = json.loads((ROOT / "tests/reference/netting_set.json").read_text())["cases"]
    yield _beside_ore("100 swaps", cases["book"], target=500, rounds=2)
    yield _beside_ore("One 20-year swap", cases["swap"], target=30, rounds=5)
    yield _beside_ore("A cancellable swap", cases["cancellable"], target=5, rounds=5)
    yield _large_book(cases["book"]["inputs"])


def _cpu_seconds(work: Callable[[], object]) -> float:
    """ORE's time is processor time too."""
    started = time.process_time()
    work()
    return time.process_time() - started


def _beside_ore(label: str, case: dict[str, Any], *, target: float, rounds: int) -> Row:
    request = case["inputs"] | {"simulation": _SIZE}
    text, job = json.dumps(request), json.dumps({"request": request, "regression": True})
    parsed = read_request(NETTING_SET.request, text)

    def calculate() -> dict[str, Any]:
        plan = NETTING_SET.plan(parsed, Review())
        return plan.merge([plan.run_chunk(index) for index in range(plan.chunks)])

    ours = with_json = theirs = math.inf
    for _ in range(rounds):
        peer = json.loads(subprocess.check_output(_ORE, input=job, cwd=ROOT, text=True).splitlines()[-1])
        theirs = min(theirs, peer["seconds"])
        for _ in range(60):
            ours = min(ours, _cpu_seconds(calculate))
            with_json = min(with_json, _cpu_seconds(lambda: Calculation(NETTING_SET, text).run()))
    cva, converged = calculate()["cva"], case["expected"]["cva"]
    assert abs(cva.value - converged) < 4 * cva.standard_error
    errors = f"our CVA's error is ±{cva.standard_error / converged:.2%}, ORE's {peer['cva'] / converged - 1:+.2%}"
    note = f"{theirs / with_json:,.0f}× with our JSON read and written; {errors}"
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
    seconds, megabytes = run_command(NETTING_SET.name, json.dumps(request))
    workload = f"{_LARGE_TRADES:,} swaps on {_LARGE_PATHS:,} paths, with allocation"
    return Row(workload, f"{megabytes:,.0f} MB, {seconds:.2g} s", f"{_MEGABYTES:,} MB", megabytes < _MEGABYTES)
