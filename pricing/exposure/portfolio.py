"""All the trades of a netting set, valued on common paths."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from pricing.exposure.batches import Batches
from pricing.exposure.cancellable import CancellableValuer, FittedRight, Training
from pricing.exposure.dates import Valuations, first_after
from pricing.exposure.economy import Economy
from pricing.exposure.linear import LinearValuer
from pricing.exposure.options import OptionValuer, SwaptionValuer
from pricing.exposure.paths import Paths
from pricing.exposure.trades import Cancellation, Flows, Option, Swaption, Trades
from pricing.numerics.arrays import Floats
from pricing.numerics.lazy import cached_property


class Valuer(Protocol):
    def add_values(self, states: Floats, values: Floats) -> None:
        """Add values in the base currency to an array of (valuations, paths)."""


class Portfolio:
    """`dates` are those of the paths."""

    def __init__(self, trades: Trades, economy: Economy, dates: Floats, training: Training) -> None:
        self.trades, self.economy, self.dates = trades, economy, dates
        self._fitted: dict[int, FittedRight] = {}
        cancellable = {number: right for number, right in trades.rights.items() if isinstance(right, Cancellation)}
        for currency in range(len(economy.rates)):
            own = {k: right for k, right in cancellable.items() if trades.flows_of(k).currencies[0] == currency}
            if own:
                last = max(right.dates[-1] for right in own.values())
                paths = training.draw(economy, currency, dates[: first_after(dates, last)])
                for number, right in own.items():
                    self._fitted[number] = FittedRight(right, trades.flows_of(number), economy, dates, paths)

    def linear_valuers(self, flows: Flows, valuations: Valuations) -> list[LinearValuer]:
        tables = (flows.where(flows.currencies == currency) for currency in range(len(self.economy.rates)))
        return [LinearValuer(table, self.economy, valuations, self.dates) for table in tables if table.trades.size]

    def right_valuer(self, number: int, valuations: Valuations) -> Valuer:
        right, setting = self.trades.rights[number], (self.economy, valuations, self.dates)
        if isinstance(right, Option):
            return OptionValuer(right, *setting)
        if isinstance(right, Swaption):
            return SwaptionValuer(right, self.trades.flows_of(number), *setting)
        return CancellableValuer(self._fitted[number], *setting)

    def present_values(self, paths: Paths, batches: Batches) -> Floats:
        """Return (batches, trades). Only a right to cancel is simulated, and on paths that it was not fitted to."""
        values, first = np.tile(self._exact_values, (len(batches), 1)), self.trades.numbers.start
        for number, right in self._fitted.items():
            values[:, number - first] += batches.means(right.realised(paths))
        return values

    @cached_property
    def _exact_values(self) -> Floats:
        flows, numbers, economy = self.trades.flows, self.trades.numbers, self.economy
        values = np.zeros(len(numbers))
        np.add.at(values, flows.trades - numbers.start, flows.present_values(economy))
        today = np.zeros((1, economy.factors, 1))
        today[0, len(economy.rates) :][: len(economy.assets), 0] = np.log([asset.spot for asset in economy.assets])
        for number in self.trades.rights.keys() - self._fitted.keys():
            values[number - numbers.start] = _values([self.right_valuer(number, Valuations.at(0.0))], today, 1).item()
        return values


class PortfolioValuer:
    """A portfolio on one list of valuations. Values are (valuations, paths)."""

    def __init__(self, portfolio: Portfolio, valuations: Valuations) -> None:
        self._portfolio, self._valuations, self._count = portfolio, valuations, valuations.times.size
        self._linear = portfolio.linear_valuers(portfolio.trades.linear_flows, valuations)
        self._rights = {number: portfolio.right_valuer(number, valuations) for number in portfolio.trades.rights}

    def values(self, states: Floats) -> Floats:
        return _values([*self._linear, *self._rights.values()], states, self._count)

    def each_trade(self, states: Floats) -> Iterator[Floats]:
        """Yield one trade's values at a time, so that they never all exist at once."""
        trades = self._portfolio.trades
        for number in trades.numbers:
            if number in self._rights:
                yield _values([self._rights[number]], states, self._count)
            else:
                valuers = self._portfolio.linear_valuers(trades.flows_of(number), self._valuations)
                yield _values([*valuers], states, self._count)

    def weighted(self, states: Floats, weights: Floats, batches: Batches) -> Floats:
        """Return (batches, trades): the mean over paths of values times `weights`, summed over valuations."""
        numbers = self._portfolio.trades.numbers
        totals = np.zeros((len(batches), len(numbers)))
        for linear in self._linear:
            trades, parts = linear.weighted(states, weights, batches)
            totals[:, trades - numbers.start] += parts
        for number, valuer in self._rights.items():
            values = _values([valuer], states, self._count)
            totals[:, number - numbers.start] = batches.means(np.einsum("vp,vp->p", weights, values))
        return totals


def _values(valuers: list[Valuer], states: Floats, count: int) -> Floats:
    values = np.zeros((count, states.shape[2]))
    for valuer in valuers:
        valuer.add_values(states, values)
    return values
