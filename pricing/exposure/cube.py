"""A caller's own simulated values, as scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from pricing.exposure.batches import Batches
from pricing.exposure.wrong_way import FxJump
from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats
from pricing.numerics.lazy import cached_property


class TradeValues(NamedTuple):
    """`values` is (dates, paths), and `calls` has a first row for today. `today` is None if it is unknown."""

    values: Floats
    calls: Floats | None
    today: float | None


@dataclass(frozen=True, eq=False)
class Cube:
    batches: Batches
    discounts: Floats
    trades: list[TradeValues]
    new_trades: list[TradeValues]
    credit_driver: Floats | None = None
    call_units: None = None

    @cached_property
    def values(self) -> Floats:
        return sum((trade.values for trade in self.trades[1:]), self.trades[0].values)

    @cached_property
    def call_values(self) -> Floats:
        return sum(self._calls[1:], self._calls[0])

    @property
    def driver(self) -> Floats:
        assert self.credit_driver is not None
        return self.credit_driver

    def present_values(self) -> Floats | None:
        known = [trade.today for trade in self.trades if trade.today is not None]
        return np.tile(known, (len(self.batches), 1)) if known else None

    def each_trade(self) -> Iterator[Floats]:
        return (trade.values for trade in self.trades)

    def weighted(self, weights: Floats, call_weights: Floats | None) -> Floats:
        totals = np.stack([np.einsum("dp,dp->p", weights, values) for values in self.each_trade()])
        if call_weights is not None:
            totals += np.stack([np.einsum("dp,dp->p", call_weights, calls) for calls in self._calls])
        return self.batches.means(totals)

    def with_new_trades(self) -> "Cube | None":
        return replace(self, trades=self.trades + self.new_trades, new_trades=[]) if self.new_trades else None

    def jumped(self, jump: FxJump, hazard: Curve, *, defaulted: bool) -> NoReturn:
        raise TypeError("a cube has no exchange rates to move")

    @property
    def _calls(self) -> list[Floats]:
        return [trade.calls for trade in self.trades if trade.calls is not None]
