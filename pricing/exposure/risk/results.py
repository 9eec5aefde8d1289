"""From the tallied columns of market risk to the lists of a result."""

from collections.abc import Iterator, Sequence
from itertools import compress, islice
from typing import Any

from pricing.cds.bumps import spread_risk
from pricing.cds.conventions import quoting_market
from pricing.cds.fitting import FittedCredit
from pricing.cds.risk import BASIS_POINT
from pricing.exposure.measures.sensitivities import (
    AdjustmentRisk,
    CrossGamma,
    Estimates,
    Hedge,
    MarketDelta,
    RateDelta,
    SpreadDelta,
    Vega,
)
from pricing.exposure.risk.market import MarketRisk
from pricing.exposure.scenarios.inputs import POINT, MarketInput, input_value
from pricing.numerics.estimates import Estimate, scaled
from pricing.review import Review

_NO_HEDGE = 1e-9  # Of the largest swap in a currency.


def market_fields(
    risk: MarketRisk,
    counterparty: FittedCredit | None,
    review: Review,
    found: Estimates,
    measure: int,
    credit: AdjustmentRisk,
) -> dict[str, Any]:
    """Return the `MarketFields` of netting sets. With several counterparties, there are no CDS among the hedges."""
    flags = [bool(flag.value) for flag in found.get("unmoved_inputs", ())] or [False]
    unmoved = list(compress(risk.inputs, flags))
    for given in () if measure else unmoved:
        what = "this" if given.place else given.name
        review.warn(
            f"The risk leaves out {what}: moved either way, the market cannot be built.", "market", *given.place
        )
    columns = found["market_risk"][measure :: 1 + ("bilateral_cva" in found)]
    fields = _market_lists(risk, columns, unmoved, cross_gammas=not flags[-1])
    if counterparty and risk.buckets:
        fields["hedges"][:0] = _cds_hedges(risk, counterparty, credit.counterparty_cs01_by_maturity)
    return fields


def _market_lists(
    risk: MarketRisk, columns: Sequence[Estimate], unmoved: Sequence[MarketInput], *, cross_gammas: bool
) -> dict[str, Any]:
    """Return the fields of `AdjustmentRisk` that come from these `columns`, without what needs an `unmoved` input."""
    rest, lost = iter(columns), {own.currency for own in unmoved if own.kind == "rate"}
    deltas = [(own, delta) for own, delta in zip(risk.inputs, rest, strict=False) if own not in unmoved]
    headline, crosses = (
        [
            (own, each)
            for own, each in zip(risk.headline, rest, strict=False)
            if own not in unmoved and own.currency not in lost
        ]
        for _ in range(2)
    )
    fields: dict[str, Any] = {
        f"{kind}_deltas": [MarketDelta(own.name, delta) for own, delta in headline if own.kind == kind]
        for kind in ("rate", "fx", "equity")
    }
    if not risk.buckets:
        return fields
    of = {
        kind: [pair for pair in deltas if pair[0].kind == kind]
        for kind in ("rate", "dividend", "volatility", "correlation")
    }
    return fields | {
        "rate_deltas_by_maturity": [
            RateDelta(own.name, str(own.currency), own.maturity, each) for own, each in of["rate"]
        ],
        "dividend_deltas": [MarketDelta(own.name, each) for own, each in of["dividend"]],
        "vegas": [Vega(own.name, own.maturity, own.tenor, own.unit, each) for own, each in of["volatility"]],
        "correlation_deltas": [MarketDelta(own.name, each) for own, each in of["correlation"]],
        "cross_gammas": [CrossGamma(f"{own.kind}:{own.name}", each) for own, each in crosses] if cross_gammas else None,
        "hedges": [*_swap_hedges(risk, rest, lost), *_spot_hedges(risk, headline)],
    }


def _cds_hedges(risk: MarketRisk, counterparty: FittedCredit, deltas: Sequence[SpreadDelta]) -> list[Hedge]:
    """The CDS to each node of the counterparty's curve moves with that node's spread, and with no other."""
    market = quoting_market(risk.rates)
    curve, currency = spread_risk([counterparty], market), risk.economy.currency
    cs01s = (BASIS_POINT * market.settlement_discount * curve.slopes).tolist()
    return [
        Hedge("cds", "counterparty", currency, node.maturity, coupon, scaled(node.cs01, 1 / cs01))
        for node, coupon, cs01 in zip(deltas, curve.inputs.coupons.tolist(), cs01s, strict=True)
        if node.cs01 and node.cs01.value and cs01 > 1e-12
    ]


def _swap_hedges(risk: MarketRisk, notionals: Iterator[Estimate], lost: set[str | None]) -> Iterator[Hedge]:
    for currency, (swaps, _) in zip(risk.economy.currencies, risk.hedges, strict=True):
        own = list(islice(notionals, len(swaps)))
        least = _NO_HEDGE * max(abs(notional.value) for notional in own)
        for swap, notional in zip(swaps, own, strict=True) if currency not in lost else ():
            if abs(notional.value) > least:
                yield Hedge("swap", swap.index or currency, currency, swap.maturity, swap.fixed_rate, notional)


def _spot_hedges(risk: MarketRisk, deltas: Sequence[tuple[MarketInput, Estimate]]) -> Iterator[Hedge]:
    for own, delta in deltas:
        if own.kind in ("fx", "equity") and delta.value:
            amount = scaled(delta, 1 / (POINT * input_value(risk.market, own)))
            yield Hedge(own.kind, own.name, own.name if own.kind == "fx" else None, None, None, amount)
