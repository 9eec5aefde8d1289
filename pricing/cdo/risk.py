"""How a protection buyer's upfront moves with each name, per unit of the tranche's original width."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.cdo.copulas import FactorCopula
from pricing.cdo.tranches import LOST, RETIRED, Strip
from pricing.cds.market import Market
from pricing.cds.risk import SpreadRisk
from pricing.cds.trade import Contracts
from pricing.cds.valuation import value
from pricing.market.curves import CurveSet
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.lazy import cached_property


class NameRisk(NamedTuple):
    """By name and tranche, but for the hedge in the index, which is by tranche. A hedge that moves nothing is NaN."""

    cs01: Floats
    hazard_delta: Floats
    jump_to_default: Floats
    hedge_ratio: Floats
    index_hedge_ratio: Floats


class StripRisk:
    """`market` is the one that the names' spreads are quoted in. The `sums` of disjoint parts of the times add up."""

    def __init__(self, *, strip: Strip, coupons: Floats, market: Market, index_coupon: float | None = None) -> None:
        self._strip, self._coupons, self._index_coupon = strip, coupons, index_coupon
        self._spread_risk = SpreadRisk(market, strip.pool.credits)

    def sums(self, copulas: Sequence[FactorCopula], part: slice = slice(None)) -> tuple[Floats, Floats]:
        """Return the profile, and the moves for a spread, a hazard rate and a default, by name and tranche."""
        legs, times = self._strip.legs, self._strip.legs.times[part]
        survival = np.exp(-self._strip.pool.credits.hazards.integrals(times))
        moves = floats([survival * self._hazard_moves.integrals(times), survival * times[:, None]])
        weights = floats([legs.protection[part], legs.annuity[part]])
        profile, sums = self._strip.sensitivities(copulas, part, moves=moves, weights=weights)
        protection, annuity = sums[LOST, :, 0], -sums[LOST, :, 1] - sums[RETIRED, :, 1]
        return profile, (protection - self._coupons[:, None] * annuity).swapaxes(1, 2)

    def results(self, sums: Floats) -> NameRisk:
        (cs01, hazard_delta, later), legs, taken = sums, self._strip.legs, self._strip.at_first_default()
        # The legs count a loss from their first date on. One that happens today is paid today.
        now = (1 - legs.protection.sum()) * taken[LOST] + self._coupons * legs.today * taken.sum(axis=0)
        single, index = self._hedge_cs01()
        return NameRisk(cs01, hazard_delta, later + now, cs01 / single[:, None], cs01.sum(axis=0) / index)

    @cached_property
    def _hazard_moves(self) -> CurveSet:
        return self._spread_risk.hazard_moves()

    def _hedge_cs01(self) -> tuple[Floats, Floats]:
        """Of a CDS on each name at par, and of the index of the live names, all to the tranches' maturity."""
        pool, risk = self._strip.pool, self._spread_risk
        contracts = Contracts.of(maturities=self._strip.legs.times[-1], names=np.arange(pool.size))
        worth, coupon = value(market=risk.market, credits=pool.credits, contracts=contracts), self._index_coupon
        if coupon is None:
            coupon = float(pool.shares @ worth.protection) / max(float(pool.shares @ worth.annuity), 1e-8)
        single, in_index = (
            np.add.reduceat(
                risk.bucketed_cs01(contracts._replace(coupons=coupons))[0], pool.credits.hazards.offsets[:-1]
            )
            for coupons in (worth.par_spread, np.full(pool.size, coupon))
        )
        both = np.append(single, pool.shares @ in_index / pool.shares.sum())
        both[~(both > 1e-14)] = np.nan
        return both[:-1], both[-1]
