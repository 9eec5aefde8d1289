"""The whole distribution of a pool's future loss."""

import numpy as np

from pricing.cdo.capped import Cost, Numerics, distribution_cost, distributions
from pricing.cdo.copulas import Demand, FactorCopula
from pricing.cdo.lattice import build_lattice
from pricing.cdo.pool import Pool
from pricing.numerics.arrays import Floats, floats

_FINENESS = 1.5  # A single cell's probability turns more sharply in the factor than a tranche's loss does.


class LossDistribution:
    """`losses` are the values that loss can take, as fractions of the pool's original notional."""

    def __init__(self, *, pool: Pool, numerics: Numerics) -> None:
        self._pool, self._numerics = pool, numerics
        self._lattice = build_lattice(amounts=pool.losses, cap=pool.losses.most, cells=numerics.cells).untruncated()
        self._demand = Demand(pool.losses.means, fineness=_FINENESS * numerics.fineness)
        self.exact, self.losses = self._lattice.exact, self._lattice.unit * floats(np.arange(self._lattice.cells))

    def probabilities(self, copula: FactorCopula, time: float) -> Floats:
        found = distributions(self._lattice, copula, self._defaults(time), self._demand, self._numerics.method)[0]
        found[found < 1e-16] = 0.0
        return found / found.sum()

    def cost(self, copula: FactorCopula, time: float) -> Cost:
        doubtful = np.minimum(self._defaults(time)[0], 0.5)  # Sure defaults are cheap, but earlier dates are not.
        return distribution_cost(self._lattice, copula, doubtful, self._demand, self._numerics.method)

    def _defaults(self, time: float) -> Floats:
        return self._pool.default_probabilities(floats(time))
