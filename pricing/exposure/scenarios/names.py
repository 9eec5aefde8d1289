"""The reference names of CDS: their curves, and stochastic intensities that are correlated with the market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pricing.arguments import Terms
from pricing.cds.fitting import FittedCredit
from pricing.cds.market import Market
from pricing.exposure.scenarios.rate_credit import RateCovariance
from pricing.exposure.scenarios.rates import HullWhite
from pricing.intensity.draws import on_ladder
from pricing.intensity.names import HazardTarget, ModelledName, typical_process, warn_of_calibration, warn_of_process
from pricing.intensity.paths import steps_needed
from pricing.intensity.process import IntensityInput, JumpCir
from pricing.intensity.shift import require_probabilities
from pricing.market.credit import CreditInput
from pricing.market.curves import Credit
from pricing.numerics.arrays import Floats
from pricing.numerics.lazy import cached_property
from pricing.review import Review

MAX_NAMES = 500
_MOST_WARNED = 5  # Calibrated names that get warnings, which must not crowd out the others.
_PAYMENT_LAG = 0.02  # A premium can be paid a few days after its period ends.
_calibrated = lru_cache(maxsize=4 * MAX_NAMES)(HazardTarget.calibrate)


class ReferenceName(Terms):
    """A name that CDS are written on. Without an `intensity`, CIR++ is calibrated to its curve.

    The names with `common_jumps` jump together, by the same draws: each jump of one hits all that jump more often.
    Regulatory capital takes the `capital_rating`, or else the rating of the curve or of its proxy, or else BB.
    """

    name: str
    credit: CreditInput
    intensity: IntensityInput | None = None
    common_jumps: bool = True
    capital_rating: str | None = None


class IntensityFits(NamedTuple):
    """A step for `Review.expect`: so many intensities are about to be calibrated, and so many checked."""

    calibrated: int
    checked: int


def credit_factor(name: str) -> str:
    """Return what `correlations` calls a name's intensity."""
    return f"credit:{name}"


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatedName:
    """A name on the paths, up to `horizon`. It defaults when ∫y + Ψ reaches its Exp(1) trigger.

    Its `factor` labels its random numbers. Unless an intensity is `given`, one is calibrated up to `fitted_to`.
    """

    factor: str
    credit: Credit
    given: JumpCir | None
    common_jumps: bool
    rates: HullWhite
    rate_correlation: float
    horizon: float
    fitted_to: float

    @property
    def label(self) -> str:
        """Its name in the trades."""
        return self.factor.partition(":")[2]

    @cached_property
    def intensity(self) -> JumpCir:
        return self.given or _calibrated(HazardTarget.of(self.credit.hazard, self.fitted_to))

    @property
    def sketch(self) -> JumpCir:
        """Its intensity as far as planning needs it, without a calibration."""
        return self.given or typical_process(self.credit.hazard)

    @cached_property
    def steps_per_year(self) -> float:
        return on_ladder(steps_needed(self.intensity, self.horizon, converged=True))

    @cached_property
    def covariance(self) -> RateCovariance | None:
        if not (self.rate_correlation and self.intensity.sigma and self.rates.volatility.rates.any()):
            return None
        return RateCovariance(self.intensity, self.rates, self.rate_correlation, self.horizon + _PAYMENT_LAG)

    def integrated_shift(self, times: Floats) -> Floats:
        shift = self.intensity.integrated_shift(self.credit.hazard, times)
        return shift + self.covariance.integrated_shift(times) if self.covariance else shift

    def check(self, review: Review) -> None:
        """Refuse a process that is far above its curve, and warn as `cva/cds` does."""
        modelled, times = ModelledName(self.credit, self.intensity), math.ceil(12 * self.horizon) + 1
        with review.at("intensity"):
            (warn_of_process if self.given else warn_of_calibration)(modelled, self.horizon, review)
            if self.given:
                require_probabilities(self.intensity, self.credit.hazard, np.linspace(0.0, self.horizon, times))


@dataclass(frozen=True, kw_only=True, eq=False)
class CreditNames:
    """The names that are traded, with the conventions of their quotes, and the `rows` that they have in the market.

    `correlation` is between the `factors`: the economy's, and then the members'. A counterparty that has an intensity
    has its correlations with them in `with_counterparty`, as far as the market gives them.
    """

    market: Market
    members: Mapping[str, SimulatedName]
    fits: Mapping[str, FittedCredit]
    rows: Mapping[str, int]
    factors: Sequence[str]
    correlation: Floats
    with_counterparty: Floats

    def check(self, review: Review, warned: int = _MOST_WARNED) -> None:
        """Check the intensities that were given, and the first so many of the others. The rest wait for the paths."""
        given, others = (
            [name for name, own in self.members.items() if bool(own.given) == has] for has in (True, False)
        )
        review.expect(IntensityFits(len(others := others[:warned]), len(given)), "names")
        for name in given + others:
            with review.at("names", self.rows[name]):
                self.members[name].check(review)
