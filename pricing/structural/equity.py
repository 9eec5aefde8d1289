"""A firm's assets and their volatility, from the value and the volatility of its equity.

Equity is a call on the assets, struck at the debt's face value. With a barrier, it is knocked out there.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize`, which is large, on first use.
from scipy.special import ndtr

from pricing.errors import InvalidInput, require
from pricing.market.checks import MOST_MONEY
from pricing.numerics.lazy import cached_property
from pricing.numerics.rounding import rounded
from pricing.structural.firm import MOST_VOLATILITY, NEGLIGIBLE, Firm, reflection

# Equity is the difference of two amounts near the debt, so below this share of it too few digits are left.
_LEAST_EQUITY = 1e-6
_RISKLESS = 1e-6
_SCANS_A_DECADE = 16
_TOLERANCE = 1e-7


class Claims(NamedTuple):
    """What equity and debt are worth. The probability, under the interest rate, is that debt is not paid as due."""

    equity: float
    equity_volatility: float
    debt: float
    default_probability: float


@dataclass(frozen=True, kw_only=True)
class Capital:
    """One zero-coupon debt. Without a `barrier` the model is Merton's."""

    debt: float
    years: float
    rate: float
    barrier: float | None = None

    @cached_property
    def riskless_debt(self) -> float:
        return self.debt * math.exp(-self.rate * self.years)

    @cached_property
    def default_point(self) -> float:
        return self.barrier or self.debt

    def firm(self, distance: float, volatility: float) -> Firm:
        assets = self.default_point * math.exp(distance)
        return Firm(assets=assets, barrier=self.default_point, drift=self.rate, volatility=volatility)

    def claims(self, distance: float, volatility: float) -> Claims:
        """`distance` is the log of the assets over the default point."""
        assets, owed = self.default_point * math.exp(distance), self.riskless_debt
        if volatility <= NEGLIGIBLE:
            return Claims(assets - owed, volatility * assets / (assets - owed), owed, 0.0)
        # Black and Scholes's d₁ and d₂, each with the probability of ending above the debt after a knock-out.
        (d1, lost1), (d2, lost2) = self._terms(distance, volatility, 1), self._terms(distance, volatility, -1)
        knocked_out = assets * lost1 - owed * lost2
        equity = assets * ndtr(d1) - owed * ndtr(d2) - knocked_out
        exposure = assets * (ndtr(d1) + lost1) + (2 * self.rate / volatility**2 - 1) * knocked_out
        debt = assets * ndtr(-d1) + owed * ndtr(d2) + knocked_out
        equity_volatility = volatility * exposure / equity if equity > 1e-100 else math.inf
        return Claims(equity, equity_volatility, debt, min(ndtr(-d2) + lost2, 1.0))

    def _terms(self, distance: float, volatility: float, sign: int) -> tuple[float, float]:
        trend = self.rate + sign * volatility**2 / 2
        if self.barrier is None:
            return (distance + trend * self.years) / (volatility * math.sqrt(self.years)), 0.0
        return reflection(distance, trend, volatility, self.years, math.log(self.debt / self.barrier))


def implied_firms(*, capital: Capital, value: float, volatility: float) -> list[Firm]:
    """Return every firm whose equity has this value and volatility, the most volatile first. Each drifts at the rate.

    >>> [firm] = implied_firms(capital=Capital(debt=10, years=1, rate=0.05), value=3, volatility=0.8)
    >>> round(firm.assets, 4), round(firm.volatility, 4)
    (12.3954, 0.2123)
    """
    riskless_assets = value + capital.riskless_debt
    most_assets = value + max(capital.debt, capital.riskless_debt)
    _check(capital, value, most_assets)
    least_volatility = volatility * value / riskless_assets
    if volatility < _RISKLESS and riskless_assets > (capital.barrier or 0) * (1 + _RISKLESS):
        return [capital.firm(math.log(riskless_assets / capital.default_point), least_volatility)]
    nearest = 0.0 if capital.barrier else math.log(value / capital.debt / 2)
    farthest = math.log(2 * most_assets / capital.default_point)

    def distance(sigma: float) -> float:
        return scipy.optimize.brentq(
            lambda x: capital.claims(x, sigma).equity - value, nearest, farthest, xtol=1e-30, maxiter=500
        )

    def miss(sigma: float) -> float:
        return capital.claims(distance(sigma), sigma).equity_volatility - volatility

    if capital.barrier:
        low, high = max(least_volatility / 1000, 1e-13), 1.001 * MOST_VOLATILITY
        scan = np.geomspace(low, high, math.ceil(_SCANS_A_DECADE * math.log10(high / low))).tolist()
    else:
        scan = [least_volatility / 2, 2 * volatility]
    misses = [miss(sigma) for sigma in scan]
    if min(misses) > 0:
        # Two roots can hide between neighbouring points.
        best = min(max(int(np.argmin(misses)), 1), len(scan) - 2)
        lowest = scipy.optimize.minimize_scalar(
            miss, bounds=(scan[best - 1], scan[best + 1]), options={"xatol": 1e-7 * scan[best]}
        )
        if lowest.fun > 0:
            raise _too_calm(volatility + lowest.fun, riskless_assets)
        scan[best], misses[best] = lowest.x, lowest.fun
    crossings = np.flatnonzero(np.diff(np.array(misses) > 0))[::-1]
    roots = (
        min(scipy.optimize.brentq(miss, scan[k], scan[k + 1], xtol=1e-30, rtol=1e-13, disp=False), volatility)
        for k in crossings
    )
    firms = [capital.firm(distance(sigma), sigma) for sigma in roots]
    # A root can lie nearer to the barrier than a float can say.
    if fitting := [f for f in firms if _fits(capital.claims(f.distance, f.volatility), value, volatility)]:
        return fitting
    detail = "the assets that fit cannot be told from the barrier; lower it"
    raise InvalidInput(detail, "barrier", code="unreachable_volatility")


def _check(capital: Capital, value: float, most_assets: float) -> None:
    require(capital.default_point <= capital.debt, f"must be at most the debt, {capital.debt:g}", "barrier")
    least = rounded(_LEAST_EQUITY * max(capital.debt, capital.riskless_debt), up=True)
    require(value >= least, f"is too small beside the debt to say anything; it must be at least {least:g}", "value")
    detail = f"the assets could exceed {MOST_MONEY:g}; state every amount in a larger unit"
    require(most_assets < MOST_MONEY, detail, "debt", code="limit_exceeded")


def _fits(claims: Claims, value: float, volatility: float) -> bool:
    return max(abs(claims.equity / value - 1), abs(claims.equity_volatility / volatility - 1)) <= _TOLERANCE


def _too_calm(least: float, riskless_assets: float) -> InvalidInput:
    lower = f"be at most {rounded(0.999 * riskless_assets, up=False):g}"
    if least < MOST_VOLATILITY:
        detail = (
            f"so near a barrier, equity is never this calm; it must be at least {rounded(least * 1.000001, up=True):g}"
            f", or the barrier must {lower}"
        )
        return InvalidInput(detail, "volatility", code="unreachable_volatility")
    return InvalidInput(
        f"so near it, equity is never this calm; it must {lower}", "barrier", code="unreachable_volatility"
    )
