"""The command line and the client, from the start of the process to its end."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator

from app.host import cores
from benchmarks.measure import QUICK, ROOT, Row, seconds
from benchmarks.workloads import cva_on

_PRICE = ("-m", "app", "run", "cds/price", "examples/cds/price/basic.json")


def run() -> Iterator[Row]:
    warm = _median_seconds(*_PRICE)
    yield Row("A warm `credit-pricer run cds/price`", f"{warm:.2f} s", "2 s", warm < 2)
    importing = _median_seconds("-c", "import credit_pricer")
    yield Row("Starting Python and importing the client", f"{importing:.2f} s", "0.5 s", importing < 0.5)

    paths, target, rounds = 150_000 if QUICK else 1_000_000, 0.8 * cores(), []
    for _ in range(1 if QUICK else 3):  # In turns, so that a spell in which the machine is slow falls on both.
        (start, _), (alone, first), (shared, second) = _cva(64, 1), _cva(paths, 1), _cva(paths, cores())
        rounds.append(((alone - start) / (shared - start), start, alone, shared))
    gain, start, alone, shared = statistics.median_low(rounds)
    measured = f"{gain:.2f}× one thread ({shared:.1f} s against {alone:.1f} s, of which {start:.1f} s is start-up)"
    workload = f"`run cva/cds`, {paths:,} paths on {cores()} cores"
    yield Row(workload, measured, f"{target:g}×, and the same numbers", gain >= target and first == second)


def _median_seconds(*arguments: str) -> float:
    _python(*arguments)
    return statistics.median(seconds(lambda: _python(*arguments)) for _ in range(3 if QUICK else 9))


def _cva(paths: int, threads: int) -> tuple[float, object]:
    given, printed = json.dumps(cva_on(paths)), []
    command = ("-m", "app", "run", "cva/cds", "-")
    taken = seconds(lambda: printed.append(_python(*command, given=given, CREDIT_PRICER_WORKERS=str(threads))))
    return taken, json.loads(printed[0]) | {"meta": None}


def _python(*arguments: str, given: str = "", **variables: str) -> str:
    # An installed package has its bytecode.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    return subprocess.check_output([sys.executable, *arguments], input=given, cwd=ROOT, env=environment, text=True)
