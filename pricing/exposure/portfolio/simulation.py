"""The simulation of a portfolio, one piece at a time. A piece books its own counterparties, and then drops them.

Each netting set is valued and measured as it is alone. The sets of a counterparty have the same grid and paths, so
their exposures add up on each path, and all counterparties have the same batches, so their figures add up in each.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from pricing.capital.netting_set import SetCapital
from pricing.errors import InvalidInput
from pricing.exposure.capital import priced_capital
from pricing.exposure.layout import Pooling
from pricing.exposure.measures.adjustments import BatchFigures
from pricing.exposure.measures.calculator import ExposureCalculator
from pricing.exposure.measures.estimates import TOO_EXTREME, FigureTally
from pricing.exposure.measures.peaks import Peaks, find_peaks
from pricing.exposure.netting.net import NetValues
from pricing.exposure.portfolio.booking import BookedCounterparty, CounterpartyOutline
from pricing.exposure.portfolio.sizes import Piece, PortfolioLayout
from pricing.exposure.portfolio.sums import SummedExposure, added_up, counterparty_figures, for_totals, name_totals
from pricing.exposure.portfolio.terms import Counterparty, SharedTerms
from pricing.exposure.products.product import Product, TradeMarket
from pricing.exposure.risk.backward import has_adjoints
from pricing.exposure.risk.netting_set import NettingSetRisk, credit_refits
from pricing.exposure.scenarios.paths import MarketPaths, ScenarioGenerator
from pricing.exposure.simulation import PATHS, PILOT, pilot_figures, risk_figures, valued_on
from pricing.exposure.stress import scenario_figures
from pricing.exposure.valuers.named import NameSource
from pricing.numerics.arrays import Floats
from pricing.numerics.lazy import cached_property
from pricing.plans import Stage
from pricing.simulation.batches import Batch
from pricing.simulation.driver import STAGE


@dataclass(eq=False)
class CounterpartyPart:
    """One counterparty's figures on some pools. Its first pool brings the `outline`, and each set's `capital`.

    `tallies` has one for each netting set and, if they are several, one for their sum. For each pool, `totals` has
    what counts in the portfolio's, and `exported` has any (sets, values and exposures and discounts, dates, paths).
    """

    number: int
    outline: CounterpartyOutline | None = None
    error: InvalidInput | None = None
    tallies: list[FigureTally] = field(default_factory=list)
    totals: list[BatchFigures] = field(default_factory=list)
    exported: list[Floats] = field(default_factory=list)
    capital: list[SetCapital] = field(default_factory=list)

    def extend(self, later: "CounterpartyPart") -> None:
        self.error = self.error or later.error
        both = zip(self.tallies, later.tallies, strict=True)
        self.tallies = [a + b for a, b in both] if self.tallies and later.tallies else self.tallies or later.tallies
        self.totals += later.totals
        self.exported += later.exported
        self.capital += later.capital


class PortfolioTally(NamedTuple):
    """Each counterparty's whole part, and each batch's figures summed over those that were priced."""

    counterparties: list[CounterpartyPart]
    totals: BatchFigures


class CounterpartySimulation:
    """A counterparty that is booked, and the tables of its netting sets."""

    def __init__(self, booked: BookedCounterparty, number: int, pooling: Pooling, shared: SharedTerms) -> None:
        self.booked, self.pooling, self.number, self._shared = booked, pooling, number, shared
        self._valuers = [own.netted.valuers(booked.economy) for own in booked.sets]

    @property
    def dates(self) -> Floats:
        return self.booked.sets[0].netted.dates

    @cached_property
    def scenarios(self) -> ScenarioGenerator:
        return ScenarioGenerator(self.booked.economy, self.dates, self._shared.dates.common)

    def capital(self, given: Counterparty) -> list[SetCapital]:
        if not given.capital:
            return []
        shared, found = self._shared, []
        market = TradeMarket(self.booked.economy, shared.rates.timeline, shared.review(), shared.lattice_states)
        for outline, (valuer, *_) in zip(self.booked.outline.sets, self._valuers, strict=True):
            own = given.netting_sets[outline.number]
            products = [trade for trade in own.trades if isinstance(trade, Product)]
            found.append(priced_capital(products, valuer, own.agreement, given.capital, market, shared.underlyings))
        return found

    def on(self, scenarios: ScenarioGenerator, paths: MarketPaths, batches: list[Batch]) -> CounterpartyPart:
        """Return its part on a pool that `scenarios` drew. A model that cannot be fitted there fails it whole."""
        try:
            return self._on(scenarios, paths, batches)
        except InvalidInput as error:
            return CounterpartyPart(self.number, error=error.with_traceback(None))

    def _on(self, scenarios: ScenarioGenerator, paths: MarketPaths, batches: list[Batch]) -> CounterpartyPart:
        calculators, terms = self._calculators(paths, batches, PATHS), self.booked.terms
        each = [own.figures(peaks) for own, peaks in zip(calculators, self._peaks, strict=False)]
        for figures, risk, calculator in zip(each, self._risks, calculators, strict=False):
            figures |= risk_figures(risk, calculator, scenarios, batches)
        summed = (lambda own: (self._summed(own), terms)) if calculators[1:] else None
        stressed = scenario_figures(calculators, scenarios, batches, self._peaks, summed=summed)
        each = [figures | own for figures, own in zip(each, stressed, strict=False)]
        if summed:
            each.append(counterparty_figures(each, self._summed(calculators), terms, self._peaks[-1]) | stressed[-1])
        part = CounterpartyPart(self.number, tallies=[FigureTally.of([own]) for own in each])
        part.totals.append(for_totals(each[-1], terms) | name_totals(each[-1], terms, self.booked.economy))
        if (count := self._shared.exported - batches[0].first) > 0:
            part.exported.append(np.stack([_exported(own.net, terms.grid.reported, count) for own in calculators]))
        return part

    @cached_property
    def _risks(self) -> list[NettingSetRisk]:
        """Each netting set's, if risk is asked for."""
        if not self._shared.market_risk:
            return []
        market = self._shared.market_risk(self.booked.economy.driver)
        refits = credit_refits(market.rates, self.booked.terms.fits)
        return [NettingSetRisk(market, own.terms, refits, by_adjoints=has_adjoints(*own)) for own in self.booked.sets]

    @cached_property
    def _peaks(self) -> Sequence[Peaks | None]:
        """Those of each netting set, and then of their sum if they are several."""
        terms, pools = self.booked.terms, self.pooling.pools
        if not terms.grid.jumps.size:
            return [None] * (len(self.booked.sets) + 1)
        runs = []
        for run, size in enumerate(terms.track.pilot_paths(pools.paths, pools[0].paths)):
            batches = [Batch(run, 0, size, pools.seed)]
            calculators = self._calculators(self.scenarios.draw(batches, PILOT), batches, PILOT)
            runs.append([pilot_figures(run, own.net, own.terms) for own in calculators])
            if calculators[1:]:
                runs[-1].append(pilot_figures(run, self._summed(calculators), terms))
        return [find_peaks(terms.track, *own) for own in zip(*runs, strict=True)]

    def _calculators(self, paths: MarketPaths, batches: list[Batch], purpose: int) -> list[ExposureCalculator]:
        names = NameSource(batches, purpose, linked=self.booked.terms.is_linked, common=self._shared.dates.common)
        return [
            ExposureCalculator(valued_on(netted, valuers, paths, batches, len(self.pooling.batches), names), terms)
            for (netted, terms), valuers in zip(self.booked.sets, self._valuers, strict=True)
        ]

    def _summed(self, calculators: list[ExposureCalculator]) -> SummedExposure:
        horizons = [own.horizons for own in self.booked.outline.sets]
        return SummedExposure([own.net for own in calculators], horizons, self.booked.terms.grid)


def _exported(net: NetValues, nodes: np.ndarray, paths: int) -> Floats:
    discounts = net.valued.discounts.at(nodes)
    exposures = np.maximum(net.at_nodes[nodes, :paths], 0.0)
    return np.stack([net.valued.values[nodes, :paths], exposures, discounts.table[discounts.rows, :paths]])


class PortfolioSimulation:
    def __init__(self, counterparties: Sequence[Counterparty], shared: SharedTerms, layout: PortfolioLayout) -> None:
        self.counterparties, self.shared, self.layout = counterparties, shared, layout
        self.pieces = list(layout.pieces())
        self._last: CounterpartySimulation | None = None

    @cached_property
    def profile_rows(self) -> int:
        """Count, roughly, the rows of all the netting sets' profiles."""
        common = self.shared.dates.common
        each = (size.sets for size in self.layout.sizes if size.sets)
        return sum(len(sets) * int(common.searchsorted(max(own.last for own in sets)) + len(sets)) for sets in each)

    def stage(self) -> Stage[PortfolioTally]:
        def run(pieces: range) -> list[CounterpartyPart]:
            return [part for number in pieces for part in self._parts(self.pieces[number])]

        return Stage(name=STAGE, pieces=len(self.pieces), run=run, merge=_merged, one_at_a_time=True)

    def _kept(self, number: int) -> CounterpartySimulation:
        """A counterparty that takes several pieces is booked once in each process that runs them in turn."""
        if (own := self._last) is None or own.number != number:
            self._last = own = self._booked(number)
        return own

    def _booked(self, number: int) -> CounterpartySimulation:
        pooling = self.layout.poolings[number]
        booked = BookedCounterparty(self.counterparties[number], number, self.shared, pooling)
        return CounterpartySimulation(booked, number, pooling, self.shared)

    def _parts(self, piece: Piece) -> list[CounterpartyPart]:
        """Counterparties that have the same dates and pools share each draw of the paths."""
        parts, alike = {}, defaultdict[object, dict[int, CounterpartySimulation]](dict)
        for number in piece.counterparties:
            own = self._kept(number) if piece.shares > 1 else self._booked(number)
            parts[number] = CounterpartyPart(number, None if piece.number else own.booked.outline)
            if own.booked.sets:
                parts[number].capital = [] if piece.number else own.capital(self.counterparties[number])
                alike[own.dates.tobytes(), own.booked.economy.driver, own.pooling][number] = own
        while alike:
            group = alike.popitem()[1]
            first = next(iter(group.values()))
            for pool in piece.pools(first.pooling):
                batches = first.pooling.batches_of(first.pooling.pools[pool])
                paths = first.scenarios.draw(batches, PATHS)
                for number, own in group.items():
                    parts[number].extend(own.on(first.scenarios, paths, batches))
        return list(parts.values())


def _merged(parts: Iterable[list[CounterpartyPart]]) -> PortfolioTally:
    each, totals = [], BatchFigures()
    for whole in _wholes(chain.from_iterable(parts)):
        if whole.totals and not whole.error:
            own = {name: np.concatenate([pool[name] for pool in whole.totals]) for name in whole.totals[0]}
            if all(tally.is_finite for tally in whole.tallies):
                totals = added_up([totals, own]) if totals else own
            else:
                whole.error = InvalidInput(TOO_EXTREME, code="not_finite")
        whole.totals = []
        each.append(whole)
    return PortfolioTally(each, totals)


def _wholes(parts: Iterable[CounterpartyPart]) -> Iterator[CounterpartyPart]:
    for number, own in groupby(parts, key=lambda part: part.number):
        whole = CounterpartyPart(number)
        for part in own:
            whole.outline = whole.outline or part.outline
            whole.extend(part)
        yield whole
