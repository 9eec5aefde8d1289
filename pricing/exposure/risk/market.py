"""What the risk of any netting set in one market shares: the inputs, the market with each moved, and the columns.

A figure's risk is one row of columns: its change for each input, and then the sums and hedges that follow from them.
They are tallied batch by batch, so that each has its own standard error.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pricing.cds.risk import BASIS_POINT
from pricing.errors import InvalidInput
from pricing.exposure.risk.hedges import HedgingSwaps
from pricing.exposure.risk.quotes import QuoteJacobian
from pricing.exposure.scenarios.economy import Economy
from pricing.exposure.scenarios.inputs import MarketInput, input_value, market_inputs, moved_market, parallel_inputs
from pricing.exposure.scenarios.market import ExposureMarket
from pricing.market.curves import Curve
from pricing.market.rates import Rates
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.lazy import cached_property
from pricing.review import Review

# A bump in units. A rate's is wider than the basis point that is reported, since an exercise that flips adds noise.
_RATE_BUMP, _VOLATILITY_BUMP = 5.0, 0.25
_NEARLY_SINGULAR = 1e-4
NUDGE = 1e-5


class MovedMarket(NamedTuple):
    """The market with one input moved by so many of its `units`, and all that is fitted to it fitted again."""

    units: float
    rates: Rates
    economy: Economy


class MarketRisk:
    """Without `buckets`, each currency's curves move as one, and only rates and spots have deltas.

    `horizon` is when the trades end.
    """

    def __init__(
        self, market: ExposureMarket, rates: Rates, economy: Economy, horizon: float, *, buckets: bool
    ) -> None:
        self.market, self.rates, self.economy, self.buckets, self._horizon = market, rates, economy, buckets, horizon
        quoted = market_inputs(market)
        spots = [own for own in quoted if own.kind in ("fx", "equity")]
        # Each currency's rates as a whole, and each spot. These have cross-gammas.
        self.headline = [MarketInput("rate", name, (), BASIS_POINT, name) for name in economy.currencies] + spots
        self.inputs = quoted if buckets else self.headline
        self._quoted = quoted
        self._bumped: dict[int, Sequence[MovedMarket]] = {}

    @cached_property
    def jacobian(self) -> QuoteJacobian:
        return QuoteJacobian(self.market, self.rates.timeline, self.economy, self.inputs)

    @cached_property
    def hedges(self) -> list[HedgingSwaps]:
        """Each currency's."""
        currencies = range(len(self.economy.rates) * self.buckets)
        return [
            HedgingSwaps.of(self.jacobian, self.economy, self.rates.timeline, own, self._horizon) for own in currencies
        ]

    @cached_property
    def nudged_discounts(self) -> list[Curve]:
        """The discount curve with each of its forward rates a `NUDGE` higher."""
        discount = self.rates.discount
        return [Curve(discount.times, discount.rates + NUDGE * unit) for unit in np.eye(discount.rates.size)]

    @cached_property
    def without_adjoints(self) -> list[int]:
        """The inputs at which the paths have no derivative: a volatility of zero, and correlations at their limit."""
        singular = np.linalg.eigvalsh(self.economy.correlation)[0] < _NEARLY_SINGULAR
        return [
            number
            for number, own in enumerate(self.inputs)
            if (own.kind == "correlation" and singular)
            or (own.kind == "volatility" and not input_value(self.market, own))
        ]

    @property
    def width(self) -> int:
        """Count the columns, or a few more."""
        return 2 * len(self.inputs) + 2 * len(self.headline)

    def columns(self, deltas: Floats, cross_gammas: Floats) -> Floats:
        """From two arrays of (batches, inputs) to the deltas, the headline ones, their cross-gammas, and the hedges."""
        hedges = [deltas[:, self.jacobian.rate_columns(k)] @ own.notionals for k, own in enumerate(self.hedges)]
        return np.hstack([deltas, deltas @ self.in_headline, cross_gammas @ self.in_headline, *hedges])

    @cached_property
    def in_headline(self) -> Floats:
        """Whether each input is part of each headline delta."""
        parts = [set(self._parts(whole)) | {whole} for whole in self.headline]
        return floats([[own in some for some in parts] for own in self.inputs])

    def _parts(self, given: MarketInput) -> list[MarketInput]:
        return [given] if given.place else parallel_inputs(self._quoted, given.name)

    def bumps(self, number: int) -> Sequence[MovedMarket]:
        """Return those markets on either side of an input that can be built, and then the market as it is."""
        return self._bumped.get(number) or self._bumped.setdefault(number, self._bumps(number))

    def _bumps(self, number: int) -> Sequence[MovedMarket]:
        given, found = self.inputs[number], []
        size = _RATE_BUMP if given.kind in ("rate", "dividend") else 1.0
        size = _VOLATILITY_BUMP if given.kind == "volatility" and given.unit > BASIS_POINT else size
        for units in (size, -size):
            if given.kind == "volatility" and input_value(self.market, given) + units * given.unit < 0:
                continue
            market = moved_market(
                self.market, self.rates.timeline, dict.fromkeys(self._parts(given), units * given.unit)
            )
            with suppress(InvalidInput):
                rates = market.resolve(Review())
                found.append(MovedMarket(units, rates, market.economy(rates, Review(), self.economy.driver)[0]))
        return [*found, MovedMarket(0.0, self.rates, self.economy)]
