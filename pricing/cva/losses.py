"""Each month's expected loss over a block of paths.

No default is sampled. A path counts in every month, weighted by the probability that the defaulter's trigger falls
in that month. Arrays here run by copula, date and path; without a copula, the first has length 1.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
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


class Losses(NamedTuple):
    """Sums over paths, by copula and month. `independent` has the two names' links cut."""

    cva: Floats
    independent: Floats
    dva: Floats


class LossModel:
    """One setting under each of `copulas`, in place of its own, or under none if there are none."""

    def __init__(self, setting: Setting, copulas: Sequence[Copula], plain: Tables, linked: Tables | None) -> None:
        self._setting, self._copulas, self._plain, self._linked = setting, copulas, plain, linked
        times, self._now, self._called = setting.path_dates
        self._shift = setting.counterparty.integrated_shift(times)
        self._start_share = 0.5 if setting.closeout == "trapezoid" else 0.0
        self._payments, self._discounts = (
            setting.protection_payments()[:, None],
            setting.market.discount.factor(setting.dates),
        )
        self._market_default = -np.diff(setting.counterparty.credit.hazard.factor(setting.dates))
        own = setting.own.hazard.factor(setting.dates) if setting.own else np.ones(setting.dates.size)
        self._their_loss = setting.counterparty.credit.loss_given_default * (own[:-1] + own[1:]) / 2
        self._our_loss = -np.diff(own) * (setting.own.loss_given_default if setting.own else 0.0)

    def losses(self, scenarios: Scenarios) -> Losses:
        setting, paths, weight = self._setting, scenarios.reference, scenarios.weight
        alive = survival_along(scenarios.counterparty, self._now, self._shift)
        default = alive[:-1] - alive[1:]

        def plain(table: Table) -> Floats:
            return plain_values(table, paths)[None]

        held = self._collateral(self._plain, plain)
        owed = self._exposure(self._plain, plain, held, slice(None), 1.0)
        ends, ones = (owed[:, :-1], owed[:, 1:]), np.ones_like(default)
        independent = self._market_default * _monthly_sums(*ends, self._start_share, ones, weight)
        tables, before_default = self._plain, plain
        if self._linked:
            tables, before_default = (
                self._linked,
                lambda table: copula_values(table, paths, self._before_default, alive)[1],
            )
            ends, held = self._exposures_at_default(self._linked, scenarios, alive, default)
        cva = _monthly_sums(*ends, self._start_share, default, weight)
        dva = np.zeros_like(cva)
        if setting.own:
            owing = self._exposure(tables, before_default, held, slice(None), -1.0).clip(0.0) * alive.clip(0.0)
            dva = self._our_loss * _monthly_sums(owing[:, :-1], owing[:, 1:], self._start_share, ones, weight)
        return Losses(self._their_loss * cva, self._their_loss * independent, dva)

    def _exposures_at_default(
        self, tables: Tables, scenarios: Scenarios, alive: Floats, default: Floats
    ) -> tuple[tuple[Floats, Floats], Floats | None]:
        """Return exposures at both ends of each month, given a trigger within it, and the collateral held."""
        paths, triggers, seen = scenarios.reference, alive.copy(), {}
        triggers[1:] += scenarios.trigger * default

        def at_end(end: int) -> Callable[[Table], Floats]:
            def read(table: Table) -> Floats:
                if id(table) not in seen:
                    seen[id(table)] = copula_values(table, paths, self._at_default, triggers)
                return seen[id(table)][end, :, 1:]

            return read

        def at_margin_call(table: Table) -> Floats:
            survived = survival_along(scenarios.counterparty, self._called, self._shift)
            return copula_values(table, paths, self._before_default, survived)[1]

        held = self._collateral(tables, at_margin_call)
        start, end = (self._exposure(tables, at_end(e), held, dates, 1.0) for e, dates in enumerate(_MONTH_ENDS))
        return (start, end), held

    def _collateral(self, tables: Tables, read: Callable[[Table], Floats]) -> Floats | None:
        """Return what we hold, less what we have posted. It follows the value while nobody has yet defaulted."""
        terms = self._setting.collateral
        if terms is None:
            return None
        value = read(tables.called_value) / np.maximum(read(tables.called_alive), 1e-9) + self._payments
        discounts = self._discounts[:, None]
        return value - np.clip(value, -terms.own_threshold * discounts, terms.threshold * discounts)

    def _exposure(
        self, tables: Tables, read: Callable[[Table], Floats], held: Floats | None, dates: slice, sign: float
    ) -> Floats:
        """Return what we are owed, or with a `sign` of -1 what we owe. Only its positive part counts."""
        value = read(tables.value)
        if held is None:
            return value if sign > 0 else -value
        held, alive = held[:, dates], read(tables.alive)
        # A default of the reference since the last margin call leaves its protection payment unpaid.
        unpaid = (read(tables.called_alive) - alive) * np.maximum(sign * (self._payments[dates] - held), 0.0)
        return np.maximum(sign * (value - held * alive), 0.0) + unpaid

    @cached_property
    def _at_default(self) -> Floats:
        return self._coefficients(fit_at_default)

    @cached_property
    def _before_default(self) -> Floats:
        return self._coefficients(fit_before_default)

    def _coefficients(self, fit: Callable[[Copula, float], Floats]) -> Floats:
        offsets = self._linked.offsets if self._linked else ()
        return np.array([np.stack([fit(copula, offset) for offset in offsets], axis=1) for copula in self._copulas])


_MONTH_ENDS = (slice(None, -1), slice(1, None))


def _monthly_sums(starts: Floats, ends: Floats, start_share: float, probability: Floats, weight: Floats) -> Floats:
    return np.array(
        [_sums(start, end, start_share, probability, weight) for start, end in zip(starts, ends, strict=True)]
    )


@kernel
def _sums(starts: Floats, ends: Floats, start_share: float, probability: Floats, weight: Floats) -> Floats:
    sums = np.empty(len(starts))
    for j in range(sums.size):
        sums[j] = _positive_sum(starts[j], probability[j], weight) * start_share
        sums[j] += _positive_sum(ends[j], probability[j], weight) * (1 - start_share)
    return sums


@reduction
def _positive_sum(values: Floats, probability: Floats, weight: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += (values[i] + abs(values[i])) * probability[i] * weight[i]
    return total / 2
