"""The expected loss between each two dates, over a block of paths.

No default is sampled. A path counts in every interval, weighted by the probability that the defaulter's trigger falls
in it. Arrays here run by copula, date and path; without a copula, the first has length 1.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricing.cva.copula import Copula
from pricing.cva.exponentials import fit_at_default, fit_before_default
from pricing.cva.lookup import copula_values, plain_values, survival_along
from pricing.cva.scenarios import Scenarios
from pricing.cva.setting import Setting
from pricing.cva.tables import Table, Tables
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel, reduction
from pricing.numerics.lazy import cached_property

_ENDS = (slice(None, -1), slice(1, None))


class Losses(NamedTuple):
    """Sums over paths, by copula and interval. `independent` has the two names' links cut.

    All are unilateral, but for `dva_first`, which counts our default only if the counterparty is alive.
    """

    cva: Floats
    independent: Floats
    dva: Floats
    dva_first: Floats


class _Marks(NamedTuple):
    """The clean value, the reference's survival, and the value that the last margin call was made on."""

    value: Floats
    alive: Floats | None
    called: Floats | None

    def ends(self) -> list["_Marks"]:
        return [_Marks(self.value[:, end], _part(self.alive, end), _part(self.called, end)) for end in _ENDS]


class LossModel:
    """One setting under each of `copulas`, in place of its own, or under none if there are none."""

    def __init__(self, setting: Setting, copulas: Sequence[Copula], plain: Tables, linked: Tables | None) -> None:
        self._setting, self._copulas, self._plain, self._linked = setting, copulas, plain, linked
        times, self._now, self._called = setting.path_dates
        self._shift = setting.counterparty.integrated_shift(times)
        self._shares = (0.5, 0.5) if setting.closeout == "trapezoid" else (0.0, 1.0)
        self._needs_alive = setting.with_accrued or setting.collateral is not None
        self._accrued, self._payments = setting.accrued_premiums()[:, :, None], setting.protection_payments()[:, None]
        self._discounts = setting.market.discount.factor(setting.dates)[:, None]
        self._market_default = -np.diff(setting.counterparty.credit.hazard.factor(setting.dates))
        self._their_loss = setting.counterparty.credit.loss_given_default
        self._our_loss = -np.diff(setting.own_survival()) * (setting.own.loss_given_default if setting.own else 0.0)

    def losses(self, scenarios: Scenarios) -> Losses:
        paths, weight, linked = scenarios.reference, scenarios.weight, self._linked
        alive = survival_along(scenarios.counterparty, self._now, self._shift)
        default = alive[:-1] - alive[1:]

        def plain(table: Table) -> Floats:
            return plain_values(table, paths)[None]

        def before_default(table: Table) -> Floats:
            survived = survival_along(scenarios.counterparty, table.places, self._shift)
            return copula_values(table, paths, self._before_default, survived)[1]

        marks = self._marks(self._plain, plain, self._called_value(self._plain, plain))
        certain = [np.ones_like(default)] * 2
        independent = self._market_default * self._sums(marks.ends(), 1.0, certain, weight)
        called = self._called_value(linked, before_default) if linked else None
        at_default = self._marks_at_default(linked, scenarios, alive, called) if linked else marks.ends()
        cva = self._sums(at_default, 1.0, [default] * 2, weight)
        dva, dva_first = np.zeros_like(independent), np.zeros_like(cva)
        if self._setting.own:
            dva = self._our_loss * self._sums(marks.ends(), -1.0, certain, weight)
            marks = self._marks(linked, before_default, called) if linked else marks
            dva_first = self._our_loss * self._sums(marks.ends(), -1.0, [alive[end] for end in _ENDS], weight)
        return Losses(self._their_loss * cva, self._their_loss * independent, dva, dva_first)

    def _marks(self, tables: Tables, read: Callable[[Table], Floats], called: Floats | None) -> _Marks:
        return _Marks(read(tables.value), read(tables.alive) if self._needs_alive else None, called)

    def _marks_at_default(
        self, tables: Tables, scenarios: Scenarios, alive: Floats, called: Floats | None
    ) -> list[_Marks]:
        """Return the marks at both ends of each interval, given a trigger within it."""
        triggers = alive.copy()
        triggers[1:] += scenarios.trigger * (alive[:-1] - alive[1:])
        both = self._marks(tables, lambda t: copula_values(t, scenarios.reference, self._at_default, triggers), None)
        return [
            _Marks(both.value[k, :, 1:], None if both.alive is None else both.alive[k, :, 1:], _part(called, end))
            for k, end in enumerate(_ENDS)
        ]

    def _called_value(self, tables: Tables, read: Callable[[Table], Floats]) -> Floats | None:
        """Collateral follows the value while nobody has yet defaulted."""
        if self._setting.collateral is None:
            return None
        return read(tables.called_value) / np.maximum(read(tables.called_alive), 1e-9) + self._payments

    def _sums(self, ends: list[_Marks], sign: float, probabilities: list[Floats], weight: Floats) -> Floats:
        """Sum what we are owed or, with a `sign` of -1, what we owe."""
        sums, terms = np.zeros(ends[0].value.shape[:2]), self._setting.collateral
        for marks, end, share, probability in zip(ends, _ENDS, self._shares, probabilities, strict=True):
            for accrued in self._accrued if share else ():
                covered = accrued
                if terms and marks.called is not None:
                    limits = (-terms.own_threshold * self._discounts[end], terms.threshold * self._discounts[end])
                    covered = marks.called - np.clip(marks.called - accrued, *limits)
                exposures = marks.value if marks.alive is None else marks.value - covered * marks.alive
                for total, exposure in zip(sums, exposures, strict=True):
                    total += share / len(self._accrued) * _positive_sums(exposure, sign, probability, weight)
        return sums

    @cached_property
    def _at_default(self) -> Floats:
        return self._coefficients(fit_at_default)

    @cached_property
    def _before_default(self) -> Floats:
        return self._coefficients(fit_before_default)

    def _coefficients(self, fit: Callable[[Copula, float], Floats]) -> Floats:
        offsets = self._linked.offsets if self._linked else ()
        return np.array([np.stack([fit(copula, offset) for offset in offsets], axis=1) for copula in self._copulas])


def _part(values: Floats | None, dates: slice) -> Floats | None:
    return None if values is None else values[:, dates]


@kernel
def _positive_sums(values: Floats, sign: float, probability: Floats, weight: Floats) -> Floats:
    sums = np.empty(len(values))
    for j in range(sums.size):
        sums[j] = _positive_sum(values[j], sign, probability[j], weight)
    return sums


@reduction
def _positive_sum(values: Floats, sign: float, probability: Floats, weight: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += (sign * values[i] + abs(values[i])) * probability[i] * weight[i]
    return total / 2
