"""Moves of today's market, for deltas by central differences on the same paths."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from pricing.cds.risk import BASIS_POINT
from pricing.exposure.adjustments import Figures, changes
from pricing.exposure.economy import Economy
from pricing.numerics.arrays import Floats

# Wider than the basis point that is reported, since a transfer or a cancellation that flips adds noise.
_RATE_MOVE = 5 * BASIS_POINT
_SPOT_MOVE = 0.01


class Bump(NamedTuple):
    """`number` is that of a currency or an asset, and `direction` is ±1."""

    kind: Literal["rate", "spot"]
    number: int
    direction: float

    def economy(self, base: Economy) -> Economy:
        """A spot enters values only through the paths, so it needs no new economy."""
        return base.with_rates_shifted(self.number, self.direction * _RATE_MOVE) if self.kind == "rate" else base

    def path_moves(self, economy: Economy, dates: Floats) -> tuple[Floats, Floats]:
        """Return what the move adds to each factor on each date, and to the log of each discount factor."""
        moves, growth = np.zeros((dates.size, economy.factors)), self.direction * _RATE_MOVE * dates
        if self.kind == "spot":
            moves[:, economy.asset_factor(self.number)] = np.log1p(self.direction * _SPOT_MOVE)
        elif self.number:
            moves[:, economy.fx_factor(self.number)] = -growth
        else:
            moves[:, economy.asset_factor(0) : economy.asset_factor(len(economy.assets))] = growth[:, None]
            return moves, -growth
        return moves, np.zeros(dates.size)


def deltas(economy: Economy, adjustments: Callable[[Bump], Figures]) -> Figures:
    """Return the changes for a basis point on each currency's rates, and then for a percent on each asset's spot."""
    ups = [(Bump("rate", currency, 1.0), BASIS_POINT / _RATE_MOVE) for currency in range(len(economy.rates))]
    ups += [(Bump("spot", asset, 1.0), 1.0) for asset in range(len(economy.assets))]
    each = [unit / 2 * changes([adjustments(up)], adjustments(up._replace(direction=-1.0))) for up, unit in ups]
    return {"market_risk": np.concatenate(each, axis=1)}
