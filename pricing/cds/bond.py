"""A zero-coupon bond whose issuer can default."""

from typing import Literal

from pricing.cds.market import plain_market
from pricing.cds.trade import Contracts
from pricing.cds.valuation import Credits, value
from pricing.market.curves import Credit, Curve

RecoveryPaid = Literal["at_maturity", "at_default"]


def zero_coupon_bond(*, maturity: float, credit: Credit, discount: Curve, recovery_paid: RecoveryPaid) -> float:
    """Value a face of 1, of which a default leaves the recovery.

    >>> round(zero_coupon_bond(maturity=5, credit=Credit(Curve.flat(0.02), 0.4), discount=Curve.flat(0.0),
    ...                        recovery_paid="at_maturity"), 6)
    0.942902
    """
    survival, factor = float(credit.hazard.factor(maturity)), float(discount.factor(maturity))
    if recovery_paid == "at_maturity":
        return factor * (survival + credit.recovery * (1 - survival))
    whole_loss, market = Credits.of([Credit(credit.hazard, 0.0)]), plain_market(discount=discount)
    at_default = value(market=market, credits=whole_loss, contracts=Contracts.of(maturities=maturity)).protection
    return factor * survival + credit.recovery * float(at_default[0])
