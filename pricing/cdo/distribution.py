"""The whole distribution of a pool's future loss."""

import numpy as np

from pricing.cdo.capped import Numerics, distributions
from pricing.cdo.copulas import Demand, FactorCopula
from pricing.cdo.lattice import build_lattice
from pricing.cdo.pool import Pool
from pricing.numerics.arrays import Floats, floats

_FINENESS = 1.5  # A single cell's probability turns more sharply in the factor than a tranche's loss does.


class LossDistribution:
    """`losses` are the values that loss can take, as fractions of the pool's original notional."""

    def __init__(self, *, pool: Pool, numerics: Numerics) -> None:
        self.pool, self.numerics = pool, numerics
        self.lattice = build_lattice(amounts=pool.losses, cap=pool.losses.most, cells=numerics.cells).untruncated()
        self.demand = Demand(pool.losses.means, fineness=_FINENESS * numerics.fineness)
        self.exact, self.losses = self.lattice.exact, self.lattice.unit * floats(np.arange(self.lattice.cells))

    def probabilities(self, copula: FactorCopula, time: float) -> Floats:
        defaults = self.pool.default_probabilities(floats(time))
        found = distributions(self.lattice, copula, defaults, self.demand, self.numerics.method)[0]
        found[found < 1e-16] = 0.0
        return found / found.sum()
