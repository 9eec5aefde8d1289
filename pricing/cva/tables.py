"""The trade's value at every date and level of the reference's intensity, tabulated once for all paths."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pricing.cva.copula import ODDS_NODES, RATES, exponential_fit
from pricing.cva.setting import DATES_PER_YEAR, Setting
from pricing.intensity.process import JumpCir
from pricing.numerics.arrays import Floats

LEVEL_NODES = 48
_MAX_BANDS = 4
# Smaller factors count for nothing, and their products would be subnormal, which is slow.
_LEAST_EXPONENT = -150.0


class Tables(NamedTuple):
    """With I the integral of the reference's process so far, and y its level, the value at date j is

    e^(-I) plain[j, y]                                               without a copula, and
    Σ_band Σₖ coefficients[ξ, band, k] e^(-sₖI) terms[j, y, band, k]   with one.

    The nodes in y are `root_step` apart in √y. Without a copula there are no bands.
    """

    root_step: float
    plain: Floats
    terms: Floats
    coefficients: Floats


def tabulate(setting: Setting) -> Tables:
    values = _Values(setting)
    plain = values.expected(1.0, 0.0, np.ones(setting.dates.size, dtype=bool))
    correlation = setting.wrong_way.copula_correlation
    bands = _bands(values.shift) if correlation else []
    terms = np.empty((setting.dates.size, LEVEL_NODES, len(bands), RATES.size))
    coefficients = np.empty((ODDS_NODES, len(bands), RATES.size))
    for band, (offset, members) in enumerate(bands):
        coefficients[:, band] = exponential_fit(correlation=correlation, offset=offset)
        if setting.conditional == "exact":
            by_rate = values.expected(RATES, offset, members)
        else:
            by_rate = values.expected_at_ends(RATES, offset, members, plain[0])
        terms[:, :, band] = by_rate.transpose(1, 2, 0)
    return Tables(values.root_step, plain[0], terms, coefficients)


def band_count(setting: Setting) -> int:
    has_copula = setting.wrong_way.copula_correlation != 0
    return len(_bands(setting.reference.integrated_shift(setting.dates))) if has_copula else 0


def _bands(shift: Floats) -> list[tuple[float, np.ndarray]]:
    """Group the dates by how far below zero their cumulative intensity can be.

    The sum of exponentials explodes to the left of its range. A negative shift moves that range left by an
    offset, at a cost in detail near zero, so each date takes an offset not much larger than it needs.
    """
    bands: list[tuple[float, np.ndarray]] = []
    remaining = np.ones(shift.size, dtype=bool)
    while remaining.any():
        deepest = -shift[remaining].min()
        if deepest < 1e-7:
            return [*bands, (0.0, remaining)]
        shallowest = deepest / 4 if len(bands) < _MAX_BANDS - 1 else 0.0
        members = remaining & (-shift > shallowest)
        bands.append((deepest, members))
        remaining = remaining & ~members
    return bands


class _Values:
    """Expectations of Σₗ W[j, l] e^(-s(Ψₗ + offset + ∫ⱼˡ y)), with shape (rates, dates, levels)."""

    def __init__(self, setting: Setting) -> None:
        self._process, self._dates = setting.reference.intensity, setting.dates
        self._weights = setting.closeout_weights()
        self.shift = setting.reference.integrated_shift(self._dates)
        self.root_step = math.sqrt(_highest_level(self._process, setting.trade.maturity)) / (LEVEL_NODES - 1)
        self._levels = (self.root_step * np.arange(LEVEL_NODES)) ** 2
        self._lags = np.arange(self._dates.size) / DATES_PER_YEAR

    def expected(self, rates: Floats | float, offset: float, members: np.ndarray) -> Floats:
        column, size = np.reshape(rates, (-1, 1)), self._dates.size
        shifts = self._shift_factors(column, offset, members)
        # Row j starts at column j, so that a column is a lag and one transform serves every date.
        padded = np.pad(self._weights, ((0, 0), (0, size)))
        weights_by_lag = padded[np.arange(size)[:, None], np.arange(size)[:, None] + np.arange(size)]
        shifts_by_lag = sliding_window_view(np.pad(shifts, ((0, 0), (0, size - 1))), size, axis=1)
        level, slope = self._process.transform(column, self._lags)
        table = np.empty((column.size, size, LEVEL_NODES))
        for k in range(column.size):
            transforms = _exp(level[k, :, None] - slope[k, :, None] * self._levels)
            np.matmul(weights_by_lag * shifts_by_lag[k], transforms, out=table[k])
        # The first period may be short, and today's level is known.
        table[:, 0] = ((shifts * self._from_today(column)) @ self._weights[0])[:, None]
        return table

    def expected_at_ends(self, rates: Floats, offset: float, members: np.ndarray, plain: Floats) -> Floats:
        """The paper's equation 2.11: survival is exact now and at maturity, and copula-free in shape between."""
        shifts = self._shift_factors(rates[:, None], offset, members)
        now = np.diag(self._weights)
        later = plain - (now * np.exp(-self.shift))[:, None]
        shape = later / (math.exp(-self.shift[-1]) * self._to_maturity(np.ones((1, 1)))[0])
        return (now * shifts)[:, :, None] + shape * shifts[:, -1, None, None] * self._to_maturity(rates[:, None])

    def _shift_factors(self, rates: Floats, offset: float, members: np.ndarray) -> Floats:
        return _exp(-rates * np.where(members, self.shift + offset, np.inf))

    def _from_today(self, rates: Floats) -> Floats:
        level, slope = self._process.transform(rates, self._dates)
        return _exp(level - slope * self._process.initial)

    def _to_maturity(self, rates: Floats) -> Floats:
        level, slope = self._process.transform(rates, self._dates[-1] - self._dates)
        transforms = _exp(level[:, :, None] - slope[:, :, None] * self._levels)
        transforms[:, 0] = self._from_today(rates)[:, -1:]
        return transforms


def _exp(exponent: Floats) -> Floats:
    return np.exp(np.maximum(exponent, _LEAST_EXPONENT))


def _highest_level(process: JumpCir, horizon: float) -> float:
    """Return a level that the process passes with a probability of about a millionth."""
    memory = -math.expm1(-process.kappa * horizon) / process.kappa
    pushed = (process.kappa * process.theta + process.jump_rate * process.jump_mean) * memory
    mean = max(process.initial, process.initial * (1 - process.kappa * memory) + pushed)
    tail_scale = process.sigma**2 * memory / 2 + (process.jump_mean if process.has_jumps else 0.0)
    return max((math.sqrt(mean) + math.sqrt(14 * tail_scale)) ** 2, 1e-12)
