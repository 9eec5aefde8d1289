"""Estimate the CVA of a CDS, in batches that can run anywhere and in any order."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing.cva.losses import add_losses
from pricing.cva.scenarios import ScenarioSource
from pricing.cva.setting import DATES_PER_YEAR, Setting
from pricing.cva.tables import Tables, band_count, tabulate
from pricing.errors import require
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.sampling import Estimate, Tally, batch_sizes, ratio, stream


@dataclass(frozen=True)
class Month:
    """The month ending at `time`. Its exposure is discounted, and is None where no default is possible."""

    time: float
    default_probability: float
    exposure_at_default: Estimate | None
    cva: Estimate


@dataclass(frozen=True)
class Cva:
    """Money, positive for a cost. `independent` keeps each name's own model and cuts the links between them."""

    cva: Estimate
    independent: Estimate
    wrong_way_ratio: Estimate | None
    profile: list[Month]


class Simulation:
    """`result(tally(range(batches)))` is the whole run; tallies of parts of that range add up to the same."""

    def __init__(self, setting: Setting, *, paths: int, seed: int, steps_per_year: int = DATES_PER_YEAR) -> None:
        require(steps_per_year >= 1, "must be positive", "steps_per_year")
        self._setting, self._seed, self._sizes = setting, seed, batch_sizes(paths)
        self.batches = len(self._sizes)
        self.substeps = math.ceil(steps_per_year / DATES_PER_YEAR)
        self._source = ScenarioSource(setting, self.substeps)
        counterparty = setting.counterparty
        self._shift = counterparty.integrated_shift(setting.dates)
        self._default_probabilities = -np.diff(counterparty.credit.hazard.factor(setting.dates))
        self._loss = setting.trade.notional * counterparty.credit.loss_given_default

    @property
    def seconds(self) -> float:
        """Estimate the time on one core, from measured nanoseconds per path."""
        setting = self._setting
        months, bands = setting.dates.size - 1, band_count(setting)
        jumps = (setting.counterparty.intensity.jump_rate + setting.reference.intensity.jump_rate) * months / 12
        per_path = 1000 + months * (20 + 30 * self.substeps + 80 * bands) + 300 * jumps
        return 1e-9 * (sum(self._sizes) * per_path + 700 * bands * months**2)

    @property
    def memory_mb(self) -> float:
        months = self._setting.dates.size - 1
        return 1e-3 * months * (15 * self.substeps + 30 * band_count(self._setting) + 60) + 4e-5 * months**2 + 10

    @cached_property
    def _tables(self) -> Tables:
        return tabulate(self._setting)

    def run(self) -> Cva:
        return self.result(self.tally(range(self.batches)))

    def tally(self, batches: range) -> Tally:
        return Tally.of(floats([self._batch(index) for index in batches]))

    def result(self, tally: Tally) -> Cva:
        cva, independent, difference, *by_month = tally.estimates()
        loss_given_default = self._setting.counterparty.credit.loss_given_default
        profile = []
        for time, probability, part in zip(
            self._setting.dates[1:].tolist(), self._default_probabilities.tolist(), by_month, strict=True
        ):
            weight = loss_given_default * probability
            exposure = Estimate(part.value / weight, part.standard_error / weight) if weight > 1e-15 else None
            profile.append(Month(time, probability, exposure, part))
        has_ratio = independent.value > 1e-15 * self._loss
        quotient = ratio(numerator=cva, denominator=independent, difference=difference) if has_ratio else None
        return Cva(cva, independent, quotient, profile)

    def _batch(self, index: int) -> Floats:
        setting, size = self._setting, self._sizes[index]
        start_share = 0.5 if setting.closeout == "trapezoid" else 0.0
        totals = np.zeros((2, setting.dates.size))
        for scenarios in self._source.blocks(size, stream(seed=self._seed, batch=index)):
            add_losses(self._tables, scenarios, self._shift, start_share, totals)
        linked, exposures = totals[:, 1:] * (self._loss / size)
        independent = self._default_probabilities * exposures
        if setting.independent:
            linked = independent  # The same expectation, without the noise of the counterparty's paths.
        return np.concatenate(([linked.sum(), independent.sum(), linked.sum() - independent.sum()], linked))
