"""A netting set on simulated paths, one pool of batches at a time.

A pool is all that is ever in memory. Quantiles and wrong-way models, which couple paths, are fitted within it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pricing.exposure.adjustments import Figures
from pricing.exposure.batches import Batches
from pricing.exposure.bumps import Bump, deltas
from pricing.exposure.collateral import lgm_numeraire
from pricing.exposure.dates import first_from
from pricing.exposure.economy import Economy
from pricing.exposure.measures import Exposure
from pricing.exposure.paths import Paths, PathSource
from pricing.exposure.portfolio import Portfolio, PortfolioValuer
from pricing.exposure.setting import Setting
from pricing.exposure.trades import Trades
from pricing.exposure.wrong_way import FxJump
from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats, offsets_of
from pricing.numerics.lazy import cached_property
from pricing.numerics.sampling import stream

_SMALL_BATCH = 256


class _Book:
    """Trades in one economy, ready to be valued at the close-outs and at the calls."""

    def __init__(self, setting: Setting, trades: Trades, economy: Economy) -> None:
        self.portfolio = Portfolio(trades, economy, setting.dates, setting.training)
        self.valuers = [PortfolioValuer(self.portfolio, valuations) for valuations in setting.valuations]


@dataclass(frozen=True, eq=False)
class _Pool:
    """A jump at default reaches the close-out, but not the calls before it, so each has its own states."""

    setting: Setting
    book: _Book
    batches: Batches
    paths: Paths
    call_states: Floats
    new_book: _Book | None = None
    with_new: bool = False

    @cached_property
    def discounts(self) -> Floats:
        rows = self._rows(0)
        # A copy costs as much as a valuation.
        discounts = self.paths.discounts[slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows]
        # Under that convention, a close-out is divided by the numeraire of its call and not by its own.
        return discounts if self.call_units is None else discounts * self._numeraire(0) / self.call_units[1:]

    @cached_property
    def values(self) -> Floats:
        return self._values(0, self.paths.states)

    @cached_property
    def call_values(self) -> Floats:
        return self._values(1, self.call_states)

    @cached_property
    def call_units(self) -> Floats | None:
        agreement = self.setting.terms.agreement
        return self._numeraire(1) if agreement and agreement.amounts_in == "lgm_numeraire" else None

    @cached_property
    def driver(self) -> Floats:
        return self.paths.states[self._rows(0), -1]

    def present_values(self) -> Floats:
        return self.book.portfolio.present_values(self.paths, self.batches)

    def each_trade(self) -> Iterator[Floats]:
        return self.book.valuers[0].each_trade(self.paths.states)

    def weighted(self, weights: Floats, call_weights: Floats | None) -> Floats:
        totals = self.book.valuers[0].weighted(self.paths.states, weights, self.batches)
        if call_weights is not None:
            totals += self.book.valuers[1].weighted(self.call_states, call_weights, self.batches)
        return totals

    def with_new_trades(self) -> "_Pool | None":
        return replace(self, with_new=True) if self.new_book else None

    def jumped(self, jump: FxJump, hazard: Curve, *, defaulted: bool) -> "_Pool":
        economy, hazards = self.setting.economy, hazard.integral(self.setting.dates)
        unit = np.eye(economy.factors)[economy.asset_factor(jump.currency - 1)]
        states, call_states = (
            self.paths.moved(np.outer(jump.log_moves(hazards, defaulted=has), unit)) for has in (defaulted, False)
        )
        return replace(self, paths=self.paths._replace(states=states), call_states=call_states)

    def _numeraire(self, which: int) -> Floats:
        model, times = self.book.portfolio.economy.base, self.setting.valuations[which].times
        return lgm_numeraire(model, times, self.paths.states[self._rows(which), 0])

    def _rows(self, which: int) -> np.ndarray:
        return first_from(self.setting.dates, self.setting.valuations[which].times)

    def _values(self, which: int, states: Floats) -> Floats:
        values = self.book.valuers[which].values(states)
        if self.with_new and self.new_book:
            values += self.new_book.valuers[which].values(states)
        return values


class Simulation:
    """Making one is free. Its tables are built when a pool first needs them."""

    def __init__(self, setting: Setting, seed: int) -> None:
        self._setting, self._seed = setting, seed
        self._bumped_books: dict[Bump, _Book] = {}

    def figures(self, sizes: dict[int, int]) -> Figures:
        """Simulate one pool, given the number of paths in each of its batches."""
        setting = self._setting
        paths = self._source.draw(list(zip(sizes.values(), self._streams(sizes), strict=True)))
        batches, (book, *new) = Batches(offsets_of(list(sizes.values()))), self._books
        pool = _Pool(setting, book, batches, paths, paths.states, new[0] if new else None)
        figures = Exposure(pool, setting.terms).figures()
        return figures | deltas(setting.economy, partial(self._bumped, pool)) if setting.deltas else figures

    def _streams(self, sizes: dict[int, int]) -> list[np.random.Generator]:
        """Starting a stream costs as much as 30 paths, so small batches draw in turn from their pool's first."""
        if max(sizes.values()) < _SMALL_BATCH:
            return [stream(seed=self._seed, batch=min(sizes))] * len(sizes)
        return [stream(seed=self._seed, batch=batch) for batch in sizes]

    @cached_property
    def _source(self) -> PathSource:
        return PathSource(self._setting.economy, self._setting.dates)

    @cached_property
    def _books(self) -> list[_Book]:
        return [_Book(self._setting, trades, self._setting.economy) for trades in self._setting.trade_sets]

    def _bumped(self, pool: _Pool, bump: Bump) -> Figures:
        setting = self._setting
        if bump.kind == "rate" and bump not in self._bumped_books:
            self._bumped_books[bump] = _Book(setting, setting.trade_sets[0], bump.economy(setting.economy))
        moves, log_discounts = bump.path_moves(setting.economy, setting.dates)
        paths = Paths(pool.paths.moved(moves), pool.paths.discounts * np.exp(log_discounts)[:, None])
        moved = _Pool(setting, self._bumped_books.get(bump, pool.book), pool.batches, paths, paths.states)
        return Exposure(moved, setting.terms).adjustments()
