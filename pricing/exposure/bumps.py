"""Moves of today's market, for deltas by central differences on the same paths."""

from typing import Literal, NamedTuple

import numpy as np

from pricing.cds.risk import BASIS_POINT
from pricing.exposure.economy import Economy
from pricing.numerics.arrays import Floats

# Wider than the basis point that is reported, since a transfer or a cancellation that flips adds noise.
_RATE_MOVE = 5 * BASIS_POINT
_SPOT_MOVE = 0.01


class Bump(NamedTuple):
    """`index` is that of a currency or an asset, and `direction` is ±1."""

    kind: Literal["rate", "spot"]
    index: int
    direction: float

    @property
    def per_unit(self) -> float:
        """From the difference of the two directions to the change for one basis point, or one percent."""
        return (BASIS_POINT / _RATE_MOVE if self.kind == "rate" else 1.0) / 2

    def economy(self, base: Economy) -> Economy:
        """A spot enters values only through the paths, so it needs no new economy."""
        return base.with_rates_shifted(self.index, self.direction * _RATE_MOVE) if self.kind == "rate" else base

    def path_moves(self, economy: Economy, dates: Floats) -> tuple[Floats, Floats]:
        """Return what the move adds to each factor on each date, and to the log of each discount factor."""
        moves, growth = np.zeros((dates.size, economy.factors)), self.direction * _RATE_MOVE * dates
        if self.kind == "spot":
            moves[:, economy.asset_factor(self.index)] = np.log1p(self.direction * _SPOT_MOVE)
        elif self.index:
            moves[:, economy.fx_factor(self.index)] = -growth
        else:
            moves[:, economy.asset_factor(0) : economy.asset_factor(len(economy.assets))] = growth[:, None]
            return moves, -growth
        return moves, np.zeros(dates.size)


def market_bumps(economy: Economy) -> list[tuple[Bump, Bump]]:
    """Return each currency's rates, and then each asset's spot, moved up and down."""
    ups = [Bump("rate", currency, 1.0) for currency in range(len(economy.rates))]
    ups += [Bump("spot", asset, 1.0) for asset in range(len(economy.assets))]
    return [(up, up._replace(direction=-1.0)) for up in ups]
