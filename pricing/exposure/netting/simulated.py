"""A netting set on our own paths: the dates that it needs of them, and its values on a pool of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import iadd
from typing import Literal

import numpy as np

from pricing.errors import require, within
from pricing.exposure.dates import TOLERANCE, Delays, Valuations, first_after, first_from, merged
from pricing.exposure.grid import DefaultGrid
from pricing.exposure.netting.collateral import closeouts_and_calls, lgm_numeraire
from pricing.exposure.netting.margin import DynamicMargin, margin_valuations, moving_factors
from pricing.exposure.netting.net import ByNode, PathValues, common_sign
from pricing.exposure.pools import PathBatches, PoolPass, ValueWeights
from pricing.exposure.scenarios.economy import Economy
from pricing.exposure.scenarios.names import SimulatedName
from pricing.exposure.scenarios.paths import moved_states
from pricing.exposure.scenarios.rates import decay_integral
from pricing.exposure.valuers.cds_book import Protection
from pricing.exposure.valuers.compounded import compounding_stops
from pricing.exposure.valuers.linear import bridge_stride
from pricing.exposure.valuers.named import NameSource, with_name_moved
from pricing.exposure.valuers.portfolio import Probes, TradeAlone, TradeSizes, TradesValuer, of_sign
from pricing.exposure.valuers.trades import BookedTrades
from pricing.market.agreement import CollateralAgreement, InitialMargin
from pricing.market.curves import Curve
from pricing.market.dates import DAYS_A_YEAR
from pricing.numerics.arrays import Floats, integers
from pricing.numerics.lazy import cached_property

Fixings = Literal["simulated", "bridged"]
FEW_FIXINGS = 250
_MAX_STOPS = 15_000
_ONE_SLICE = 3e5  # Flows times nodes.
_SLAB_CELLS, _SLABS_A_RIGHT = 2**16, 4


@dataclass(frozen=True, eq=False)
class NettingSet:
    """Trades that are netted under one agreement, and valued at the nodes of a grid of default times.

    The last `new_count` of `all_trades` are new, and can also be priced `apart`. `fixings` of None simulates them if
    they are few. Sets that share their paths have all those paths' dates as `shared_dates`.
    """

    all_trades: BookedTrades
    grid: DefaultGrid
    agreement: CollateralAgreement | None = None
    new_count: int = 0
    fixings: Fixings | None = None
    apart: bool = False
    shared_dates: Floats | None = None

    @cached_property
    def trade_sets(self) -> list[BookedTrades]:
        """The netting set, and then the new trades if there are any."""
        numbers = self.all_trades.numbers
        first_new = len(numbers) - self.new_count
        return [
            self.all_trades.only(part)
            for part in (numbers[:first_new], numbers[first_new:])[: 1 + bool(self.new_count)]
        ]

    @cached_property
    def new_apart(self) -> list[BookedTrades]:
        """Each new trade, if they are to be priced alone too."""
        new = self.trade_sets[-1]
        return [new.only(range(number, number + 1)) for number in new.numbers] if self.apart else []

    def annuities(self, survival: Curve) -> list[float]:
        """Return the value of a running spread of 1 on each of `trade_sets`, and then on each of `new_apart`."""
        return [each.annuity(each.economy, survival) for each in (*self.trade_sets, *self.new_apart)]

    @cached_property
    def valuations(self) -> tuple[Valuations, ...]:
        """When trades are valued: at the close-outs and, if there is collateral, at the margin calls."""
        return closeouts_and_calls(self.agreement, self.grid.nodes) if self.agreement else (self.grid.nodes,)

    @cached_property
    def dates(self) -> Floats:
        """The dates of the paths."""
        return self.own_dates if self.shared_dates is None else self.shared_dates

    @cached_property
    def own_dates(self) -> Floats:
        stops = [right.stops(self.valuations[0]) for right in self.all_trades.rights.values()]
        dates = merged(*(own.times for own in self.valuations), *stops, self._fixings if self.simulates_fixings else [])
        flows = self.all_trades.flows
        compounded = flows.payments[flows.compounded]
        return merged(dates, compounding_stops(dates, compounded.max())) if compounded.size else dates

    @cached_property
    def simulates_fixings(self) -> bool:
        return self.fixings == "simulated" if self.fixings else self._fixings.size <= FEW_FIXINGS

    @cached_property
    def sizes(self) -> TradeSizes:
        trades, stride = self.all_trades, 1 if self.simulates_fixings else bridge_stride(self.dates)
        return TradeSizes.of(trades, trades.economy, self.valuations[0].times, self.dates, stride)

    def valuers(self, economy: Economy) -> list[TradesValuer]:
        """Return one for each of `trade_sets`, and then for each of `new_apart`."""
        make, slices = (
            partial(TradesValuer, economy=economy, dates=self.dates, valuations=self.valuations),
            self._slices,
        )
        return [make(each, slices=slices) for each in self.trade_sets] + [
            make(each, slices=[1] * len(slices)) for each in self.new_apart
        ]

    @cached_property
    def probes(self) -> Probes:
        """Where an initial margin is found."""
        return Probes.at(self.valuations[1], self.dates)

    @property
    def margin_valuations(self) -> int:
        return (
            margin_valuations(len(moving_factors(self.all_trades)))
            if self.agreement and self.agreement.initial_margin
            else 0
        )

    def check_agreement(self, economy: Economy) -> None:
        agreement, trades, times = self.agreement, self.all_trades, self.valuations[0].times
        if agreement and agreement.amounts_in == "lgm_numeraire":
            variances = decay_integral(-economy.base.mean_reversion, times) ** 2 * economy.base.variance(times)
            detail = "with this mean reversion and horizon, that numeraire spreads too far to simulate"
            require(variances.max() < 100, detail, "collateral", "amounts_in")
        for number, right in trades.rights.items() if agreement and agreement.initial_margin else ():
            detail = "the margin model does not move credit spreads; net CDS in a set with no `initial_margin`"
            require(not isinstance(right, Protection), detail, *trades.places[number])
        if agreement and agreement.flows_in_margin_period == "frozen":
            for number, right in trades.rights.items():
                with within(*trades.places[number]):
                    right.check_frozen(trades.flows_of(number), agreement.margin_period)

    def check_stops(self) -> None:
        further = self.own_dates.size - merged(*(own.times for own in self.valuations)).size
        detail = f"the paths would stop on more than {_MAX_STOPS:,} fixings and rights"
        remedy = "bridge the fixings, or use fewer trades"
        require(further <= _MAX_STOPS, f"{detail}; {remedy}", "fixings", code="limit_exceeded")

    @cached_property
    def _slices(self) -> list[int]:
        """A small set needs no count to know that each currency's flows are one slice."""
        is_small = self.all_trades.flows.trades.size * self.grid.size < _ONE_SLICE
        return [1] * len(self.all_trades.economy.rates) if is_small else self.sizes.slices

    @cached_property
    def _fixings(self) -> Floats:
        flows = self.all_trades.flows
        fixings = merged(flows.fixings[flows.floating])
        return fixings[: first_after(fixings, self.valuations[0].times[-1] - TOLERANCE)]


@dataclass(eq=False)
class SimulatedValues(PathValues):
    """The values of the first of `sets` and, if it is not 0, of the one numbered `added` too.

    `states` has those at the close-outs and at the calls, since a jump at default reaches only the first.
    """

    netting_set: NettingSet
    sets: Sequence[TradesValuer]
    batches: PathBatches
    delays: Delays
    states: tuple[Floats, Floats]
    path_discounts: Floats
    names: NameSource | None = None
    added: int = 0
    # The same without those trades, whose values need not be found again.
    smaller: "SimulatedValues | None" = None

    def __post_init__(self) -> None:
        if self.names:
            self.sets = self.names.valuers(self.sets, self.netting_set.dates, self.states[0])
        own, agreement = self.netting_set, self.netting_set.agreement
        self._netted = [self.sets[number] for number in sorted({0, self.added})]
        self._rows = [first_from(own.dates, valuations.times) for valuations in own.valuations]
        self.signs = np.concatenate([each.trades.signs for each in self._netted])
        self.discounts, calls = ByNode(self.path_discounts, self._rows[0]), own.valuations[-1].times
        self.call_rounds = integers(calls * DAYS_A_YEAR + 1e-6) if own.grid.integrates else np.arange(calls.size)
        if agreement and agreement.amounts_in == "lgm_numeraire":
            # Under that convention, a close-out is divided by the numeraire of its call and not by its own.
            self.call_units = self._numeraire(1)
            self.discounts = ByNode.of(self.discounts.gathered() * self._numeraire(0) / self.call_units[1:])

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        return self._values(0)

    @cached_property
    def call_values(self) -> Floats:  # type: ignore[override]
        return self._values(1)

    @cached_property
    def credit_driver(self) -> Floats:  # type: ignore[override]
        return self.states[0][self._rows[0], -1]

    @cached_property
    def present_values(self) -> Floats | None:  # type: ignore[override]
        return self.sets[0].present_values

    @cached_property
    def option_spreads(self) -> Floats | float:  # type: ignore[override]
        return reduce(np.maximum, (each.option_spreads for each in self._netted))

    def initial_margin(self, terms: InitialMargin) -> DynamicMargin:
        return DynamicMargin(terms, self._netted, self.netting_set.probes, self.states[1])

    @property
    def call_discounts(self) -> ByNode:
        return ByNode(self.path_discounts, self._rows[1])

    def delay_slabs(self) -> Iterator[Delays]:
        """A slab stays in the processor's cache, but each right takes a call for it."""
        rights = len(self.netting_set.all_trades.rights)
        rows = max(_SLAB_CELLS // self.batches.edges[-1], 1) * (1 + _SLABS_A_RIGHT * rights)
        return (self.delays.only(slice(first, first + rows)) for first in range(0, self.delays.valuations.size, rows))

    def delayed_values(self, delays: Delays) -> Floats:
        return self._delayed(0, self.values, delays)

    def delayed_call_values(self, delays: Delays) -> Floats:
        return self._delayed(1, self.call_values, delays.renumbered(1))

    def each_trade(self, trades: slice) -> Iterator[TradeAlone]:
        own = self.sets[0]
        return (own.alone(0, number, self.states[0], self.delays) for number in own.trades.numbers[trades])

    def weighted(self, side: int, weights: ValueWeights, wanted: PoolPass) -> Floats:
        return self.sets[0].weighted(side, self.states[side], weights, self.batches, wanted)

    def with_new_trades(self, addition: int) -> "SimulatedValues":
        return replace(self, added=1 + addition, smaller=self)

    def with_name_moved(self, name: SimulatedName) -> "SimulatedValues":
        return replace(self, sets=with_name_moved(self.sets, name))

    def with_fx_moved(self, currency: str, log_moves: Sequence[Floats]) -> "SimulatedValues":
        """Add to the log of an exchange rate on each of the paths' dates: for the close-outs, and for the calls."""
        economy = self.sets[0].economy
        unit = np.eye(economy.factors)[economy.fx_factor(economy.currencies.index(currency))]
        closeouts, calls = (moved_states(self.states[0], np.outer(moves, unit)) for moves in log_moves)
        return replace(self, states=(closeouts, calls))

    def _numeraire(self, side: int) -> Floats:
        times = self.netting_set.valuations[side].times
        return lgm_numeraire(self.sets[0].economy.base, times, self.states[0][self._rows[side], 0])

    def _values(self, side: int) -> Floats:
        if (smaller := self.smaller) and smaller.sets is self.sets and smaller.states is self.states:
            return self._netted[1].values(side, self.states[side]) + (smaller.call_values if side else smaller.values)
        return reduce(iadd, (each.values(side, self.states[side]) for each in self._netted))

    def _delayed(self, side: int, values: Floats, delays: Delays) -> Floats:
        delayed = values[delays.valuations]
        for each in self._netted if delayed.size else ():
            for valuer in each.valuers(side):
                valuer.add_changes(self.states[side], delays, delayed)
        return of_sign(delayed, common_sign(self.signs))
