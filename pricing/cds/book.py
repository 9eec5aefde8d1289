"""Positions in CDS, in money and from our side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing.cds.market import Market
from pricing.cds.risk import BASIS_POINT, SpreadRisk
from pricing.cds.trade import Contracts
from pricing.cds.valuation import Credits, Values, value
from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Book:
    """`notionals` are negative where we sell protection. A figure whose curve cannot be built is NaN."""

    market: Market
    credits: Credits
    contracts: Contracts
    notionals: Floats

    @cached_property
    def values(self) -> Values:
        return value(market=self.market, credits=self.credits, contracts=self.contracts)

    @cached_property
    def spread_risk(self) -> SpreadRisk:
        return SpreadRisk(self.market, self.credits)

    @cached_property
    def principal(self) -> Floats:
        """The clean amount, at cash settlement."""
        return self.notionals * self.values.upfront

    @property
    def accrued(self) -> Floats:
        return np.abs(self.notionals) * self.contracts.coupons * self.values.accrual

    @property
    def cash_settlement(self) -> Floats:
        return self.principal - np.sign(self.notionals) * self.accrued

    @property
    def clean_pv(self) -> Floats:
        return self.principal * self.market.settlement_discount

    @cached_property
    def pv(self) -> Floats:
        return self.cash_settlement * self.market.settlement_discount

    def moved(
        self, *, spreads: Floats | None = None, recovery_shift: Floats | float = 0.0, discount: Curve | None = None
    ) -> "Book":
        """Return the same positions on curves bootstrapped again, from par spreads at their nodes."""
        market = self.market if discount is None else self.market.with_discount(discount)
        credits = self.spread_risk.rebuilt(spreads=spreads, recovery_shift=recovery_shift, market=market)
        return Book(market, credits, self.contracts, self.notionals)

    def risk(self, *, discount_up: Curve) -> dict[str, Floats]:
        """Return changes in principal. `discount_up` is the curve from inputs that are one basis point higher."""
        losses = 1 - self.credits.recoveries[self.contracts.names]
        return {
            "cs01": self.moved(spreads=self.spread_risk.spreads + BASIS_POINT).principal - self.principal,
            "ir01": self.moved(discount=discount_up).principal - self.principal,
            "recovery01": self.moved(recovery_shift=0.01).principal - self.principal,
            "recovery01_fixed_hazard": -0.01 * self.notionals * self.values.protection / losses,
            "jump_to_default": self.notionals * losses - self.principal,
        }

    def bucketed_cs01(self) -> tuple[Floats, Integers]:
        """Return each position's analytic CS01 by node, laid end to end, and the offsets of the runs."""
        slopes, offsets = self.spread_risk.bucketed_cs01(self.contracts)
        return slopes * np.repeat(self.notionals, np.diff(offsets)), offsets
