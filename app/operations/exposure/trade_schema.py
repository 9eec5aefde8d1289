"""The trades of `cva/netting-set`."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, WithJsonSchema, model_validator

from app.operations.credit import NOTIONAL
from app.operations.discount import Days, Frequency, payment_lag_field
from app.operations.exposure.market_schema import PRICE
from app.operations.exposure.name_schema import NamedCds
from app.operations.exposure.terms_schema import AMOUNT, Symbol
from app.operations.maturity import Length, When, maturity_field
from app.operations.schema import BP, PER_YEAR, Input, Label, one_of, quantity
from app.operations.spans import EndsOnce, tenor_field
from pricing.cds.trade import Side
from pricing.exposure.products.basis_swap import BasisSwap, FloatingLeg
from pricing.exposure.products.cap_floor import CapFloor
from pricing.exposure.products.cash_flows import DatedAmount, KnownCashFlows
from pricing.exposure.products.currency_swap import CurrencySwap, SwapLeg
from pricing.exposure.products.forward import CurrencyForward, Principal
from pricing.exposure.products.legs import FloatRate
from pricing.exposure.products.options import CurrencyOption, StockOption
from pricing.exposure.products.product import Product
from pricing.exposure.products.swap import Cancellation, Extension, Holder, Swap
from pricing.exposure.products.swaption import Swaption
from pricing.market.dates import DayCount
from pricing.market.schedules import BusinessDays
from pricing.market.tenors import Written

_OWN_MONEY = "its own currency"
_RATE = {"ge": -0.2, "le": 1}


def _currency() -> Any:
    return Field(default=None, description="The base currency if it is left out.")


def _frequency(of: str, default: int | None) -> Any:
    return quantity(f"Of {of}; a divisor of 12.", "payments a year", default=default)


def _past_fixing() -> Any:
    return quantity(
        "The rate of the floating coupon that was fixed before today, or what it has compounded to so far, without "
        "its spread. `past_fixings` can give it instead.",
        PER_YEAR,
        default=None,
        **_RATE,
    )


def _spread() -> Any:
    return quantity("Added to the floating rate.", BP, default=0.0, ge=-1e4, le=1e4)


# One literal gives one clear refusal, but generators of clients cannot read an enum of two types.
ResettingLeg = Annotated[
    Literal["receive", "pay", True, False],
    WithJsonSchema({"anyOf": [{"enum": ["receive", "pay"], "type": "string"}, {"type": "boolean"}]}),
]


class NotionalStep(Input):
    start: When = maturity_field("Periods that start from this time on have the new notional.")
    notional: float = quantity("The new notional.", _OWN_MONEY, ge=0, le=1e18)

    def translated(self) -> tuple[Written, float]:
        return self.start, self.notional


def _notional_steps() -> Any:
    return Field(default=None, description="For a notional that amortises or accretes, in any order.", max_length=1200)


class FloatingCoupons(Input):
    index: Symbol | None = Field(
        default=None, description="A name from `projection_curves`. Without it, the discount curve projects."
    )
    float_rate: FloatRate = Field(
        default="term",
        description="A `term` rate is fixed ahead, and a `compounded` one day by day through its period.",
    )
    fixing_days: Days = quantity(
        "How long before a period its term rate, or its reset, is looked up in `past_fixings`.",
        "business days",
        default=2,
    )
    payment_lag_days: Days = payment_lag_field()


class Scheduled(EndsOnce):
    start: When | None = maturity_field(
        "Negative, or a past date, for a seasoned trade. The default is today, or a swaption's expiry.", default=None
    )
    maturity: When | None = maturity_field(
        "The last payment, counted from today. Periods count back from it.", default=None
    )
    tenor: Length | None = tenor_field("its length from its start.")
    business_days: BusinessDays | None = Field(
        default=None, description="With dates, how a holiday moves a period's end; `modified_following` by default."
    )

    def arguments(self, function: Callable[..., Any]) -> dict[str, Any]:
        return {"start": None} | super().arguments(function)


class SwapTerms(FloatingCoupons, Scheduled):
    """Fixed against floating, both paid in arrears."""

    domain = Swap

    side: Literal["pay_fixed", "receive_fixed"] = Field(description="Ours, or in a swaption its holder's.")
    notional: float = quantity("Until the first of `notional_steps`.", _OWN_MONEY, **NOTIONAL)
    fixed_rate: float = quantity("The fixed leg's rate.", PER_YEAR, **_RATE)
    currency: Symbol | None = _currency()
    notional_steps: list[NotionalStep] | None = _notional_steps()
    fixed_frequency: Frequency = _frequency("the fixed leg", 1)
    float_frequency: Frequency = _frequency("the floating leg", 2)
    fixed_day_count: DayCount | None = Field(default=None, description="With dates; 30/360 by default.")
    float_day_count: DayCount | None = Field(default=None, description="With dates; ACT/360 by default.")
    float_spread_bp: float = _spread()


class CancellationRight(Input):
    domain = Cancellation

    holder: Holder = Field(default="us", description="Who may cancel.")
    dates: list[When] | None = Field(
        default=None,
        description="Each is the start, or a date on which both legs pay, and those payments are made. The default is "
        "every such payment date.",
        min_length=1,
        max_length=1200,
    )


class ExtensionRight(Input):
    domain = Extension

    holder: Holder = Field(default="us", description="Who may extend.")
    maturity: When = maturity_field("The later maturity, from today: a whole number of periods after the first.")


class InterestRateSwap(SwapTerms):
    past_fixing: float | None = _past_fixing()
    cancellation: CancellationRight | None = Field(default=None, description="A right to end the swap early.")
    extension: ExtensionRight | None = Field(default=None, description="Instead, a right to extend it at maturity.")

    @model_validator(mode="after")
    def _one_right(self) -> Self:
        if self.cancellation and self.extension:
            raise ValueError("give cancellation or extension, not both; a longer cancellable swap covers the two")
        return self


class EuropeanSwaption(Input):
    domain = Swaption

    expiry: When | None = maturity_field("For a European, no later than the swap's start.", default=None)
    exercise_dates: list[When] | None = Field(
        default=None,
        description="For a Bermudan, beside or in place of `expiry`. Each enters the periods that start from then on.",
        min_length=1,
        max_length=1200,
    )
    swap: SwapTerms = Field(description="What the holder may enter.")
    side: Side = Field(default="buy", description="Whether we hold the option, or sold it.")
    settlement: Literal["physical", "cash"] = Field(
        default="physical", description="The holder gets the swap, or its value on exercise."
    )

    @model_validator(mode="after")
    def _has_a_date(self) -> Self:
        if self.expiry is None and not self.exercise_dates:
            raise ValidationError.from_exception_data("", [{"type": "missing", "loc": ("expiry",), "input": {}}])
        return self


class CapOrFloor(FloatingCoupons, Scheduled):
    """Every period has an option, the first too."""

    domain = CapFloor

    kind: Literal["cap", "floor"] = Field(description="It pays what the rate is above the strike, or below it.")
    strike: float = quantity("For every period.", PER_YEAR, **_RATE)
    notional: float = quantity("Until the first of `notional_steps`.", _OWN_MONEY, **NOTIONAL)
    side: Side = Field(default="buy", description="Whether we hold the options, or sold them.")
    currency: Symbol | None = _currency()
    notional_steps: list[NotionalStep] | None = _notional_steps()
    frequency: Frequency = _frequency("the periods", 2)
    day_count: DayCount | None = Field(default=None, description="With dates; ACT/360 by default.")
    past_fixing: float | None = _past_fixing()


class BasisLeg(FloatingCoupons):
    domain = FloatingLeg

    frequency: Frequency = _frequency("the coupons", 2)
    day_count: DayCount | None = Field(default=None, description="With dates; ACT/360 by default.")
    float_spread_bp: float = _spread()
    past_fixing: float | None = _past_fixing()


class FloatForFloat(Scheduled):
    domain = BasisSwap

    notional: float = quantity("Of both legs, until the first of `notional_steps`.", _OWN_MONEY, **NOTIONAL)
    currency: Symbol | None = _currency()
    notional_steps: list[NotionalStep] | None = _notional_steps()
    receive: BasisLeg = Field(description="The leg whose coupons we receive.")
    pay: BasisLeg = Field(description="The leg whose coupons we pay.")


class KnownFlow(Input):
    domain = DatedAmount

    maturity: When = maturity_field("When it is paid.")
    amount: float = quantity("Positive if we receive it.", _OWN_MONEY, **AMOUNT)
    currency: Symbol | None = _currency()


class CurrencyAmount(Input):
    domain = Principal

    amount: float = quantity("What changes hands.", _OWN_MONEY, **NOTIONAL)
    currency: Symbol | None = _currency()


class FxForward(Input):
    domain = CurrencyForward

    maturity: When = maturity_field("When the two amounts are exchanged.")
    receive: CurrencyAmount = Field(description="What we receive.")
    pay: CurrencyAmount = Field(description="What we pay.")


class CurrencyLeg(FloatingCoupons):
    domain = SwapLeg

    notional: float = quantity("The leg's principal.", _OWN_MONEY, **NOTIONAL)
    currency: Symbol | None = _currency()
    fixed_rate: float | None = quantity("The leg floats if this is left out.", PER_YEAR, default=None, **_RATE)
    frequency: Frequency | None = _frequency("the coupons, by default 1 if fixed and 2 if floating", None)
    day_count: DayCount | None = Field(
        default=None, description="With dates; by default 30/360 if fixed and ACT/360 if floating."
    )
    float_spread_bp: float = _spread()
    past_fixing: float | None = _past_fixing()

    @model_validator(mode="after")
    def _fixed_or_floating(self) -> Self:
        floats = self.float_spread_bp or self.past_fixing is not None or self.index or self.float_rate != "term"
        if self.fixed_rate is not None and floats:
            raise ValueError("a leg with a fixed_rate has no float_spread_bp, past_fixing, index or float_rate")
        return self


class CrossCurrencySwap(Scheduled):
    domain = CurrencySwap

    receive: CurrencyLeg = Field(description="The leg whose coupons we receive.")
    pay: CurrencyLeg = Field(description="The leg whose coupons we pay.")
    exchange_principal: Literal["both", "final", "none"] = Field(
        default="both", description="At the start and at maturity. An exchange due today is taken to be made."
    )
    resets: ResettingLeg | None = Field(
        default=None,
        description="The floating leg whose notional is reset, after its first period, to the other's at the exchange "
        "rate of each period's start. `true` is the leg in USD, as in the market.",
    )


class AssetOption(Input):
    """European, and settled in cash in the base currency."""

    kind: Literal["call", "put"] = Field(description="On the foreign currency, or on the equity.")
    expiry: When = maturity_field("When it pays.")
    strike: float = quantity("For one unit.", "base currency", **PRICE)
    side: Side = Field(default="buy", description="Whether we hold the option, or sold it.")


class FxOption(AssetOption):
    domain = CurrencyOption

    currency: Symbol = Field(description="The foreign currency.")
    notional: float = quantity("The amount of it.", _OWN_MONEY, **NOTIONAL)


class EquityOption(AssetOption):
    domain = StockOption

    equity: Symbol = Field(description="A name from `equities`.")
    shares: float = quantity("How many it is written on.", "shares", **NOTIONAL)


class NettedTrade(Input):
    """Give one product."""

    id: Label | None = Field(default=None, description="Your label for it. No two trades may share one.")
    swap: InterestRateSwap | None = Field(default=None, description="An interest-rate swap.")
    cash_flows: list[KnownFlow] | None = Field(default=None, description="Known flows.", min_length=1, max_length=5000)
    fx_forward: FxForward | None = Field(default=None, description="An FX forward.")
    cross_currency_swap: CrossCurrencySwap | None = Field(default=None, description="A swap of any two legs.")
    swaption: EuropeanSwaption | None = Field(default=None, description="A European or Bermudan swaption.")
    basis_swap: FloatForFloat | None = Field(default=None, description="One floating rate against another.")
    cap_floor: CapOrFloor | None = Field(default=None, description="A cap or a floor.")
    fx_option: FxOption | None = Field(default=None, description="An option on a foreign currency.")
    equity_option: EquityOption | None = Field(default=None, description="An option on an equity.")
    cds: NamedCds | None = Field(default=None, description="A credit default swap.")

    @model_validator(mode="after")
    def _one_product(self) -> Self:
        one_of(self, *_PRODUCTS)
        return self

    @property
    def product(self) -> str:
        return next(filter(self.__dict__.get, _PRODUCTS))

    def translated(self) -> Product:
        if self.cash_flows:
            return KnownCashFlows(**self.arguments(KnownCashFlows))
        block = getattr(self, self.product)
        return block.domain.of(block.arguments(block.domain) | {"id": self.id})


_PRODUCTS = [name for name in NettedTrade.model_fields if name != "id"]
