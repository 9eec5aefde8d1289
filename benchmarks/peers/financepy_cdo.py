"""FinancePy's recursion kernel at its best: one call per date for all tranches, on the coarsest grid that will do."""

import json
import sys
from functools import partial
from typing import Any

import numpy as np
from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd

from benchmarks.measure import best_seconds


def spreads_bp(job: dict[str, Any], nodes: int) -> Any:
    hazards, units, strikes = (np.array(job[name], dtype=float) for name in ("hazards", "units", "strikes"))
    times, loadings = np.arange(21) / 4, np.full(hazards.size, job["correlation"] ** 0.5)
    pool_loss = np.arange(units.sum() + 1) * 0.6 / units.sum()
    payoffs = np.diff(np.minimum(pool_loss[:, None], strikes)) / np.diff(strikes)
    lost = np.zeros((times.size, strikes.size - 1))
    for j in range(1, times.size):
        lost[j] = loss_dbn_recursion_gcd(hazards.size, -np.expm1(-hazards * times[j]), units, loadings, nodes) @ payoffs
    protection = np.exp(-job["rate"] * (times[1:] - 1 / 8)) @ np.diff(lost, axis=0)
    return 1e4 * protection / (np.exp(-job["rate"] * times[1:]) @ (1 - lost[1:]) / 4 + protection / 8)


def main(job: dict[str, Any]) -> dict[str, float]:
    for nodes in range(10, 400, 2):
        error = float(np.abs(spreads_bp(job, nodes) - job["converged_bp"]).max())
        if error <= job["tolerance_bp"]:
            return {"seconds": best_seconds(partial(spreads_bp, job, nodes)), "nodes": nodes, "error_bp": error}
    raise SystemExit("FinancePy does not reach the tolerance.")


if __name__ == "__main__":
    print(json.dumps(main(json.load(sys.stdin))))
