"""FinancePy on the coarsest grid that will do: its recursion kernel at its best, and its tranche product."""

import json
import sys
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.discount_curve_flat import DiscountCurveFlat
from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd
from financepy.products.credit.cds_tranche import CDSTranche
from financepy.utils.date import Date

from benchmarks.measure import best_seconds


def by_kernel(job: dict[str, Any], nodes: int) -> Any:
    """One call per date serves all tranches."""
    hazards, units, strikes = (np.array(job[name], dtype=float) for name in ("hazards", "units", "strikes"))
    times, loadings = np.arange(21) / 4, np.full(hazards.size, job["correlation"] ** 0.5)
    pool_loss = np.arange(units.sum() + 1) * 0.6 / units.sum()
    payoffs = np.diff(np.minimum(pool_loss[:, None], strikes)) / np.diff(strikes)
    lost = np.zeros((times.size, strikes.size - 1))
    for j in range(1, times.size):
        lost[j] = loss_dbn_recursion_gcd(hazards.size, -np.expm1(-hazards * times[j]), units, loadings, nodes) @ payoffs
    protection = np.exp(-job["rate"] * (times[1:] - 1 / 8)) @ np.diff(lost, axis=0)
    return 1e4 * protection / (np.exp(-job["rate"] * times[1:]) @ (1 - lost[1:]) / 4 + protection / 8)


def by_product(job: dict[str, Any]) -> Callable[[int], Any]:
    """Build the curves and the tranches once, and return what prices them."""
    today, maturity = Date(*job["today"]), Date(*job["maturity"])
    curves = [CDSCurve(today, [], DiscountCurveFlat(today, job["rate"]), 0.4) for _ in job["hazards"]]
    for curve, hazard in zip(curves, job["hazards"], strict=True):
        curve._times = np.array([0.0, 10.0])
        curve._qs = np.exp(-hazard * curve._times)
    tranches = [CDSTranche(today.add_days(1), maturity, *pair) for pair in pairwise(job["strikes"])]
    rho = job["correlation"]
    return lambda nodes: 1e4 * np.array([each.value_bc(today, curves, 0, 0, rho, rho, nodes)[3] for each in tranches])


def main(job: dict[str, Any]) -> dict[str, Any]:
    """The product has conventions of its own, so it is held to its own spreads on a fine grid."""
    spreads_bp = by_product(job) if "today" in job else partial(by_kernel, job)
    converged = job.get("converged_bp") or spreads_bp(400).tolist()
    for nodes in range(10, 400, 2):
        error = float(np.abs(spreads_bp(nodes) - converged).max())
        if error <= job["tolerance_bp"]:
            seconds = best_seconds(partial(spreads_bp, nodes))
            return {"seconds": seconds, "nodes": nodes, "error_bp": error, "converged_bp": converged}
    raise SystemExit("FinancePy does not reach the tolerance.")


if __name__ == "__main__":
    print(json.dumps(main(json.load(sys.stdin))))
