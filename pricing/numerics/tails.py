"""Value at risk and expected shortfall of a loss that takes finitely many values."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.numerics.arrays import Floats, floats
from pricing.numerics.sampling import Estimate


class LossPoint(NamedTuple):
    """`probability` is of a loss above the point before, and at most this one."""

    loss: float
    probability: Estimate
    exceedance_probability: Estimate


def tail_measures(*, losses: Floats, probabilities: Floats, levels: ArrayLike) -> tuple[Floats, Floats]:
    """Return VaR and expected shortfall at each level. `losses` increase, and `probabilities` add up to 1.

    VaR is the smallest loss that is exceeded with probability at most 1 - level. The shortfall is
    VaR + E(L - VaR)⁺ / (1 - level), which counts only the needed part of an atom at the VaR.

    >>> var, shortfall = tail_measures(losses=floats([0, 1, 2]), probabilities=floats([0.9, 0.08, 0.02]), levels=0.95)
    >>> var.tolist(), shortfall.round(12).tolist()
    ([1.0], [1.4])
    """
    room = 1 - floats(levels)
    # Summed from the top, so that a far tail keeps its digits.
    beyond = np.append(probabilities[:0:-1].cumsum()[::-1], 0.0)
    excess = np.append((beyond[:-1] * np.diff(losses))[::-1].cumsum()[::-1], 0.0)
    cells = np.searchsorted(-beyond, -room * (1 + 1e-9))
    return losses[cells], losses[cells] + excess[cells] / room


def loss_points(*, losses: Floats, probabilities: Floats, paths: float, most: int) -> list[LossPoint]:
    """Tabulate a distribution at its increasing `losses`, or at an evenly spread selection if there are too many."""
    beyond, kept = np.append(probabilities[:0:-1].cumsum()[::-1], 0.0), np.arange(len(losses))
    if len(losses) > most:
        kept = np.unique(np.searchsorted(losses, np.linspace(losses[0], losses[-1], most)))
    within = np.add.reduceat(probabilities, np.append(0, kept[:-1] + 1))
    return list(map(LossPoint, losses[kept].tolist(), shares(within, paths), shares(beyond[kept], paths)))


def shares(probabilities: Floats, paths: float) -> list[Estimate]:
    """Give shares of so many paths their binomial errors. Exact probabilities have infinitely many paths."""
    capped = np.minimum(probabilities, 1.0)
    return list(map(Estimate, capped.tolist(), np.sqrt(capped * (1 - capped) / paths).tolist()))
