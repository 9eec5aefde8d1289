"""What every product is: frozen terms that `resolve` themselves against a market."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pricing.arguments import Terms
from pricing.errors import InvalidInput, require
from pricing.exposure.dates import TOLERANCE
from pricing.exposure.products.periods import CouponLeg, LegPeriods
from pricing.exposure.scenarios.economy import NO_INDEX, Economy
from pricing.exposure.valuers.trades import AssetClass, Right
from pricing.market.limits import MIN_YEARS
from pricing.market.timeline import Timeline
from pricing.review import Review

OptionSide = Literal["buy", "sell"]


@dataclass(frozen=True)
class TradeMarket:
    """What a product resolves against. The review stands at the trade, and a lattice has `lattice_states`."""

    economy: Economy
    timeline: Timeline
    review: Review
    lattice_states: int

    def currency(self, name: str | None, *path: str | int) -> int:
        """Return a currency's number. The base currency is 0, and need not be named."""
        if name is None:
            return 0
        if name not in self.economy.currencies:
            detail = (
                f"there is no curve or exchange rate for {name}. Add it to `foreign`, or if it is the base currency "
                f"name it in `currency`. The request's currencies are: {', '.join(self.economy.currencies)}"
            )
            raise InvalidInput(detail, *path, "currency", code="missing_curve")
        return self.economy.currencies.index(name)

    def projection(self, name: str | None, currency: int) -> int:
        """Return the number of the curve that projects an index in this currency."""
        if name is None:
            return NO_INDEX
        if (number := self.economy.projection_numbers.get((currency, name))) is None:
            known = [own.name for own in self.economy.projections if own.currency == currency]
            others = f"; it has {', '.join(known)}" if known else ""
            detail = f"{name} is not among the `projection_curves` of {self.economy.currencies[currency]}{others}"
            raise InvalidInput(detail, "index", code="missing_curve")
        return number


class ResolvedTrade(NamedTuple):
    """A trade in years and numbered currencies, with the terms of a `TradeProfile` beside its flows.

    `payments` are known amounts to us, as (currency, time, amount). `right` makes any right that it has from each
    leg's periods, since a whole book's schedules are made at once. A trade with none of the three has ended:
    `lapsed` says that this is only because a right's day has passed, and the right is taken to be unused.
    """

    asset_class: AssetClass
    start: float
    end: float
    direction: float = 0.0
    notional: float = 0.0
    currency: int = 0
    legs: Sequence[CouponLeg] = ()
    payments: Sequence[tuple[int, float, float]] = ()
    right: Callable[[list[LegPeriods]], Right | None] | None = None
    lapsed: bool = False

    @property
    def has_ended(self) -> bool:
        return not (self.legs or self.payments or self.right)


class Product(Terms, ABC):
    """The terms of a trade. No two trades may share an `id`.

    Times are years, tenors such as "5Y" or dates, and count from today. A currency that is left out is the base one.
    """

    id: str | None = None

    @abstractmethod
    def resolve(self, market: TradeMarket) -> ResolvedTrade:
        """A trade that has ended needs no market data."""


def is_over(end: float, *path: str | int) -> bool:
    """Whether a last payment is past. One that is due today has been paid."""
    require(end <= TOLERANCE or end >= MIN_YEARS, "must be after today", *path, code="matured")
    return end <= TOLERANCE
