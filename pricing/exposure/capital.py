"""The regulatory capital of netting sets whose trades we price."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pricing.capital.ba_cva import CapitalHedge, CapitalTerms, HedgeBook
from pricing.capital.netting_set import SetCapital, TradeCount, set_capital
from pricing.capital.positions import EQUITY, EQUITY_INDEX
from pricing.capital.sa_ccr import MarginTerms
from pricing.capital.trades import credit_subclass
from pricing.errors import within
from pricing.exposure.measures.results import NettingSetCva
from pricing.exposure.netting.collateral import held_today
from pricing.exposure.netting.margin import margin_today
from pricing.exposure.products.cds import DefaultSwap
from pricing.exposure.products.product import Product, TradeMarket
from pricing.exposure.scenarios.market import ExposureMarket
from pricing.exposure.scenarios.names import ReferenceName
from pricing.exposure.supervisory import Underlyings, capital_trades
from pricing.exposure.valuers.portfolio import TradesValuer
from pricing.market.agreement import CollateralAgreement
from pricing.market.credit import CreditTerms
from pricing.market.ratings import is_withdrawn
from pricing.plans import Plan
from pricing.review import Review

_BUSINESS_DAYS_A_DAY = 5 / 7
# Basel gives no factor for an unrated name. Supervisors take BBB, or BB if its risk is high or cannot be judged.
_UNRATED = "BB"
_Plan = Plan[NettingSetCva, Any]


def underlyings(market: ExposureMarket, products: Iterable[object], review: Review) -> Underlyings:
    """Only the ratings of the names that these `products` are written on are read."""
    names, unrated, traded = {}, {}, {own.name for own in products if isinstance(own, DefaultSwap)}
    for row, own in enumerate(market.names):
        if own.name in traded:
            place = "market", "names", row, "capital_rating"
            if (rating := _rating(own)) is None:
                unrated[own.name] = place
            with within(*place):
                names[own.name] = credit_subclass(rating or _UNRATED)
    if unrated:
        listed = ", ".join([*unrated][:5]) + f" and {len(unrated) - 5:,} more" * (len(unrated) > 5)
        advice = "Give BBB for a name whose risk of default is known not to be high"
        review.warn(f"With no rating, capital takes {listed} as {_UNRATED}. {advice}.", *next(iter(unrated.values())))
    return Underlyings({own.name: EQUITY_INDEX if own.index else EQUITY for own in market.equities}, names)


def _rating(name: ReferenceName) -> str | None:
    rating = name.capital_rating
    if not rating and isinstance(credit := name.credit, CreditTerms):
        rating = credit.proxy.rating if credit.proxy else credit.rating
    return rating if rating and not is_withdrawn(rating) else None


def priced_capital(
    products: Sequence[Product],
    valuer: TradesValuer,
    agreement: CollateralAgreement | None,
    terms: CapitalTerms,
    market: TradeMarket,
    known: Underlyings,
) -> SetCapital:
    """The collateral is what the simulation starts with. Booking has given the trades' warnings."""
    values, quiet = valuer.present_values, replace(market, review=Review())
    trades, margin, held = capital_trades(products, values.tolist(), valuer.trades, quiet, known), None, 0.0
    if agreement:
        amounts = {name: getattr(agreement, name) for name in ("threshold", "minimum_transfer", "independent_amount")}
        received = margin_today(agreement.initial_margin, valuer) if agreement.initial_margin else 0.0
        amounts["independent_amount"] += received
        period = max(agreement.margin_period_days * _BUSINESS_DAYS_A_DAY, MarginTerms().least_period(len(trades)))
        margin = MarginTerms(**amounts, margin_period_business_days=period)
        held = held_today(agreement, float(np.sum(values))) + received
    return set_capital(trades, margin, held, terms, market.timeline)


def with_capital(
    terms: CapitalTerms | None,
    hedges: Sequence[CapitalHedge],
    products: Sequence[Product],
    agreement: CollateralAgreement | None,
    given: ExposureMarket,
    market: TradeMarket,
) -> Callable[[_Plan, Callable[[], TradesValuer]], _Plan]:
    """Check the terms, and return what adds their capital to the result of one netting set's plan."""
    book = HedgeBook(hedges, {None: terms} if terms else {}, market.timeline)
    if terms is None:
        return lambda plan, _: plan
    market.review.expect(TradeCount(len(products)), "trades")
    known = underlyings(given, products, market.review)

    def added(found: NettingSetCva, valuer: TradesValuer) -> NettingSetCva:
        return replace(found, capital=priced_capital(products, valuer, agreement, terms, market, known).hedged(book))

    return lambda plan, valuer: replace(plan, result=lambda: added(plan.result(), valuer()))
