"""Fitted credits with one input moved. Every other input stays as it was given.

A par or a quoted spread moves as itself. An upfront or a price moves by its quoted spread, and hazard rates by the par
spreads at their nodes.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pricing.cds.fitting import FittedCredit
from pricing.cds.market import Market
from pricing.cds.risk import BASIS_POINT, HAZARD_RATE, PAR_SPREAD, QUOTED_SPREAD, UPFRONT, CurveInputs, SpreadRisk
from pricing.cds.valuation import Credits
from pricing.market.credit import CreditQuote
from pricing.market.curves import Credit
from pricing.numerics.arrays import Floats, floats, integers

_NO_QUOTE = (HAZARD_RATE, 0.0, 0.0, 0.0)
_STEPS = (1.0, 0.1, 0.01, 0.001)


class BumpedCredit(NamedTuple):
    """`node` is the `maturity` and `years` of a bump at one node. `credit` is None if it cannot be built.

    A node's `step` is the part of a basis point that it moved: less than 1 if the next hazard rate has no more room.
    """

    measure: str
    node: dict[str, Any] | None
    credit: Credit | None
    step: float = 1.0


def bumped_credits(fit: FittedCredit, market: Market, *, by_maturity: bool = True) -> Iterator[BumpedCredit]:
    """Yield the credits of `cs01` and `recovery01`, and then those of `cs01_by_maturity`."""
    curve = spread_risk([fit], market)
    yield BumpedCredit("cs01", None, refitted_credit(curve, spread_shift=BASIS_POINT))
    yield BumpedCredit("recovery01", None, refitted_credit(curve, recovery_shift=0.01))
    if by_maturity:
        times = fit.credit.hazard.times
        for maturity, years, unit in zip(fit.maturities, times.tolist(), np.eye(times.size), strict=True):
            for step in _STEPS:
                if credit := refitted_credit(curve, spread_shift=step * BASIS_POINT * unit):
                    break
            yield BumpedCredit("cs01_by_maturity", {"maturity": maturity, "years": years}, credit, step)


def refitted_credit(
    curve: SpreadRisk, *, spread_shift: Floats | float = 0.0, recovery_shift: float = 0.0, market: Market | None = None
) -> Credit | None:
    """Return the credit that one name's quotes give when they are shifted, or in another `market`, if they give one."""
    spreads = curve.spreads + spread_shift if np.any(spread_shift) else None
    hazards, recoveries = curve.rebuilt(spreads=spreads, recovery_shift=recovery_shift, market=market)
    return Credit(hazards.curve(0), recoveries.item()) if np.isfinite(hazards.rates).all() else None


def spread_risk(fits: Sequence[FittedCredit], market: Market) -> SpreadRisk:
    """For many names at once, and for slopes in place of bumps."""
    return SpreadRisk(market, Credits.of([fit.credit for fit in fits]), curve_inputs(fits))


def curve_inputs(fits: Sequence[FittedCredit]) -> CurveInputs:
    nodes = [
        node for fit in fits for node in (map(_node, fit.quotes) if fit.quotes else [_NO_QUOTE] * len(fit.written))
    ]
    forms, coupons, upfronts, spreads = zip(*nodes, strict=True)
    floors = integers([fit.floored for fit in fits])
    return CurveInputs(integers(forms), floats(coupons), floats(upfronts), floats(spreads), floors)


def _node(quote: CreditQuote) -> tuple[int, float, float, float]:
    if quote.spread is not None:
        return PAR_SPREAD, quote.spread, 0.0, quote.spread
    return QUOTED_SPREAD if quote.quoted_spread is not None else UPFRONT, *quote.figures
