"""How the values of contracts move with their curves. A curve's spreads are its par spreads at its own nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing.cds.bootstrap import Quotes, bootstrap
from pricing.cds.market import Market
from pricing.cds.trade import Contracts
from pricing.cds.valuation import Credits, value, value_and_slopes
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

BASIS_POINT = 1e-4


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
        market, credits = self.market, self.credits
        at_par = self.credits.node_contracts._replace(coupons=self.spreads)
        nodes, jacobian, rows = value_and_slopes(market=market, credits=credits, contracts=at_par)
        _, slopes, offsets = value_and_slopes(market=market, credits=credits, contracts=contracts)
        _substitute(slopes, offsets, self.credits.hazards.offsets[contracts.names], jacobian, rows, nodes.annuity)
        return slopes, offsets


@kernel
def _substitute(
    slopes: Floats, offsets: Integers, first_nodes: Integers, jacobian: Floats, rows: Integers, annuities: Floats
) -> None:
    """Replace slopes in hazards by slopes in spreads, through the node contracts that hedge them."""
    for i in range(first_nodes.size):
        at = offsets[i]
        for k in range(offsets[i + 1] - at - 1, -1, -1):
            row = rows[first_nodes[i] + k]
            # After everyone has defaulted, a hazard moves nothing, and its slope is only rounding.
            hedge = slopes[at + k] / jacobian[row + k] if abs(jacobian[row + k]) > 1e-12 else 0.0
            for earlier in range(k):
                slopes[at + earlier] -= hedge * jacobian[row + earlier]
            slopes[at + k] = hedge * annuities[first_nodes[i] + k] * BASIS_POINT
