"""Five tranches on 125 unequal names, from hazard rates to spreads, beside FinancePy's recursion kernel."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.measure import Row, best_seconds, financepy, speed_up
from pricing.cdo.legs import midpoint_weights
from pricing.cdo.pool import Pool
from pricing.cdo.tranches import Strip, Tranche
from pricing.market.curves import Credit, Curve
from pricing.numerics.arrays import Floats

_STRIKES = [0, 0.03, 0.06, 0.09, 0.12, 0.22]
_HAZARDS = np.geomspace(0.0025, 0.05, 125)
_RATE, _TOLERANCE_BP = 0.03, 0.01


def run() -> Iterator[Row]:
    yield _compare("unequal spreads", np.ones(125), 0.3, target=8)
    yield _compare("unequal spreads and sizes", np.resize(np.arange(2.0, 7.0), 125), 0.3, target=8)
    yield _compare("unequal spreads", np.ones(125), 0.9, target=8)


def _compare(label: str, units: Floats, correlation: float, *, target: float) -> Row:
    credits = [Credit(Curve.flat(hazard), 0.4) for hazard in _HAZARDS]
    pool = Pool(notionals=units, credits=credits, loadings=correlation**0.5)
    tranches, discount = [Tranche(*pair) for pair in pairwise(_STRIKES)], Curve.flat(_RATE)

    def spreads_bp() -> list[float]:
        strip = Strip(pool=pool, tranches=tranches, maturity=5, discount=discount, legs="midpoint")
        return [1e4 * (value.par_spread or 0.0) for value in strip.price()]

    converged = _converged_bp(units, correlation)
    error = np.abs(spreads_bp() - converged).max()
    assert error <= _TOLERANCE_BP
    job = {"hazards": _HAZARDS.tolist(), "units": units.tolist(), "strikes": _STRIKES, "rate": _RATE}
    job |= {"correlation": correlation, "converged_bp": converged.tolist(), "tolerance_bp": _TOLERANCE_BP}
    peer = financepy("financepy_cdo", job)
    return speed_up(
        f"5 tranches, 125 names, {label}, correlation {correlation}",
        ours=best_seconds(spreads_bp),
        theirs=peer["seconds"],
        rival="FinancePy",
        target=target,
        note=f"errors {error:.0e} and {peer['error_bp']:.0e} bp",
    )


def _converged_bp(units: Floats, correlation: float) -> Floats:
    """Convolve the names plainly, on 1,001 values of the factor."""
    weights = midpoint_weights(edges=np.arange(21) / 4, discount=Curve.flat(_RATE))
    factor, cells = np.linspace(-8, 8, 1001), int(units.sum()) + 1
    payoffs = np.diff(np.minimum(np.arange(cells)[:, None] * 0.6 / units.sum(), _STRIKES)) / np.diff(_STRIKES)
    lost = []
    for time in weights.times:
        mass = np.zeros((cells, factor.size))
        mass[0] = np.exp(-(factor**2) / 2) / np.exp(-(factor**2) / 2).sum()
        for hazard, size in zip(_HAZARDS, units.astype(int), strict=True):
            moved = mass * ndtr(
                (ndtri(-np.expm1(-hazard * time)) - correlation**0.5 * factor) / (1 - correlation) ** 0.5
            )
            mass -= moved
            mass[size:] += moved[:-size]
        lost.append(mass.sum(axis=1) @ payoffs)
    return 1e4 * (weights.protection @ lost) / (weights.certain + weights.annuity @ (1 - np.array(lost)))
