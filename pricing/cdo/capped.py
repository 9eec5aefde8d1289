"""E min(L, K), from which every tranche is built. L is the sum of an amount over the names in default."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pricing.cdo import adjoint, fourier, tree
from pricing.cdo.copulas import Demand, FactorCopula
from pricing.cdo.lattice import DEFAULT_CELLS, Amounts, Lattice, build_lattice
from pricing.numerics.arrays import Floats
from pricing.numerics.vectors import LANES

Method = Literal["tree", "backward_tree", "recursion", "fft"]

# A slope needs some chance both of default and of survival.
_DOUBT = 1e-9


@dataclass(frozen=True)
class Numerics:
    """`cells` sizes a lattice that cannot be exact. A `fineness` above 1 refines the quadrature of the factors."""

    method: Method = "tree"
    cells: int = DEFAULT_CELLS
    fineness: float = 1.0


class Cost(NamedTuple):
    """Of one date."""

    seconds: float
    memory_mb: float


class CappedSum:
    """Probabilities are by date and name, and results by date and strike."""

    def __init__(self, *, amounts: Amounts, strikes: Floats, numerics: Numerics) -> None:
        """`strikes` are not negative, and do not fall."""
        self._amounts, self._strikes, self._numerics = amounts, strikes, numerics
        # A strike of 0, or one that L cannot pass, needs no distribution.
        self._binding = slice(*strikes.searchsorted((1e-14, amounts.most * (1 - 1e-12))).tolist())
        self._bound = strikes[self._binding]
        self._lattice: Lattice | None = None
        if self._bound.size:
            self._lattice = build_lattice(amounts=amounts, cap=self._bound[-1], cells=numerics.cells)

    @property
    def exact(self) -> bool:
        return self._lattice is None or self._lattice.exact

    def expected(self, copula: FactorCopula, probabilities: Floats) -> Floats:
        lattice, method = self._lattice, self._numerics.method
        if lattice is None:
            return self._unbound(probabilities)
        if method != "backward_tree":
            found = distributions(lattice, copula, probabilities, self._demand(), method)
            return self._completed(probabilities, self._from_distributions(lattice, found))
        shortfalls = np.zeros((len(probabilities), self._bound.size))
        for scenarios in copula.scenarios(probabilities, self._demand()):
            tree.add_shortfalls(lattice=lattice, scenarios=scenarios, strikes=self._bound, into=shortfalls)
        return self._completed(probabilities, self._bound - shortfalls)

    def sensitivities(self, copula: FactorCopula, probabilities: Floats) -> tuple[Floats, Floats]:
        """Return what `expected` does, and the adjoint's figures by date, name, kind and strike."""
        lattice, free, (dates, names) = self._lattice, self._binding.stop, probabilities.shape
        figures = np.zeros((dates, names, 2, self._strikes.size))
        if free < self._strikes.size:
            reached = self._amounts.means[:, None] * (self._strikes[free:] > 0)
            figures[:, :, adjoint.SLOPE, free:] = reached
            figures[:, :, adjoint.JUMP, free:] = reached * (1 - probabilities)[:, :, None]
        if lattice is None:
            return self._unbound(probabilities), figures
        doubted = np.clip(probabilities, _DOUBT, 1 - _DOUBT)
        found, bound = np.zeros((dates, lattice.cells)), np.zeros((dates, names, 2, self._bound.size))
        for scenarios in copula.scenarios(doubted, self._demand(slopes=True)):
            adjoint.add_sensitivities(
                lattice=lattice, scenarios=scenarios, strikes=self._bound, distributions=found, into=bound
            )
        figures[..., self._binding] = bound
        if self._numerics.method == "tree" and np.array_equal(doubted, probabilities):
            return self._completed(probabilities, self._from_distributions(lattice, found)), figures
        return self.expected(copula, probabilities), figures

    def at_first_default(self) -> Floats:
        """Return E min(L, K) if one name alone has defaulted, by name and strike."""
        capped = np.minimum(self._amounts.sizes[:, :, None], self._strikes)
        return np.einsum("ns,nsk->nk", self._amounts.chances, capped)

    def cost(self, copula: FactorCopula, probabilities: Floats, *, risk: bool = False) -> Cost:
        """Take one date's probabilities by name."""
        if self._lattice is None:
            return Cost(0.0, 0.0)
        lattice, method, strikes = self._lattice, self._numerics.method, self._bound
        passes = float(strikes.sum() / strikes[-1])
        seconds, memory_mb = distribution_cost(lattice, copula, probabilities, self._demand(), method)
        seconds *= 1 + passes if method == "backward_tree" else 1
        if risk:
            forward = distribution_cost(lattice, copula, probabilities, self._demand(), "tree").seconds
            seconds += forward * (2 + passes + strikes.size / 8)
            memory_mb += 8e-6 * adjoint.recorded_floats(lattice)
        return Cost(seconds, memory_mb)

    def _demand(self, *, slopes: bool = False) -> Demand:
        # Only an amount that is certain given default can be relied on to pass the cap.
        least = self._amounts.means if self._amounts.sizes.shape[1] == 1 else self._amounts.sizes.min(axis=1)
        return Demand(least, self._bound[-1], slopes, self._numerics.fineness)

    def _from_distributions(self, lattice: Lattice, found: Floats) -> Floats:
        room = self._bound - lattice.unit * np.arange(found.shape[1])[:, None]
        return self._bound - found @ np.maximum(room, 0.0)

    def _unbound(self, probabilities: Floats) -> Floats:
        return np.minimum((probabilities @ self._amounts.means)[:, None], self._strikes)

    def _completed(self, probabilities: Floats, bound: Floats) -> Floats:
        capped = self._unbound(probabilities)
        capped[:, self._binding] = np.minimum(np.maximum(bound, 0.0), capped[:, self._binding])
        return capped


def distributions(
    lattice: Lattice, copula: FactorCopula, probabilities: Floats, demand: Demand, method: Method
) -> Floats:
    """Return probabilities by date and cell. Only the tree stops at the lattice's last cell."""
    scenarios = copula.scenarios(probabilities, demand)
    lattice = lattice if method == "tree" else lattice.untruncated()
    if method == "fft":
        return fourier.distributions(lattice=lattice, scenarios=scenarios, dates=len(probabilities))
    found = np.zeros((len(probabilities), lattice.cells))
    for batch in scenarios:
        tree.add_distributions(lattice=lattice, scenarios=batch, into=found)
    return found


def distribution_cost(
    lattice: Lattice, copula: FactorCopula, probabilities: Floats, demand: Demand, method: Method
) -> Cost:
    lattice, names = lattice.untruncated() if method in ("recursion", "fft") else lattice, probabilities.size
    updates = 3.0 * names * lattice.cells if method == "fft" else lattice.cell_updates()
    seconds = copula.groups(probabilities, demand) * (names * copula.seconds_per_name + 4e-10 * updates)
    return Cost(seconds + 1e-7 * names, 8e-6 * (4 * LANES + 100) * lattice.cells)
