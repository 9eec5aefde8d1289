"""A netting set's simulation: scenarios, valuers, netting and measures, on one pool of paths at a time.

A pool is all that is ever in memory. Quantiles and wrong-way models, which couple paths, are fitted within it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, cast

import numpy as np

from pricing.exposure.dates import Delays
from pricing.exposure.layout import PoolLayout
from pricing.exposure.measures.adjustments import BatchFigures, Parties
from pricing.exposure.measures.calculator import ExposureCalculator
from pricing.exposure.measures.estimates import FigureTally
from pricing.exposure.measures.peaks import Peaks, exposure_levels, find_peaks, stretch_offsets
from pricing.exposure.measures.terms import ExposureTerms
from pricing.exposure.netting.net import NetValues
from pricing.exposure.netting.simulated import NettingSet, SimulatedValues
from pricing.exposure.pools import PathBatches, PoolPass
from pricing.exposure.risk.netting_set import NettingSetRisk
from pricing.exposure.scenarios.economy import Economy
from pricing.exposure.scenarios.paths import MarketPaths, ScenarioGenerator
from pricing.exposure.stress import scenario_figures
from pricing.exposure.valuers.named import NameSource
from pricing.exposure.valuers.portfolio import TradesValuer
from pricing.numerics.arrays import Floats, offsets_of
from pricing.numerics.lazy import cached_property
from pricing.plans import Stage
from pricing.simulation.batches import Batch
from pricing.simulation.driver import sliced_simulation

PATHS, _DEFAULT_TIMES, PILOT = range(3)  # What each random stream is for.


def valued_on(
    netted: NettingSet,
    valuers: list[TradesValuer],
    paths: MarketPaths,
    batches: list[Batch],
    among: int,
    names: NameSource,
) -> SimulatedValues:
    """Return a netting set's values on the paths of some batches, which are `among` so many."""
    sizes = [batch.paths for batch in batches]
    pooled, grid = PathBatches(offsets_of(sizes), among), netted.grid
    delays = grid.delays(sizes, batches[0].stream(_DEFAULT_TIMES)) if grid.jumps.size else Delays.none(sum(sizes))
    return SimulatedValues(netted, valuers, pooled, delays, (paths.states, paths.states), paths.discounts, names=names)


def risk_figures(
    risk: NettingSetRisk,
    calculator: ExposureCalculator,
    scenarios: ScenarioGenerator,
    batches: list[Batch],
    steps: slice = slice(None),
) -> BatchFigures:
    """Return some steps of the market risk of a set, whose values are on the paths of these batches."""
    valued = cast(SimulatedValues, calculator.valued)

    def revalued(economy: Economy) -> Callable[[Parties], BatchFigures]:
        states, discounts = scenarios.moved(MarketPaths(valued.states[0], valued.path_discounts), batches, economy)
        sets = valued.netting_set.valuers(economy)
        moved = replace(valued, sets=sets, states=(states, states), path_discounts=discounts)
        return ExposureCalculator(moved, calculator.terms).adjustments

    return risk.figures(steps, revalued, (calculator, scenarios.steps))


def pilot_figures(run: int, net: NetValues, terms: ExposureTerms) -> Floats:
    """The first run looks at the nodes. The second has fewer paths, and looks at every stretch between jumps."""

    def levels(own: NetValues) -> Floats:
        if run:
            return stretch_offsets(terms.track, terms.pfe_level, own.at_nodes, own.delayed)
        return exposure_levels(own.at_nodes, terms.pfe_level)

    return np.vstack([levels(net), *(levels(net.with_new_trades(k))[1] for k in range(len(terms.new_horizons)))])


@dataclass(frozen=True, eq=False)
class NettingSetSimulation:
    """The stages of a simulation, and the tables that they share. Those are built when a pool first needs them."""

    netting_set: NettingSet
    economy: Economy
    terms: ExposureTerms
    risk: NettingSetRisk | None
    layout: PoolLayout

    def stages(self) -> list[Stage[Any]]:
        """Return the pilot, if peaks can lie between the nodes, and then the paths, whose total is a `FigureTally`."""
        layout = self.layout
        pilot = Stage(
            name="pilot",
            pieces=len(layout.pilot),
            run=lambda runs: list(map(self._pilot_run, runs)),
            merge=lambda parts: find_peaks(self.terms.track, *chain.from_iterable(parts)),
            preparation=self._preparation,
        )
        before = [pilot] if pilot.pieces else []
        paths = sliced_simulation(
            layout.pools,
            len(layout.passes),
            lambda pool, number: self._figures(pool, layout.passes[number], pilot.total if before else None),
            lambda _, passes: FigureTally.of(passes),
            after=before,
            preparation=self._preparation,
        )
        paths.fewest_pieces = len(layout.passes)  # One pool has batches of its own.
        return [*before, paths]

    @property
    def valuer(self) -> TradesValuer:
        """That of the set's own trades."""
        return self._valuers[0]

    def _preparation(self) -> Iterator[object]:
        """Build now, in short steps, what the first pool would."""
        for trades in (own := self._valuers):
            for side in range(len(self.netting_set.valuations)):
                yield from trades.valuers(side)
            yield from trades.cds.preparation() if self.economy.names else ()
        yield from map(own[0].right_value, own[0].trades.rights)
        yield from (trades.option_spreads for trades in own)
        yield from self.risk.preparation() if self.risk else ()

    def _figures(self, pool: Batch, wanted: PoolPass, peaks: Peaks | None) -> BatchFigures:
        batches = self.layout.pooling.batches_of(pool)
        valued = self._valued(self._scenarios.draw(batches, PATHS), batches, PATHS)
        figures = (calculator := ExposureCalculator(valued, self.terms)).figures(peaks, wanted)
        if self.risk:
            figures |= risk_figures(self.risk, calculator, self._scenarios, batches, wanted.deltas)
        figures |= scenario_figures([calculator], self._scenarios, batches, [peaks], wanted=wanted.scenarios)[0]
        return figures

    def _pilot_run(self, run: int) -> Floats:
        terms, batches = self.terms, [Batch(run, 0, self.layout.pilot[run], self.layout.pools.seed)]
        net = NetValues(self._valued(self._scenarios.draw(batches, PILOT), batches, PILOT), terms.agreement)
        return pilot_figures(run, net, terms)

    def _valued(self, paths: MarketPaths, batches: list[Batch], purpose: int) -> SimulatedValues:
        names = NameSource(batches, purpose, linked=self.terms.is_linked)
        return valued_on(self.netting_set, self._valuers, paths, batches, len(self.layout.batches), names)

    @cached_property
    def _scenarios(self) -> ScenarioGenerator:
        return ScenarioGenerator(self.economy, self.netting_set.dates)

    @cached_property
    def _valuers(self) -> list[TradesValuer]:
        return self.netting_set.valuers(self.economy)
