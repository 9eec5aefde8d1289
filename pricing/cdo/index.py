"""Constituent curves, scaled so that together they price their index."""

from functools import cache

import numpy as np
import scipy  # It loads `optimize`, which is large, on first use.

from pricing.cds.bootstrap import MAX_HAZARD
from pricing.cds.market import Market
from pricing.cds.trade import Contracts
from pricing.cds.valuation import Credits, value
from pricing.errors import require
from pricing.market.curves import Curve, CurveSet
from pricing.numerics.arrays import Floats

_LARGEST_SCALE = 100.0


def scaled_to_index(
    *, market: Market, credits: Credits, notionals: Floats, maturities: Floats, coupons: Floats, upfronts: Floats
) -> tuple[Credits, Floats]:
    """Multiply every hazard rate by one factor up to each quote's maturity. Return the curves and the factors.

    A quote's upfront is per unit of the live names' notional.
    """
    hazards, weights, scales = (
        _with_nodes(credits.hazards, maturities),
        notionals / notionals.sum(),
        np.ones(coupons.size),
    )
    segments = np.searchsorted(maturities[:-1], hazards.times)

    def scaled() -> Credits:
        rates = np.minimum(hazards.rates * scales[segments], MAX_HAZARD)
        return Credits(hazards._replace(rates=rates), credits.recoveries)

    def solve(quote: int) -> float:
        contracts = Contracts.of(maturities=maturities[quote], coupons=coupons[quote], names=np.arange(weights.size))

        @cache
        def gap(scale: float) -> float:
            scales[quote:] = scale
            return weights @ value(market=market, credits=scaled(), contracts=contracts).upfront - upfronts[quote]

        if gap(1.0) <= 0:
            # Each try prices every name, and a narrow bracket saves half of them.
            low, high = (1.0, 2.0) if gap(2.0) > 0 else (2.0, _LARGEST_SCALE)
            detail = f"is out of reach even with the names' hazard rates multiplied by {_LARGEST_SCALE:g}"
            require(gap(high) > 0, detail, quote, code="quote_too_high")
            return scipy.optimize.brentq(gap, low, high, xtol=1e-13)
        detail = "is too low for the names: it needs negative hazard rates since the index's quote before"
        require(gap(0.0) <= 1e-14, detail, quote, code="negative_hazard")
        return 0.0 if gap(0.0) >= 0 else scipy.optimize.brentq(gap, 0.0, 1.0, xtol=1e-13)

    for quote in range(coupons.size):
        scales[quote:] = solve(quote)
    return scaled(), scales


def _with_nodes(hazards: CurveSet, times: Floats) -> CurveSet:
    """Return the same curves, with nodes at `times` too."""
    curves = map(hazards.curve, range(hazards.offsets.size - 1))
    return CurveSet.of([Curve(nodes := np.union1d(curve.times, times), curve.rate(nodes)) for curve in curves])
