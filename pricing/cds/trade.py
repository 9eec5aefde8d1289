"""The value and the risk of one CDS."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing.cds.bootstrap import bootstrap, par_spreads
from pricing.cds.legs import legs
from pricing.cds.schedule import Conventions
from pricing.errors import InvalidInput, require
from pricing.market.curves import Credit, Curve
from pricing.numerics.arrays import Floats

Side = Literal["buy", "sell"]

BASIS_POINT = 1e-4


@dataclass(frozen=True, kw_only=True)
class Cds:
    """Protection bought or sold until `maturity`, against a running `coupon`."""

    maturity: float
    coupon: float
    notional: float = 1.0
    side: Side = "buy"

    def __post_init__(self) -> None:
        require(0 < self.maturity < math.inf, "must be positive", "maturity")
        require(0 <= self.coupon < math.inf, "cannot be negative", "coupon")
        require(0 < self.notional < math.inf, "must be positive", "notional")
        require(self.side in ("buy", "sell"), "must be buy or sell", "side")

    @property
    def signed_notional(self) -> float:
        return self.notional if self.side == "buy" else -self.notional


@dataclass(frozen=True)
class CdsValue:
    """`pv` is our side's. `upfront` is what the buyer pays, and like the annuity is per unit of notional."""

    pv: float
    par_spread: float
    upfront: float
    protection_leg: float
    risky_annuity: float


@dataclass(frozen=True)
class CdsRisk:
    """Changes in our side's value. One whose bumped curve cannot be built is None, and is in `failures`."""

    cs01: float | None
    cs01_by_maturity: list[tuple[float, float | None]]
    ir01: float | None
    recovery01: float | None
    jump_to_default: float
    failures: list[str]


def price(*, trade: Cds, credit: Credit, discount: Curve, conventions: Conventions) -> CdsValue:
    unit = legs(schedule=conventions.schedule(trade.maturity), discount=discount, hazard=credit.hazard)
    protection = credit.loss_given_default * unit.protection
    require(unit.annuity > 0, "the name defaults before any premium is paid, so there is no par spread", "credit")
    upfront = protection - trade.coupon * unit.annuity
    return CdsValue(
        pv=trade.signed_notional * upfront,
        par_spread=protection / unit.annuity,
        upfront=upfront,
        protection_leg=trade.notional * protection,
        risky_annuity=unit.annuity,
    )


def risk(*, trade: Cds, credit: Credit, discount: Curve, conventions: Conventions) -> CdsRisk:
    """Bump the par spreads at the curve's nodes, the rates or the recovery, and bootstrap again."""
    maturities = credit.hazard.times
    spreads = par_spreads(credit=credit, maturities=maturities, discount=discount, conventions=conventions)
    base = price(trade=trade, credit=credit, discount=discount, conventions=conventions)
    failures = []

    def change(measure: str, quotes: Floats, curve: Curve, recovery: float) -> float | None:
        try:
            bumped = bootstrap(
                maturities=maturities, spreads=quotes, recovery=recovery, discount=curve, conventions=conventions
            )
            return price(trade=trade, credit=bumped, discount=curve, conventions=conventions).pv - base.pv
        except InvalidInput as refusal:
            failures.append(f"{measure} is missing, because its bumped curve is refused: {refusal.detail}")
            return None

    buckets = [
        (maturity, change(f"cs01 at {maturity:g} years", spreads + bump, discount, credit.recovery))
        for maturity, bump in zip(maturities.tolist(), BASIS_POINT * np.eye(spreads.size), strict=True)
    ]
    return CdsRisk(
        cs01=change("cs01", spreads + BASIS_POINT, discount, credit.recovery),
        cs01_by_maturity=buckets,
        ir01=change("ir01", spreads, discount.shifted(BASIS_POINT), credit.recovery),
        recovery01=change("recovery01", spreads, discount, credit.recovery + 0.01),
        jump_to_default=trade.signed_notional * (credit.loss_given_default - base.upfront),
        failures=failures,
    )
