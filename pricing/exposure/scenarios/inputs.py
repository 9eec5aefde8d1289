"""Every number that a market is quoted by, and the market with some of them moved."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from pricing.cds.risk import BASIS_POINT
from pricing.errors import FieldPath
from pricing.exposure.scenarios.calibration import HullWhiteTerms
from pricing.exposure.scenarios.market import Currency, ExposureMarket
from pricing.market.curves import Curve
from pricing.market.discount import DiscountInput
from pricing.market.tenors import Written
from pricing.market.timeline import Timeline

InputKind = Literal["rate", "dividend", "volatility", "fx", "equity", "correlation"]
POINT = 0.01


class MarketInput(NamedTuple):
    """One number of a market, at `place` in its terms. Risk is quoted for a move of one `unit`.

    `name` is a curve's, a currency's or an equity's; for a volatility it is the factor's, and for a correlation the
    two factors' with a comma between them. `maturity` is as it was written, and a flat input has none. `tenor` is the
    length of a swaption's swap. A spot moves by a share of itself, and a discount factor by its zero rate.
    """

    kind: InputKind
    name: str
    place: FieldPath
    unit: float
    currency: str | None = None
    maturity: Written | None = None
    tenor: Written | None = None
    # A basis swap's spread stays as it is when a currency's rates move together.
    is_spread: bool = False


def market_inputs(market: ExposureMarket) -> list[MarketInput]:
    """List them by currency and then by equity, with each table in the order given."""
    found: list[MarketInput] = []
    currencies: list[ExposureMarket | Currency] = [market, *market.foreign]
    for number, own in enumerate(currencies):
        at = ("foreign", number - 1) if number else ()
        found += _of_curve(own.discount, own.currency, own.currency, (*at, "discount"))
        for row, projection in enumerate(own.projection_curves):
            found += _of_curve(
                projection.curve, projection.name, own.currency, (*at, "projection_curves", row, "curve")
            )
        found += _of_model(own.hull_white, own.currency, (*at, "hull_white")) if own.hull_white else ()
    prices: list[tuple[Any, ...]] = [
        *(("fx", own.currency, ("foreign", row, "fx"), own.fx) for row, own in enumerate(market.foreign)),
        *(("equity", own.name, ("equities", row), own) for row, own in enumerate(market.equities)),
    ]
    for kind, name, at, price in prices:
        found.append(MarketInput(kind, name, (*at, "spot"), POINT))
        found += _of_volatilities(price.volatilities, MarketInput("volatility", f"{kind}:{name}", at, POINT))
        found += [MarketInput("dividend", name, (*at, "dividend_yield"), BASIS_POINT)] * (kind == "equity")
    for row, entry in enumerate(market.correlations):
        found.append(MarketInput("correlation", ",".join(entry.between), ("correlations", row, "correlation"), POINT))
    return found


def parallel_inputs(inputs: Sequence[MarketInput], currency: str) -> list[MarketInput]:
    """Return those that move when all a currency's rates do."""
    return [own for own in inputs if own.kind == "rate" and own.currency == currency and not own.is_spread]


def input_value(market: ExposureMarket, given: MarketInput) -> float:
    """Return an input as it was given, or for a built curve the zero rate to its node."""
    part: Any = market
    for step in given.place:
        if isinstance(part, Curve):
            return float(part.integral(part.times[step]) / part.times[step])  # type: ignore[index]
        part = part[step] if isinstance(step, int) else getattr(part, step)
    return float(part)


def moved_market(market: ExposureMarket, timeline: Timeline, moves: Mapping[MarketInput, float]) -> ExposureMarket:
    """Add an amount to each of these inputs. The new values are not checked against their limits."""
    for given, amount in moves.items():
        market = _moved(market, given.place, given, amount, timeline)
    return market


def _moved(part: Any, steps: FieldPath, given: MarketInput, amount: float, timeline: Timeline) -> Any:
    """Return a part of a market, with the input that lies these `steps` within it moved."""
    if not steps:
        if "discount_factors" in given.place:
            return part * math.exp(-amount * timeline.offset(given.maturity or 0.0))
        return part * (1 + amount) if given.place[-1] == "spot" else part + amount
    step, rest = steps[0], (steps[1:], given, amount, timeline)
    if isinstance(part, Curve):
        zero_rates = part.integral(part.times) / part.times
        zero_rates[step] += amount  # type: ignore[index]
        return Curve.from_zero_rates(times=part.times, rates=zero_rates)
    if isinstance(step, int):
        return (*part[:step], _moved(part[step], *rest), *part[step + 1 :])
    return replace(part, **{step: _moved(getattr(part, step), *rest)})


def _of_curve(curve: DiscountInput | None, name: str, currency: str, at: FieldPath) -> Iterator[MarketInput]:
    whole = MarketInput("rate", name, at, BASIS_POINT, currency)
    if isinstance(curve, Curve):
        for node, time in enumerate(curve.times.tolist()):
            yield whole._replace(place=(*at, node), maturity=time if curve.times.size > 1 else None)
    elif curve:
        for row, quote in enumerate(curve.instruments):
            place = *at, "instruments", row, "rate"
            yield whole._replace(place=place, maturity=quote.maturity, is_spread=quote.kind == "basis_swap")
        for form in ("zero_rates", "discount_factors"):
            for row, (maturity, _) in enumerate(getattr(curve, form)):
                yield whole._replace(place=(*at, form, row, 1), maturity=maturity)


def _of_model(model: HullWhiteTerms, currency: str, at: FieldPath) -> Iterator[MarketInput]:
    whole = MarketInput("volatility", f"rate:{currency}", at, BASIS_POINT, currency)
    for row, quote in enumerate(model.swaptions or ()):
        field, unit = ("black_volatility", POINT) if quote.black_volatility else ("normal_volatility", BASIS_POINT)
        yield whole._replace(place=(*at, "swaptions", row, field), unit=unit, maturity=quote.expiry, tenor=quote.tenor)
    yield from () if model.swaptions else _of_volatilities(model.volatilities, whole)


def _of_volatilities(nodes: Sequence[tuple[Written, float]] | None, whole: MarketInput) -> list[MarketInput]:
    """`whole` is at the block that has either these nodes or one `volatility`."""
    if not nodes:
        return [whole._replace(place=(*whole.place, "volatility"))]
    return [
        whole._replace(place=(*whole.place, "volatilities", row, 1), maturity=maturity)
        for row, (maturity, _) in enumerate(nodes)
    ]
