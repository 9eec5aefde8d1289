"""Trades as the engine sees them: one table of `Flows`, and the `Right` of each trade that is not linear."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from pricing.errors import FieldPath
from pricing.exposure.dates import TOLERANCE, Delays, Valuations
from pricing.exposure.pools import ValueWeights
from pricing.exposure.scenarios.adjoints import ModelAdjoints, Parameter, PathAdjoints
from pricing.exposure.scenarios.economy import NO_INDEX, Economy
from pricing.exposure.scenarios.paths import SPARE_ROWS
from pricing.market.curves import Curve
from pricing.market.tenors import Written
from pricing.numerics.arrays import Floats, Integers, floats
from pricing.numerics.lazy import cached_property

_USUAL_RATE, _USUAL_PAYOFF = 0.03, 0.2
AssetClass = Literal["rates", "fx", "equity", "credit"]


class Bonds(NamedTuple):
    """Distinct times, the amount at each that stands for some flows, and the part of that which is paid.

    `payments` indexes the time of each flow's payment, and `fixings` that of each floating one's fixing.
    """

    times: Floats
    amounts: Floats
    paid: Floats
    payments: Integers
    fixings: Integers


class Flows(NamedTuple):
    """Future flows to us, in order of trade.

    A flow with no fixing (NaN) is a known amount. Any other is a floating coupon on that amount, for the period from
    its fixing to its payment, at the discount curve's rate: fixed ahead or, if it is `compounded`, day by day.

    `starts` and `ends` are the period of the coupon that a flow is part of. A coupon on a projection curve, with the
    basis β over that period, is a floating flow of Nβ and a known flow of N(β - 1). `indices` has that curve's number,
    and `projected` the part of the amount that is in proportion to β.
    """

    trades: Integers
    currencies: Integers
    fixings: Floats
    payments: Floats
    amounts: Floats
    starts: Floats
    ends: Floats
    indices: np.ndarray
    projected: Floats
    compounded: np.ndarray

    @classmethod
    def known(cls, trades: Integers, currencies: Integers, payments: Floats, amounts: Floats) -> "Flows":
        """Return amounts that depend on no curve."""
        count = amounts.size
        unprojected = np.full(count, NO_INDEX, np.int16), np.zeros(count), np.zeros(count, np.bool_)
        return cls(trades, currencies, np.full(count, np.nan), payments, amounts, payments, payments, *unprojected)

    @classmethod
    def joined(cls, *tables: "Flows") -> "Flows":
        order = np.argsort(np.concatenate([table.trades for table in tables]), kind="stable")
        return cls._make(np.concatenate(columns)[order] for columns in zip(*tables, strict=True))

    def where(self, rows: np.ndarray | slice) -> "Flows":
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = rows.nonzero()[0]  # Quicker than a mask on each column.
            if rows.size == self.trades.size:
                return self
        return Flows._make([column[rows] for column in self])

    def of(self, trades: range) -> "Flows":
        return self.where(slice(*np.searchsorted(self.trades, [trades.start, trades.stop])))

    def scaled(self, factor: float) -> "Flows":
        return self._replace(amounts=factor * self.amounts, projected=factor * self.projected)

    def moved(self, before: Economy, after: Economy) -> "Flows":
        """Return the flows as they are projected in another economy."""
        periods = self.indices, self.starts, self.ends
        changes = self.projected * np.expm1(after.log_bases(*periods) - before.log_bases(*periods))
        return self._replace(amounts=self.amounts + changes, projected=self.projected + changes)

    def by_currency(self) -> list["Flows"]:
        return [self.where(self.currencies == currency) for currency in np.flatnonzero(np.bincount(self.currencies))]

    @property
    def currency(self) -> int:
        """That of flows which are all in one."""
        return int(self.currencies[0])

    @property
    def floating(self) -> np.ndarray:
        return ~np.isnan(self.fixings)

    def as_bonds(self) -> Bonds:
        """Until it is fixed, a coupon is worth its notional at its fixing less its notional at its payment."""
        floating, count = self.floating, self.amounts.size
        times, places = np.unique(np.concatenate([self.payments, self.fixings[floating]]), return_inverse=True)
        payments, fixings = places[:count], places[count:]
        paid = floats(np.bincount(payments, np.where(floating, -self.amounts, self.amounts), times.size))
        return Bonds(times, paid + np.bincount(fixings, self.amounts[floating], times.size), paid, payments, fixings)

    def bond_prices(self, times: Floats, at_payments: Floats, at_fixings: Floats) -> Floats:
        """From prices of the bonds of `as_bonds`, on the last axis, to those of the flows' amounts."""
        prices, floating = at_payments[..., np.searchsorted(times, self.payments)], self.floating
        prices[..., floating] = at_fixings[..., np.searchsorted(times, self.fixings[floating])] - prices[..., floating]
        return prices

    def add_adjoints(self, by_amount: Floats, model: ModelAdjoints) -> None:
        """Pass on the derivatives by the amounts to the curves that they were projected on."""
        for index in np.unique(self.indices[self.indices != NO_INDEX]).tolist():
            rows, currency = self.indices == index, model.economy.projections[index].currency
            by_basis = by_amount[:, rows] * self.projected[rows]
            times, amounts = np.append(self.starts[rows], self.ends[rows]), np.hstack([by_basis, -by_basis])
            model.add_log_factors(Parameter("projection", index), times, amounts)
            model.add_log_factors(Parameter("discount", currency), times, -amounts)

    def present_values(self, economy: Economy) -> Floats:
        """Return each flow's value today in the base currency."""
        values = np.zeros(self.amounts.size)
        for currency, (model, spot) in enumerate(zip(economy.rates, economy.spots, strict=True)):
            rows = np.flatnonzero(self.currencies == currency)
            worth, floating = model.discount.factor(self.payments[rows]), ~np.isnan(fixings := self.fixings[rows])
            worth[floating] = model.discount.factor(np.maximum(fixings[floating], 0.0)) - worth[floating]
            values[rows] = spot * self.amounts[rows] * worth
        return values


class Valuer(Protocol):
    """Values some trades at a list of `Valuations`, given the states of the paths."""

    def add_values(self, states: Floats, values: Floats) -> None:
        """Add values in the base currency to an array of (valuations, paths)."""

    def add_changes(self, states: Floats, delays: Delays, changes: Floats) -> None:
        """Add to an array of (delays, paths) what each delay does to its valuation."""


class Differentiable(Valuer, Protocol):
    """A valuer that can be run backwards."""

    def add_adjoints(self, states: Floats, weights: ValueWeights, adjoints: PathAdjoints) -> None:
        """Add the derivatives of the sum of its values and their changes, times `weights`."""


def todays_states(economy: Economy, dates: Floats) -> Floats:
    """Return one path for values today. It has every row, since a coupon that is fixed today reads the spare ones."""
    states = np.zeros((dates.size + SPARE_ROWS, economy.factors, 1))
    states[0, len(economy.rates) :][: len(economy.assets), 0] = np.log([asset.spot for asset in economy.assets])
    return states


def total_values(valuers: Iterable[Valuer], states: Floats, valuations: int) -> Floats:
    values = np.zeros((valuations, states.shape[2]))
    for valuer in valuers:
        valuer.add_values(states, values)
    return values


class ValuerSize(NamedTuple):
    """A valuer's work in rough counts, which fix the size of a pool of paths. Changing them changes seeded results.

    It builds `tables` with `entries` in all, of which it keeps so many numbers, and needs so many in `passing`. It then
    evaluates so many `terms`, each like one exponential, on every path, and `pool_terms` for every pool.
    """

    tables: float = 0.0
    entries: float = 0.0
    kept: float = 0.0
    passing: float = 0.0
    terms: float = 0.0
    pool_terms: float = 1.25e4


class Pricer(NamedTuple):
    """A trade with a right, in one economy: what makes its valuers, and what finds its value today."""

    valuer: Callable[[Valuations], Valuer]
    present_value: Callable[[], float]

    @classmethod
    def of(cls, valuer: Callable[[Valuations], Valuer], economy: Economy, dates: Floats) -> "Pricer":
        """For a trade whose value today needs no states but today's."""

        def present_value() -> float:
            return total_values([valuer(Valuations.at(0.0))], todays_states(economy, dates), 1).item()

        return cls(valuer, present_value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Right(ABC):
    """An option that a trade is, or has. It values the whole trade, whose own `flows` are passed to its methods.

    `side` is 1 if we hold it, and -1 if the counterparty does. The defaults suit an option on the flows.
    """

    side: float
    # Whether its valuers are `Differentiable`, or have a method `smoothed` that returns some that are.
    has_adjoints: ClassVar[bool] = False

    @abstractmethod
    def pricer(self, flows: Flows, economy: Economy, dates: Floats) -> Pricer:
        """`dates` are those of the paths. Whatever its valuers share is built here."""

    @abstractmethod
    def size(self, flows: Flows, economy: Economy, times: Floats) -> ValuerSize:
        """Count the work of a valuer at these times, without making it."""

    @property
    def cash_expiry(self) -> float | None:
        """When it is settled by one payment, in place of any flows."""
        return None

    @property
    def settlements(self) -> Floats:
        """With a `cash_expiry`, each time at which that payment can be made."""
        return floats(self.cash_expiry or 0.0)

    @property
    def value_sign(self) -> float | None:
        """1 if it can never be a debt of ours, and -1 if never a claim. None leaves that to its flows."""
        return None if self.cash_expiry is None else self.side

    @property
    def strike_value(self) -> float:
        """What it is written on beyond its flows, in the base currency."""
        return 0.0

    @property
    def underlying(self) -> int | None:
        """The asset that it is written on, beyond its flows."""
        return None

    @property
    def growth(self) -> tuple[int | None, float]:
        """The asset that it grows with beyond its flows, or None for the base currency, and for how long."""
        return None, 0.0

    def stops(self, closeouts: Valuations) -> Floats:
        """Return further dates on which it needs the states. A payoff that is withheld needs its expiry's."""
        expiry = self.cash_expiry
        return floats([expiry] if expiry is not None and closeouts.withholding(floats(expiry)).any() else [])

    def spread(self, flows: Flows, economy: Economy, times: Floats) -> Floats:
        """Return roughly how far it would move at each time, if it were in the money. No path need show that."""
        model, (maturities, amounts, *_) = economy.rates[flows.currency], flows.as_bonds()
        size = abs((amounts * model.discount.factor(maturities)) @ model.loading(maturities))
        end = flows.payments.max() if self.cash_expiry is None else self.cash_expiry
        return economy.spots[flows.currency] * size * np.sqrt(model.variance(times)) * (times <= end + TOLERANCE)

    def check_frozen(self, flows: Flows, margin_period: float) -> None:  # noqa: B027
        """Refuse a margin period over which it cannot be valued with its payments withheld."""


class TradeProfile(NamedTuple):
    """What is kept of a trade's terms beside its flows. A cube's trade has only its `id`.

    `start` and `end` are before any move for a holiday. `direction` is 1 if the trade gains when its underlying rises:
    rates, a currency, an equity or a spread. `notional` is in `currency`. Both are 0 once the trade has ended.
    """

    id: str | None
    start: Written | None = None
    end: Written | None = None
    asset_class: AssetClass | None = None
    direction: float = 0.0
    notional: float = 0.0
    currency: str | None = None


@dataclass(frozen=True, eq=False)
class BookedTrades:
    """The trades with these `numbers`. One that has ended has no flows and no right, and so a maturity of 0.

    `premiums` are the flows of a running spread of 1 on every trade's notional. By a trade's number, `profiles` has its
    terms, and `places` its path in the arguments. The flows are projected on the curves of `economy`.
    """

    numbers: range
    flows: Flows
    rights: dict[int, Right]
    premiums: Flows
    profiles: Sequence[TradeProfile]
    places: Sequence[FieldPath]
    economy: Economy

    def in_economy(self, economy: Economy) -> "BookedTrades":
        """Return the trades with their coupons projected on another economy's curves."""
        if economy is self.economy or not economy.projections:
            return self
        return replace(self, flows=self.flows.moved(self.economy, economy), economy=economy)

    def only(self, numbers: range) -> "BookedTrades":
        rights = {number: right for number, right in self.rights.items() if number in numbers}
        return replace(
            self, numbers=numbers, flows=self.flows.of(numbers), rights=rights, premiums=self.premiums.of(numbers)
        )

    def flows_of(self, number: int) -> Flows:
        return self.flows.of(range(number, number + 1))

    def flow_values(self, economy: Economy) -> Floats:
        """Return the value today of each trade's flows, without any right."""
        rows = self.flows.trades - self.numbers.start
        return floats(np.bincount(rows, self.flows.present_values(economy), len(self.numbers)))

    def annuity(self, economy: Economy, survival: Curve) -> float:
        """Return the value of the premiums, which stop at default."""
        return float(self.premiums.present_values(economy) @ survival.factor(self.premiums.payments))

    @property
    def has_adjoints(self) -> bool:
        return all(right.has_adjoints for right in self.rights.values())

    @property
    def linear_flows(self) -> Flows:
        """The flows of the trades that have no right."""
        return self.flows.where(~np.isin(self.flows.trades, list(self.rights))) if self.rights else self.flows

    @cached_property
    def maturities(self) -> Floats:
        """When each trade last pays."""
        maturities = np.zeros(len(self.numbers))
        np.maximum.at(maturities, self.flows.trades - self.numbers.start, self.flows.payments)
        for number, expiry in self._cash_expiries.items():
            maturities[number - self.numbers.start] = expiry
        return maturities

    @cached_property
    def signs(self) -> Floats:
        """1 for a trade that can never be a debt of ours, -1 for one that can never be a claim, and otherwise 0."""
        flows, first, count = self.flows, self.numbers.start, len(self.numbers)
        pays, receives = (
            np.bincount(flows.trades - first, flows.floating | (sign * flows.amounts > 0), count) > 0
            for sign in (-1, 1)
        )
        signs = receives - floats(pays)
        for number, right in self.rights.items():
            if right.value_sign is not None:
                signs[number - first] = right.value_sign
        return signs

    def payment_times(self, number: int) -> Floats:
        return self.rights[number].settlements if number in self._cash_expiries else self.flows_of(number).payments

    def payment_sizes(self, economy: Economy) -> tuple[Floats, Floats]:
        """Return each time at which the trades may pay, and roughly how much changes hands then.

        Prices enter only by their powers of two, and bases not at all, so that a moved market ranks them alike.
        """
        flows, spots = self.flows, 2 ** np.log2(economy.spots).round()
        coupons = np.where(flows.floating, _USUAL_RATE * (flows.payments - flows.fixings), 1.0)
        bases = np.exp(self.economy.log_bases(flows.indices, flows.starts, flows.ends))
        amounts = flows.amounts - flows.projected * (1 - 1 / bases)
        times, sizes = [flows.payments.copy()], [np.abs(amounts) * coupons * spots[flows.currencies]]
        for number, expiry in self._cash_expiries.items():
            own = slice(*np.searchsorted(flows.trades, [number, number + 1]))
            times[0][own] = expiry
            sizes[0][own] *= _USUAL_PAYOFF
            times.append((right := self.rights[number]).settlements)
            sizes.append(
                np.append(np.full(times[-1].size - 1, sizes[0][own].sum()), _USUAL_PAYOFF * right.strike_value)
            )
        return np.concatenate(times), np.concatenate(sizes)

    @cached_property
    def _cash_expiries(self) -> dict[int, float]:
        return {number: right.cash_expiry for number, right in self.rights.items() if right.cash_expiry is not None}
