"""Values of any number of contracts, each on its own name's curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pricing.cds.bootstrap import FITTED, solve_hazard
from pricing.cds.legs import Progress, advance, cut, workspace
from pricing.cds.market import Market
from pricing.cds.trade import Contracts
from pricing.market.curves import Credit, CurveSet
from pricing.numerics.arrays import Floats, Integers, floats, offsets_of
from pricing.numerics.jit import kernel

_NO_SLOPES = np.zeros(1, np.int64)


@dataclass(frozen=True, eq=False)
class Credits:
    """Many names' hazard curves and recoveries."""

    hazards: CurveSet
    recoveries: Floats

    @classmethod
    def of(cls, credits: Sequence[Credit]) -> "Credits":
        return cls(CurveSet.of([credit.hazard for credit in credits]), floats([c.recovery for c in credits]))

    @cached_property
    def node_contracts(self) -> Contracts:
        return Contracts.of(maturities=self.hazards.times, names=self.hazards.owners)


@dataclass(frozen=True, eq=False)
class Values:
    """The buyer's, per unit of notional, at cash settlement. The annuity and the upfront are clean."""

    protection: Floats
    annuity: Floats
    accrual: Floats
    upfront: Floats

    @property
    def price(self) -> Floats:
        return 100 * (1 - self.upfront)

    @property
    def par_spread(self) -> Floats:
        """NaN where a default is so near that no premium is earned."""
        return self.protection / np.where(self.annuity > 1e-300, self.annuity, np.nan)


def value(*, market: Market, credits: Credits, contracts: Contracts) -> Values:
    return Values(*_values(market, credits.hazards, credits.recoveries, contracts, _NO_SLOPES)[0])


def value_and_slopes(*, market: Market, credits: Credits, contracts: Contracts) -> tuple[Values, Floats, Integers]:
    """Also return each upfront's slope in each hazard of its curve, laid end to end, and the offsets of the runs."""
    offsets = offsets_of(np.diff(credits.hazards.offsets)[contracts.names])
    figures, slopes = _values(market, credits.hazards, credits.recoveries, contracts, offsets)
    return Values(*figures), slopes, offsets


def par_spreads(*, market: Market, credit: Credit, maturities: ArrayLike) -> Floats:
    return value(market=market, credits=Credits.of([credit]), contracts=Contracts.of(maturities=maturities)).par_spread


def quoted_spreads(*, market: Market, contracts: Contracts, upfronts: Floats, recovery: float) -> Floats:
    """Return the par spread of the flat curve on which each contract has its upfront, or NaN if there is none."""
    return _quoted_spreads(market, contracts, floats(upfronts), 1.0 - recovery)


@kernel
def _quoted_spreads(market: Market, contracts: Contracts, upfronts: Floats, loss: float) -> Floats:
    spreads = np.full(upfronts.size, np.nan)
    periods, most_pieces = workspace(market, contracts.maturities[contracts.order[-1]])
    pieces = np.empty((most_pieces, 8))
    for i in range(upfronts.size):
        maturity, coupon = contracts.maturities[i], contracts.coupons[i] / loss
        today = cut(market, maturity, contracts.starts[i], periods, pieces)
        hazard, outcome = solve_hazard(pieces, today, maturity, coupon, upfronts[i] / loss, 0.0)
        end = advance(pieces, today, maturity, hazard)[0]
        if outcome == FITTED and end.annuity > 0:
            spreads[i] = loss * end.protection / end.annuity
    return spreads


@kernel
def _values(
    market: Market, curves: CurveSet, recoveries: Floats, contracts: Contracts, slope_offsets: Integers
) -> tuple[Floats, Floats]:
    figures, slopes = np.empty((4, contracts.order.size)), np.zeros(slope_offsets[-1])
    periods, most_pieces = workspace(market, contracts.maturities[contracts.order[-1]] if contracts.order.size else 0.0)
    pieces = np.empty((most_pieces, 8))
    today, maturity, start = Progress(0, 0.0, 0.0, 0.0, 0.0), 0.0, 0.0
    for i in contracts.order:
        if contracts.maturities[i] != maturity or contracts.starts[i] != start:
            maturity, start = contracts.maturities[i], contracts.starts[i]
            today = cut(market, maturity, start, periods, pieces)
        name, coupon = contracts.names[i], contracts.coupons[i]
        first, last, loss = curves.offsets[name], curves.offsets[name + 1] - 1, 1 - recoveries[name]
        progress, node = today, first
        while progress.time < maturity:
            until = min(curves.times[node], maturity) if node < last else maturity
            if slopes.size:
                span = until - progress.time
                progress, protection_slope, annuity_slope = advance(pieces, progress, until, curves.rates[node])
                # A hazard also shrinks all that follows its segment. That is the total, less what is counted so far.
                so_far = loss * progress.protection - coupon * progress.annuity
                slopes[slope_offsets[i] + node - first] = (
                    loss * protection_slope - coupon * annuity_slope + span * so_far
                )
            else:
                progress = advance(pieces, progress, until, curves.rates[node])[0]
            node += 1
        upfront = loss * progress.protection - coupon * progress.annuity
        figures[0, i], figures[1, i] = loss * progress.protection, progress.annuity
        figures[2, i], figures[3, i] = abs(today.annuity), upfront
        opens = 0.0
        for k in range(first, node if slopes.size else first):
            closes = curves.times[k] if k < node - 1 else maturity
            slopes[slope_offsets[i] + k - first] -= (closes - opens) * upfront
            opens = closes
    return figures, slopes
