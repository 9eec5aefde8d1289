"""A caller's own simulated values, by path and date: their checks, and the `PathValues` that they make."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from pricing.arguments import Terms
from pricing.errors import FieldPath, InvalidInput, require
from pricing.exposure.dates import TOLERANCE, Delays, first_after
from pricing.exposure.netting.net import ByNode, PathValues
from pricing.exposure.pools import PathBatches, PoolPass, ValueWeights
from pricing.exposure.valuers.portfolio import TradeAlone
from pricing.market.agreement import CollateralAgreement
from pricing.market.checks import MOST_MONEY
from pricing.market.curves import Curve
from pricing.market.dates import DAYS_A_YEAR
from pricing.numerics.arrays import Floats, Integers, floats
from pricing.review import Review
from pricing.simulation.batches import MIN_BATCHES, stream

_CELLS_AT_ONCE = 20_000  # No other thread runs while a list becomes an array.


def _checked_table(low: float, high: float, rows: Any) -> Floats:
    try:
        table = np.asarray(rows)
    except ValueError:
        raise InvalidInput("must have rows of one length") from None
    detail = "must be a table of numbers, with a row for each of two or more paths"
    require(table.dtype.kind in "iuf" and table.ndim == 2 and len(table) > 1, detail)
    for place in np.argwhere(~((table > low) & (table <= high)))[:1].tolist():
        raise InvalidInput(f"must be above {low:g} and at most {high:g}, got {table[*place]:g}", *place)
    return table


# An array, or a list of rows.
ValueTable = Annotated[Any, partial(_checked_table, -MOST_MONEY, MOST_MONEY)]
FactorTable = Annotated[Any, partial(_checked_table, 0, 1e6)]


class TradePaths(Terms):
    """One trade's `values` on the paths of a cube and, under collateral, those a margin period before each date."""

    id: str | None = None
    values: ValueTable
    call_values: ValueTable | None = None

    def check(self) -> None:
        require(self.values is not None, "must be a table of numbers", "values")


@dataclass(eq=False)
class CubeValues(PathValues):
    """The first `count` trades of `tables`, which are (close-outs and any calls, trades, today and dates, paths).

    The other trades are new.
    """

    tables: Floats
    count: int
    discounts: ByNode
    credit_driver: Floats
    present_values: Floats | None

    def __post_init__(self) -> None:
        (_, _, dates, paths), own = self.tables.shape, self.tables[:, : self.count]
        netted, batches = own.sum(axis=1) if self.count > 1 else own[:, 0], min(paths, MIN_BATCHES)
        self.values, self.call_values, self.call_rounds = netted[0, 1:], netted[-1], np.arange(dates)
        self.batches, self.signs = PathBatches(np.arange(batches + 1) * paths // batches), np.zeros(self.count)
        self.delays = Delays.none(self.batches.edges[-1])

    def each_trade(self, trades: slice) -> Iterator[TradeAlone]:
        return (TradeAlone(own[1:], self.delays.valuations, own[:0]) for own in self.tables[0, : self.count][trades])

    def weighted(self, side: int, weights: ValueWeights, wanted: PoolPass) -> Floats:
        return self.batches.means(np.einsum("dp,tdp->tp", weights.values, self.tables[side, : self.count, 1 - side :]))

    def with_new_trades(self, addition: int) -> "CubeValues":
        return replace(self, count=self.tables.shape[1])


class CubeReader:
    """Reads tables of so many `paths`, whose columns are at `times`, in any order."""

    def __init__(self, times: Floats, paths: int, agreement: CollateralAgreement | None) -> None:
        if agreement:
            for name, usual in (("flows_in_margin_period", "paid"), ("timing", "look_back"), ("amounts_in", "money")):
                require(getattr(agreement, name) == usual, f"must be {usual!r} for a cube", "collateral", name)
            require(not agreement.initial_margin, "needs trades that we value", "collateral", "initial_margin")
        self.paths, self._agreement = paths, agreement
        self._columns, self._times, self._has_today = np.argsort(times), np.sort(times[times > 0]), 0 in times
        # Shuffled, so that batches are alike even if the caller sorted the paths.
        self._order = stream(seed=0, batch=0).permutation(paths)

    def check(self, table: ValueTable | None, place: FieldPath) -> None:
        if table is not None:
            require(len(table) == self.paths, f"has {len(table)} paths, and others have {self.paths}", *place)
            for row, values in enumerate(table):
                if len(values) != self._columns.size:
                    detail = f"has {len(values)} numbers for {self._columns.size} dates; each row is one path"
                    raise InvalidInput(detail, *place, row)

    def check_trade(self, trade: TradePaths, place: FieldPath, review: Review) -> None:
        self.check(trade.values, (*place, "values"))
        self.check(trade.call_values, (*place, "call_values"))
        if self._has_today:
            today = floats([values[self._columns[0]] for values in trade.values])
            row = int(np.abs(today - today[0]).argmax())
            same = abs(today[row] - today[0]) <= 1e-6 * np.abs(today).max()
            require(same, "today's value must be the same on every path", *place, "values", row, int(self._columns[0]))
        if self._agreement is None:
            require(trade.call_values is None, "needs `collateral`", *place, "call_values")
        elif trade.call_values is None:
            rows, ages = self._last_calls(self._agreement)
            detail = "the first collateral call needs today's value: add a column for today, or give `call_values`"
            require(self._has_today or rows.min() > 0, detail, "dates", code="missing_field")
            if ages.max() > 1.1 * self._agreement.margin_period + TOLERANCE:
                review.warn(
                    f"Collateral follows the last date that is a margin period old, which is up to "
                    f"{ages.max() * DAYS_A_YEAR:.0f} days back. That overstates exposure; give `call_values`.",
                    "collateral",
                    "margin_period_days",
                )

    def cube(
        self,
        trades: Sequence[TradePaths],
        new_trades: Sequence[TradePaths],
        discount: Curve,
        path_discount_factors: FactorTable | None,
        credit_driver: ValueTable | None,
    ) -> CubeValues:
        every, factors = [*trades, *new_trades], path_discount_factors
        # The first row is today's. Without one, the first call is for nothing.
        tables = np.zeros((1 + bool(self._agreement), len(every), 1 + self._times.size, self.paths))
        for trade, values, calls in zip(every, tables[0], tables[-1], strict=True):
            values[1 - self._has_today :] = self._ordered(trade.values)
            values[0] = calls[0] = values[0, 0]
            if self._agreement:
                given, earlier = trade.call_values, self._last_calls(self._agreement)[0]
                calls[1:] = values[earlier] if given is None else self._future(given)
        on_curve = discount.factor(self._times)[:, None]
        discounts = ByNode.of(on_curve.repeat(self.paths, 1) if factors is None else self._future(factors))
        driver = np.empty(0) if credit_driver is None else self._future(credit_driver)
        today = tables[0, : len(trades), 0, 0] if self._has_today else None
        return CubeValues(tables, len(trades), discounts, driver, today)

    def _future(self, table: ValueTable) -> Floats:
        return self._ordered(table)[self._has_today :]

    def _ordered(self, table: ValueTable) -> Floats:
        rows, size = np.empty((len(table), self._columns.size)), _CELLS_AT_ONCE // self._columns.size
        for first in range(0, len(table), size):
            rows[first : first + size] = table[first : first + size]
        return floats(rows[self._order].T[self._columns])

    def _last_calls(self, agreement: CollateralAgreement) -> tuple[Integers, Floats]:
        """Index, from today, the last date that is a margin period before each. Also return how long before it is."""
        known = np.append(0.0, self._times)
        # Half a day allows for dates that were rounded.
        slack = min(0.5 / DAYS_A_YEAR, agreement.margin_period / 4)
        rows = first_after(known, np.maximum(self._times - agreement.margin_period + slack, 0.0)) - 1
        return rows, self._times - known[rows]
