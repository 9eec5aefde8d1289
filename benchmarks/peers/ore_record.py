"""Record ORE's figures for the tests: `.venv-ore/bin/python -m benchmarks.peers.ore_record`. It takes six minutes."""

import json
import statistics
from pathlib import Path
from typing import Any

import ORE  # type: ignore[import-not-found]

from benchmarks.peers.ore_run import run

_REFERENCE = Path(__file__).resolve().parents[2] / "tests" / "reference"
_SEEDS = range(1, 9)
# The case of netting_set.json, the paths for each seed, ORE's settings, and changes to the collateral agreement.
_Runs = dict[str, tuple[str, int, dict[str, Any], dict[str, float]]]
_RUNS: _Runs = {
    "swap": ("swap", 1024, {"regression": False}, {}),
    "book": ("book", 4096, {"regression": True}, {}),
    "cross_currency": ("cross_currency", 2048, {"regression": False}, {}),
    "cancellable": ("cancellable", 8192, {"regression": True}, {}),
    "csa": ("csa_frozen", 1024, {"regression": False}, {}),
    "csa_shifted_numeraire": ("csa_frozen", 512, {"regression": False, "shift_horizon": 20}, {}),
    "csa_no_thresholds": ("csa_frozen", 1024, {"regression": False}, {"threshold": 0, "own_threshold": 0}),
}
# The runs above regress on polynomials of order 4.
_ORDERS: _Runs = {
    f"order_{n}": ("cancellable", 8192, {"regression": True, "basis_order": n}, {}) for n in (2, 6, 8, 10)
}


def _averaged(request: dict[str, Any], paths: int, **settings: Any) -> dict[str, Any]:
    sizes = ({"simulation": {"paths": paths, "training_paths": paths, "seed": seed}} for seed in _SEEDS)
    runs = [run(request | size, sequence="Burley2020SobolBrownianBridge", **settings) for size in sizes]
    figures = {figure: [found[figure] for found in runs] for figure in ("cva", "dva")}
    errors = {figure: round(statistics.stdev(each) / len(each) ** 0.5, 2) for figure, each in figures.items()}
    return {figure: round(statistics.mean(each), 2) for figure, each in figures.items()} | {"standard_error": errors}


def record(file: str, runs: _Runs) -> None:
    cases, recorded = json.loads((_REFERENCE / "netting_set.json").read_text())["cases"], {}
    for name, (case, paths, settings, terms) in runs.items():
        request = cases[case]["inputs"]
        request = request | ({"collateral": request["collateral"] | terms} if terms else {})
        inputs = {"case": case, "paths": paths, "collateral": terms, **settings}
        recorded[name] = {"inputs": inputs, "expected": _averaged(request, paths, **settings)}
    source = (
        f"ORE {ORE.__version__}, run by benchmarks/peers/ore_record.py. Each figure is the mean of {len(_SEEDS)} "
        "scrambles of Sobol's points, and its standard error comes from their spread."
    )
    (_REFERENCE / f"{file}.json").write_text(json.dumps({"source": source, "cases": recorded}, indent=1) + "\n")


if __name__ == "__main__":
    record("netting_set_ore", _RUNS)
    record("netting_set_ore_orders", _ORDERS)
