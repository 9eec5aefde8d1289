"""Models that tie the counterparty's default to the market."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pricing.errors import require
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.elementary import exp, mean_decay
from pricing.numerics.jit import kernel, reduction

_MAX_SCORE_RANGE = 1e4
_BLOCK_CELLS = 2**15  # Dates times paths at once, so that a small batch does not pay for a call on each date.


class Tilts(NamedTuple):
    """Each path's chance of default in each interval, and of survival through it, over the curve's own."""

    default: Floats
    survival: Floats


@dataclass(frozen=True)
class GaussianCopula:
    """Joins the default time to the rank of the value on each date."""

    correlation: float

    def tilts(self, values: Floats, discounts: Floats, cumulative_hazards: Floats) -> Tilts:
        count, rho = values.shape[1], self.correlation
        scores, thresholds = ndtri((np.arange(count) + 0.5) / count), ndtri(-np.expm1(-cumulative_hazards))
        tilts = Tilts(np.empty(values.shape), np.empty(values.shape))
        block = max(_BLOCK_CELLS // count, 16)
        for first in range(0, len(values), block):
            dates = slice(first, first + block)
            defaulted = ndtr((thresholds[first : first + block + 1, None] + rho * scores) / math.sqrt(1 - rho**2))
            before, after, order = defaulted[:-1], defaulted[1:], np.argsort(values[dates])
            for tilt, chances in zip(tilts, (after - before, 2 - after - before), strict=True):
                means = chances.mean(axis=1, keepdims=True)
                scaled = np.divide(chances, means, out=np.ones(chances.shape), where=means > 1e-300)
                np.put_along_axis(tilt[dates], order, scaled, axis=1)
        return tilts


@dataclass(frozen=True)
class HazardLink:
    """The hazard rate is exp(α + b × score), with each interval's α fitted to the curve.

    The score is the value, as in Hull and White (2012), or with `on_driver` the economy's credit driver.
    """

    b: float
    on_driver: bool = False

    def tilts(self, scores: Floats, discounts: Floats, cumulative_hazards: Floats) -> Tilts:
        scores = self.b * scores
        scores -= scores.max(axis=1, keepdims=True)
        detail = "moves the log of the hazard rate by more than 10,000 between paths; `b` is per unit of money"
        require(scores.min() > -_MAX_SCORE_RANGE, detail, "wrong_way")
        tilts = Tilts(np.ones(scores.shape), np.ones(scores.shape))
        _link_hazards(scores, floats(discounts), cumulative_hazards, *tilts)
        return tilts


@dataclass(frozen=True)
class FxJump:
    """The exchange rate is multiplied by 1 + jump at default, and drifts until then so that its forward is kept."""

    currency: int
    jump: float

    def log_moves(self, cumulative_hazards: Floats, *, defaulted: bool) -> Floats:
        return defaulted * math.log1p(self.jump) - self.jump * cumulative_hazards


WrongWay = GaussianCopula | HazardLink | FxJump


@reduction
def _defaulted(weights: Floats, hazards: Floats, chances: Floats) -> tuple[float, float]:
    """Return the weighted sum of the chances of default, and its slope in the log of the hazards."""
    total = slope = 0.0
    for p in range(hazards.size):
        total += weights[p] * chances[p]
        slope += weights[p] * (1 - chances[p]) * hazards[p]
    return total, slope


@kernel
def _link_hazards(
    scores: Floats, discounts: Floats, cumulative_hazards: Floats, default: Floats, survival: Floats
) -> None:
    count = scores.shape[1]
    alive, weights, hazards, chances = np.ones(count), np.empty(count), np.empty(count), np.empty(count)
    for date in range(len(scores)):
        before, after = math.exp(-cumulative_hazards[date]), math.exp(-cumulative_hazards[date + 1])
        if before < 1e-6:  # The fit's own error would be all that is left.
            return
        total = surviving = lowest = 0.0
        for p in range(count):
            weights[p] = discounts[date, p] * alive[p]
            total, surviving, lowest = total + discounts[date, p], surviving + weights[p], min(lowest, scores[date, p])
        wanted = surviving - after * total
        chances[:] = 0.0
        if wanted > 1e-14 * surviving:
            # Newton's method on the log of the defaulted weight, which is nearly linear in the level, in a bracket.
            low = math.log(-math.log1p(-min(wanted / surviving, 1 - 1e-16)))
            high, level = low - lowest, low
            for _ in range(100):
                for p in range(count):
                    hazards[p] = hazard = exp(min(level + scores[date, p], 4.0))
                    chances[p] = hazard * mean_decay(hazard, exp(-hazard))
                found, slope = _defaulted(weights, hazards, chances)
                if abs(found - wanted) <= 1e-10 * wanted or high - low < 1e-11:
                    break
                low, high = (level, high) if found < wanted else (low, level)
                level += math.log(wanted / found) * found / slope
                level = level if low < level < high else (low + high) / 2
        if before - after > 1e-14:
            for p in range(count):
                default[date, p] = alive[p] * chances[p] / (before - after)
        for p in range(count):
            survival[date, p] = alive[p] * (2 - chances[p]) / (before + after)
            alive[p] *= max(1 - chances[p], 0.0)
