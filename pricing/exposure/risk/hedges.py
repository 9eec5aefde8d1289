"""The swaps at par that have the same deltas as a figure: one to each node of each curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.cds.risk import BASIS_POINT
from pricing.exposure.products.booking import book_trades
from pricing.exposure.products.product import TradeMarket
from pricing.exposure.products.swap import Swap
from pricing.exposure.risk.quotes import QuoteJacobian
from pricing.exposure.scenarios.adjoints import ModelAdjoints, Parameter
from pricing.exposure.scenarios.economy import Economy
from pricing.exposure.valuers.trades import Flows
from pricing.market.timeline import Timeline
from pricing.numerics.arrays import Floats, floats
from pricing.review import Review

_SOME_RATE = 0.01


class HedgingSwaps(NamedTuple):
    """Swaps that pay fixed on a notional of 1. `notionals` takes the deltas to their currency's inputs to how many."""

    swaps: list[Swap]
    notionals: Floats

    @classmethod
    def of(
        cls, jacobian: QuoteJacobian, economy: Economy, timeline: Timeline, currency: int, horizon: float
    ) -> "HedgingSwaps":
        """A flat curve has no nodes, and its swap ends at the `horizon`."""
        terms = []
        for parameter in jacobian.curves(currency):
            index = economy.projections[parameter.number] if parameter.kind == "projection" else None
            if index and not jacobian.has_inputs(index.name, currency):
                continue
            times = (index.curve if index else economy.rates[currency].discount).times.tolist()
            terms += [(index and index.name, timeline.resolved(time)) for time in (times if times[1:] else [horizon])]
        common = {"side": "pay_fixed", "notional": 1.0, "currency": economy.currencies[currency]}
        common |= {"business_days": None if timeline.today is None else "unadjusted"}
        swaps = [common | {"index": index, "maturity": maturity} for index, maturity in terms]
        floating, fixed = (
            _values_and_deltas(
                [Swap.of(own | {"fixed_rate": rate}) for own in swaps], jacobian, economy, timeline, currency
            )
            for rate in (0.0, _SOME_RATE)
        )
        annuities = (floating - fixed)[:, :1]  # Under 30/360, the day from a 30th to a 31st has none.
        multiples = floating[:, :1] / np.where(annuities > 0, annuities, np.inf)
        deltas = BASIS_POINT * (floating + multiples * (fixed - floating))[:, 1:]
        rates = (_SOME_RATE * multiples[:, 0]).tolist()
        return cls(
            [Swap.of(own | {"fixed_rate": rate}) for own, rate in zip(swaps, rates, strict=True)],
            floats(np.linalg.pinv(deltas)),
        )


def _values_and_deltas(
    swaps: Sequence[Swap], jacobian: QuoteJacobian, economy: Economy, timeline: Timeline, currency: int
) -> Floats:
    """Return a row for each: its value in the base currency, and then that value's derivatives by the inputs."""
    book, rows = book_trades(TradeMarket(economy, timeline, Review(), lattice_states=0), trades=swaps), []
    for number in book.numbers:
        _add_value_adjoints(book.flows_of(number), model := ModelAdjoints(economy, 1))
        rows.append(jacobian.by_rate(model, currency)[0])
    return np.column_stack([book.flow_values(economy), economy.spots[currency] * floats(rows)])


def _add_value_adjoints(flows: Flows, model: ModelAdjoints) -> None:
    times, amounts, *_ = flows.as_bonds()
    factors = model.economy.rates[flows.currency].discount.factor(times)[None]
    model.add_log_factors(Parameter("discount", flows.currency), times, amounts * factors)
    flows.add_adjoints(flows.bond_prices(times, factors, factors), model)
