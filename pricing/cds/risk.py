"""How the values of contracts move with their curves. A curve's spreads are its par spreads at its own nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing.cds.bootstrap import Quotes, bootstrap
from pricing.cds.market import Market
from pricing.cds.trade import Contracts
from pricing.cds.valuation import Credits, Values, value, value_and_slopes
from pricing.market.curves import CurveSet
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

BASIS_POINT = 1e-4
_NO_SLOPE = 1e-12  # After everyone has defaulted, a hazard moves nothing, and its slope is only rounding.


@dataclass(frozen=True, eq=False)
class SpreadRisk:
    market: Market
    credits: Credits

    @cached_property
    def spreads(self) -> Floats:
        """Every node's par spread."""
        return value(market=self.market, credits=self.credits, contracts=self.credits.node_contracts).par_spread

    def rebuilt(
        self, *, spreads: Floats | None = None, recovery_shift: Floats | float = 0.0, market: Market | None = None
    ) -> Credits:
        """Bootstrap again with what is given changed. A name that then has no curve gets NaN hazards."""
        hazards, recoveries = self.credits.hazards, self.credits.recoveries + recovery_shift
        spreads = self.spreads if spreads is None else spreads
        valid = (recoveries >= 0) & (recoveries < 1) & np.logical_and.reduceat(spreads >= 0, hazards.offsets[:-1])
        quotes = Quotes.at_par(
            maturities=hazards.times,
            spreads=np.where(valid[hazards.owners], spreads, 0.0),
            recoveries=np.where(valid, recoveries, 0.0),
            offsets=hazards.offsets,
        )
        fit = bootstrap(market=self.market if market is None else market, quotes=quotes).hazards
        fit.rates[~valid[hazards.owners]] = np.nan
        return Credits(fit, recoveries)

    def bucketed_cs01(self, contracts: Contracts) -> tuple[Floats, Integers]:
        """Return each upfront's slope in each spread of its curve, times a basis point, and the offsets of the runs.

        A node's spread depends only on the hazards up to it, so the chain rule is one back-substitution.
        """
        nodes, jacobian, rows = self._at_par
        _, slopes, offsets = value_and_slopes(market=self.market, credits=self.credits, contracts=contracts)
        _substitute(slopes, offsets, self.credits.hazards.offsets[contracts.names], jacobian, rows, nodes.annuity)
        return slopes, offsets

    def hazard_moves(self) -> CurveSet:
        """Return the slope of every hazard rate in a parallel move of its curve's spreads, times a basis point."""
        nodes, jacobian, rows = self._at_par
        hazards = self.credits.hazards
        return hazards._replace(rates=_parallel_moves(hazards.offsets, jacobian, rows, nodes.annuity))

    @cached_property
    def _at_par(self) -> tuple[Values, Floats, Integers]:
        contracts = self.credits.node_contracts._replace(coupons=self.spreads)
        return value_and_slopes(market=self.market, credits=self.credits, contracts=contracts)


@kernel
def _parallel_moves(offsets: Integers, jacobian: Floats, rows: Integers, annuities: Floats) -> Floats:
    moves = np.zeros(annuities.size)
    for name in range(offsets.size - 1):
        first = offsets[name]
        for k in range(offsets[name + 1] - first):
            row, unmet = rows[first + k], annuities[first + k] * BASIS_POINT
            for earlier in range(k):
                unmet -= jacobian[row + earlier] * moves[first + earlier]
            moves[first + k] = unmet / jacobian[row + k] if abs(jacobian[row + k]) > _NO_SLOPE else 0.0
    return moves


@kernel
def _substitute(
    slopes: Floats, offsets: Integers, first_nodes: Integers, jacobian: Floats, rows: Integers, annuities: Floats
) -> None:
    """Replace slopes in hazards by slopes in spreads, through the node contracts that hedge them."""
    for i in range(first_nodes.size):
        at = offsets[i]
        for k in range(offsets[i + 1] - at - 1, -1, -1):
            row = rows[first_nodes[i] + k]
            hedge = slopes[at + k] / jacobian[row + k] if abs(jacobian[row + k]) > _NO_SLOPE else 0.0
            for earlier in range(k):
                slopes[at + earlier] -= hedge * jacobian[row + earlier]
            slopes[at + k] = hedge * annuities[first_nodes[i] + k] * BASIS_POINT
