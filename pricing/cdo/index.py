"""Constituent curves, scaled so that together they price their index."""

import numpy as np
from scipy.optimize import brentq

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

    def gap(scale: float, quote: int, contracts: Contracts) -> float:
        scales[quote:] = scale
        return weights @ value(market=market, credits=scaled(), contracts=contracts).upfront - upfronts[quote]

    for quote, (maturity, coupon) in enumerate(zip(maturities, coupons, strict=True)):
        contracts = Contracts.of(maturities=maturity, coupons=coupon, names=np.arange(weights.size))
        detail = "is too low for the names: it needs negative hazard rates since the index's quote before"
        require(gap(0.0, quote, contracts) <= 1e-14, detail, quote, code="negative_hazard")
        detail = f"is out of reach even with the names' hazard rates multiplied by {_LARGEST_SCALE:g}"
        require(gap(_LARGEST_SCALE, quote, contracts) > 0, detail, quote, code="quote_too_high")
        at_zero = gap(0.0, quote, contracts) >= 0
        scales[quote:] = 0.0 if at_zero else brentq(gap, 0, _LARGEST_SCALE, (quote, contracts), xtol=1e-13)
    return scaled(), scales


def _with_nodes(hazards: CurveSet, times: Floats) -> CurveSet:
    """Return the same curves, with nodes at `times` too."""
    curves = map(hazards.curve, range(hazards.offsets.size - 1))
    return CurveSet.of([Curve(nodes := np.union1d(curve.times, times), curve.rate(nodes)) for curve in curves])
