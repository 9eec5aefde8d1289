"""What a CVA depends on: the trade, both names, and how their defaults are linked."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from pricing.cds.trade import Cds
from pricing.errors import require
from pricing.intensity.process import JumpCir
from pricing.market.curves import Credit, Curve
from pricing.market.grids import period_edges
from pricing.numerics.arrays import Floats

LegFormula = Literal["standard", "paper"]
Closeout = Literal["trapezoid", "end"]
Conditional = Literal["exact", "paper"]

DATES_PER_YEAR = 12
MAX_COPULA_CORRELATION = 0.99


@dataclass(frozen=True)
class Name:
    credit: Credit
    intensity: JumpCir

    def integrated_shift(self, times: Floats) -> Floats:
        return self.intensity.integrated_shift(self.credit.hazard, times)


@dataclass(frozen=True, kw_only=True)
class WrongWay:
    """Links between two names: their Brownian motions, their jumps, and a Gaussian copula on their triggers.

    With `common_jumps`, every jump of the name that jumps less often hits both, by the same exponential draw.
    """

    brownian_correlation: float = 0.0
    common_jumps: bool = False
    copula_correlation: float = 0.0

    def __post_init__(self) -> None:
        require(abs(self.brownian_correlation) <= 1, "must be in [-1, 1]", "brownian_correlation")
        require(
            abs(self.copula_correlation) <= MAX_COPULA_CORRELATION,
            f"must be within ±{MAX_COPULA_CORRELATION}",
            "copula_correlation",
        )


@dataclass(frozen=True, kw_only=True)
class Setting:
    """A CDS on `reference`, traded with `counterparty`. The model is Adachi, Sueshige and Yoshiba's.

    Their own approximations are `legs="paper"`, `closeout="end"` and `conditional="paper"`.
    """

    trade: Cds
    discount: Curve
    counterparty: Name
    reference: Name
    wrong_way: WrongWay
    premium_frequency: int = 12
    accrual_rate: float = 1.0
    legs: LegFormula = "standard"
    closeout: Closeout = "trapezoid"
    conditional: Conditional = "exact"

    def __post_init__(self) -> None:
        require(self.premium_frequency in (1, 2, 3, 4, 6, 12), "must divide 12", "premium_frequency")
        for field, kind in (("legs", LegFormula), ("closeout", Closeout), ("conditional", Conditional)):
            require(getattr(self, field) in get_args(kind), f"must be one of {get_args(kind)}", field)
        for role, name in (("counterparty", self.counterparty), ("reference", self.reference)):
            shift = name.integrated_shift(self.dates).min()
            require(
                shift > -1,
                f"this process is far above the credit curve: the integrated shift falls to {shift:.3g}, and "
                "the limit is -1. Lower theta, initial or the jumps, or leave the intensity to be calibrated",
                role,
                "intensity",
                code="negative_shift",
            )
        if self.conditional == "paper" and self.wrong_way.copula_correlation != 0:
            require(
                self.reference.credit.hazard.factor(self.trade.maturity) > 0.01,
                "the paper's approximation divides by the reference's survival to maturity, which here is "
                "below 1%; use exact",
                "conditional",
            )

    @cached_property
    def dates(self) -> Floats:
        """Today, then the monthly dates at which the trade is revalued."""
        return period_edges(maturity=self.trade.maturity, per_year=DATES_PER_YEAR)

    @property
    def common_jump_rate(self) -> float:
        return _common_jump_rate(self.counterparty.intensity, self.reference.intensity, self.wrong_way.common_jumps)

    @property
    def independent(self) -> bool:
        links = (self.wrong_way.brownian_correlation, self.wrong_way.copula_correlation, self.common_jump_rate)
        return not any(links)

    def closeout_weights(self) -> Floats:
        """Return W, such that Σₗ W[j, l] Sₗ is today's value of what remains of a unit trade at date j.

        Sₗ is the probability that the reference survives to date l. A default is settled at the end of its
        premium period, and is taken to fall in the middle of what remains of that period.
        """
        dates, last = self.dates, self.dates.size - 1
        loss, coupon = self.reference.credit.loss_given_default, self.trade.coupon * self.accrual_rate
        discount = self.discount.factor(dates)
        weights = np.zeros((last + 1, last + 1))
        for end in range(last, 0, -DATES_PER_YEAR // self.premium_frequency):
            start = max(end - DATES_PER_YEAR // self.premium_frequency, 0)
            rows = np.arange(end)
            observed = np.maximum(rows, start)
            premium = coupon * (dates[end] - dates[start])
            if self.legs == "standard":
                factor = discount[end]
                accrued = coupon * ((dates[observed] + dates[end]) / 2 - dates[start])
            else:
                factor, accrued = discount[rows], premium
            weights[rows, observed] += factor * (loss - accrued)
            weights[rows, end] -= factor * (loss - accrued + premium)
        return weights if self.trade.side == "buy" else -weights


def matched_brownian_correlation(
    *, intensity_correlation: float, counterparty: JumpCir, reference: JumpCir, common_jumps: bool
) -> float:
    """Return the Brownian correlation that gives the two intensities' moves this correlation at y = θ."""
    processes = (counterparty, reference)
    diffusion = math.prod(p.sigma * math.sqrt(p.theta) for p in processes)
    total = math.prod(math.sqrt(p.sigma**2 * p.theta + 2 * p.jump_rate * p.jump_mean**2) for p in processes)
    jumps = 2 * _common_jump_rate(*processes, common_jumps) * counterparty.jump_mean * reference.jump_mean
    if total == 0:
        require(intensity_correlation == 0, "an intensity that does not move has no correlation")
        return 0.0
    low, high = (jumps - diffusion) / total, (jumps + diffusion) / total
    require(
        low - 1e-12 <= intensity_correlation <= high + 1e-12,
        f"these two processes can only have a correlation from {math.ceil(low * 1e4) / 1e4} "
        f"to {math.floor(high * 1e4) / 1e4}",
        code="unreachable_correlation",
    )
    return min(max((intensity_correlation * total - jumps) / diffusion, -1.0), 1.0) if diffusion else 0.0


def _common_jump_rate(first: JumpCir, second: JumpCir, common_jumps: bool) -> float:
    return min(first.jump_rate, second.jump_rate) if common_jumps and first.has_jumps and second.has_jumps else 0.0
