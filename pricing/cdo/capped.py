"""E min(L, K), from which every tranche is built. L is the sum of an amount over the names in default."""

import numpy as np
from scipy.special import ndtri

from pricing.cdo.lattice import COARSE_CELLS, build_lattice
from pricing.cdo.tree import expected_capped, factor_step, factor_window
from pricing.numerics.arrays import Floats

_EXTREME_THRESHOLD = 40.0  # Stands in for the infinities at probabilities 0 and 1.


class CappedSum:
    def __init__(self, *, amounts: Floats, loadings: Floats, strikes: Floats, coarse_cells: int = COARSE_CELLS) -> None:
        self._amounts, self._strikes = amounts, strikes
        self._comonotone = loadings.min() == 1
        # A strike of 0, or one that L cannot pass, needs no distribution.
        self._binding = (strikes > 0) & (strikes < amounts.sum() * (1 - 1e-12))
        self._needs_tree = bool(self._binding.any()) and not self._comonotone
        self.exact = True
        if self._needs_tree:
            order = np.argsort(amounts, kind="stable")  # Small names first keep the tree short for longer.
            self._order = order[amounts[order] > 0]
            self._loadings = loadings[self._order]
            cap = float(strikes[self._binding].max())
            self._lattice = build_lattice(amounts=amounts[self._order], cap=cap, coarse_cells=coarse_cells)
            self.exact = not self._lattice.spills.any()

    def expected(self, probabilities: Floats) -> Floats:
        """Take default probabilities by date and name; return E min(L, K) by date and strike."""
        capped = np.minimum((probabilities @ self._amounts)[:, None], self._strikes)
        strikes = self._strikes[self._binding]
        if self._needs_tree:
            tree = expected_capped(self._thresholds(probabilities), self._loadings, self._lattice, strikes)
            capped[:, self._binding] = np.clip(tree, 0.0, capped[:, self._binding])
        elif self._comonotone:
            capped[:, self._binding] = [self._in_order_of_risk(row, strikes) for row in probabilities]
        return capped

    def cell_updates(self, probabilities: Floats) -> float:
        """Bound the tree's work at one date, from the default probabilities by name."""
        if not self._needs_tree:
            return 0.0
        low, high = factor_window(self._thresholds(probabilities[None])[0], self._loadings)
        nodes = (high - low) / factor_step(self._loadings) + 8
        reach = np.minimum(np.cumsum(self._lattice.steps + 1), self._lattice.cells)
        return float(nodes * (reach.sum() + 20 * reach.size))

    def _thresholds(self, probabilities: Floats) -> Floats:
        scores = ndtri(probabilities.take(self._order, axis=1))
        return np.clip(scores, -_EXTREME_THRESHOLD, _EXTREME_THRESHOLD, out=scores)

    def _in_order_of_risk(self, probabilities: Floats, strikes: Floats) -> Floats:
        """At correlation 1 a name defaults only after every riskier one has."""
        order = np.argsort(-probabilities)
        reached = np.minimum(np.cumsum(self._amounts[order])[:, None], strikes)
        return probabilities[order] @ np.diff(reached, axis=0, prepend=0.0)
