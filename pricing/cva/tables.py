"""What the trades are worth at every date and level of the reference's intensity, tabulated once for all paths."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pricing.cva.exponentials import RATES
from pricing.cva.setting import Setting
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.lazy import cached_property

_LEVEL_NODES = 40
_MAX_BANDS = 4
# Smaller factors count for nothing, and their products would be subnormal, which is slow.
_LEAST_EXPONENT = -150.0


class Table(NamedTuple):
    """With I the integral of the reference's process so far, and y its level, the value at date j is

    e^(-I) values[j, y, 0, 0]                               without a copula, and
    Σ_band Σₖ c[ξ, band, k] e^(-sₖI) values[j, y, band, k]    with one.

    The nodes in y are `step` apart in ln(1 + √y / `root`). A path is read at its dates `places`.
    """

    values: Floats
    places: Integers
    root: float
    step: float


def shift_bands(setting: Setting) -> list[tuple[float, np.ndarray]]:
    """Group a path's dates by how far below zero the reference's cumulative intensity can be, with their offsets.

    The sum of exponentials explodes to the left of its range. A negative shift moves that range left by an
    offset, at a cost in detail near zero, so each date takes an offset not much larger than it needs.
    """
    shift = setting.reference.integrated_shift(setting.path_dates[0])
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


class Tables:
    """Each is made when it is first read. A value counts as zero once the reference has defaulted."""

    def __init__(self, setting: Setting, weights: Floats, *, for_copula: bool) -> None:
        self._setting, self._weights, self._process = setting, weights, setting.reference.intensity
        times, self._now, self._called = setting.path_dates
        self._shift = setting.reference.integrated_shift(times)
        self._rates = RATES[:, None] if for_copula else np.ones((1, 1))
        bands = shift_bands(setting) if for_copula else [(0.0, np.ones(times.size, dtype=bool))]
        self.offsets = tuple(offset for offset, _ in bands)
        # By band, rate and date: what the shift multiplies each exponential by.
        self._factors = np.array([_exp(-self._rates * np.where(m, self._shift + o, np.inf)) for o, m in bands])
        mean, highest = self._process.level_range(times[-1])
        self._root = math.sqrt(max(mean, 1e-4 * highest))
        self._step = math.log1p(math.sqrt(highest) / self._root) / (_LEVEL_NODES - 1)
        self._levels = (self._root * np.expm1(self._step * np.arange(_LEVEL_NODES))) ** 2

    @cached_property
    def value(self) -> Table:
        """Of the trades, at each date."""
        if self._setting.conditional == "paper" and self._rates.size > 1:
            return self._table(self._by_ends(), self._now)
        return self._table(self._expected(self._weights, 0.0), self._now)

    @cached_property
    def called_value(self) -> Table:
        """At each date's last margin call, less the protection payment: that is owed unless the name survives."""
        weights = self._weights - np.diag(self._setting.protection_payments())
        return self._table(self._expected(weights, self._setting.margin_period), self._called)

    @cached_property
    def alive(self) -> Table:
        return self._survival(self._now)

    @cached_property
    def called_alive(self) -> Table:
        return self._survival(self._called)

    def _survival(self, places: Integers) -> Table:
        return self._table(np.repeat(self._factors[:, :, places, None], 4, axis=3), places)

    def _table(self, values: Floats, places: Integers) -> Table:
        return Table(np.ascontiguousarray(values.transpose(2, 3, 0, 1)), places, self._root, self._step)

    def _expected(self, weights: Floats, lead: float) -> Floats:
        """E Σₗ W[j, l] e^(-s(Ψₗ + offset + ∫y)) from `lead` before date j, by band, rate, date and level."""
        dates, factors = self._setting.dates, self._factors[:, :, self._now]
        lags = np.arange(dates.size)
        # Row j starts at column j, so that a column is a lag and one transform serves every date.
        weights_by_lag = np.pad(weights, ((0, 0), (0, dates.size)))[lags[:, None], lags[:, None] + lags]
        factors_by_lag = sliding_window_view(np.pad(factors, ((0, 0), (0, 0), (0, dates.size - 1))), dates.size, axis=2)
        level, slope = self._process.transform(self._rates, lead + lags / self._setting.dates_per_year)
        table = np.empty((*factors.shape, _LEVEL_NODES))
        for k in range(self._rates.size):
            transforms = _exp(level[k, :, None] - slope[k, :, None] * self._levels)
            np.matmul(weights_by_lag * factors_by_lag[:, k], transforms, out=table[:, k])
        # The first period may be short, and today's level is known.
        today = dates <= lead + 1e-9
        table[:, :, today] = ((factors * self._from_today()) @ weights[today].T)[..., None]
        return table

    def _by_ends(self) -> Floats:
        """The paper's equation 2.11: survival is exact now and at maturity, and copula-free in shape between."""
        plain, now = Tables(self._setting, self._weights, for_copula=False), np.diag(self._weights)
        later = plain.value.values[:, :, 0, 0] - (now * np.exp(-self._shift[self._now]))[:, None]
        shape = later / (math.exp(-self._shift[-1]) * plain._to_maturity()[0])
        factors = self._factors[:, :, self._now, None]
        return now[:, None] * factors + shape * factors[:, :, -1:] * self._to_maturity()

    def _from_today(self) -> Floats:
        level, slope = self._process.transform(self._rates, self._setting.dates)
        return _exp(level - slope * self._process.initial)

    def _to_maturity(self) -> Floats:
        level, slope = self._process.transform(self._rates, self._setting.dates[-1] - self._setting.dates)
        transforms = _exp(level[:, :, None] - slope[:, :, None] * self._levels)
        transforms[:, 0] = self._from_today()[:, -1:]
        return transforms


def _exp(exponent: Floats) -> Floats:
    return np.exp(np.maximum(exponent, _LEAST_EXPONENT))
