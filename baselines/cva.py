"""CVA by brute force: sample defaults, drop the paths that survive, and invert transforms on the rest."""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np
from scipy.fft import dct

from pricing.cva.setting import CvaSetting
from pricing.intensity.paths import Jumps, Paths, simulate
from pricing.intensity.process import JumpCir
from pricing.numerics.arrays import Floats
from pricing.numerics.estimates import Estimate
from pricing.numerics.quadrature import panel_rule

_BLOCK_PATHS = 2000
_EXCESS, _EXCESS_WEIGHTS = panel_rule(np.array([0.0, 0.02, 0.15, 0.6, 2.0, 12.0]), 4)
# The probability that the reference's trigger exceeds a level, given what is known of the counterparty's.
Knowledge = Callable[[Floats], Floats] | None


def brute_force(setting: CvaSetting, *, paths: int, seed: int, terms: int = 128) -> tuple[Estimate, Estimate]:
    """Return the CVA and the DVA, as sums between the setting's dates."""
    setting = replace(setting, revaluations_per_year=setting.dates_per_year)
    random, closeout = np.random.default_rng(seed), _Closeout(setting, terms)
    times, now, _ = setting.path_dates
    shift, losses = setting.counterparty.integrated_shift(times), np.zeros((2, paths))
    own_hazard = setting.own.hazard.integral(setting.dates) if setting.own else np.zeros(now.size)
    ends = ((0, 0.5), (1, 0.5)) if setting.closeout == "trapezoid" else ((1, 1.0),)
    for first in range(0, paths, _BLOCK_PATHS):
        count = min(_BLOCK_PATHS, paths - first)
        counterparty, reference = _joint_paths(setting, count, random)
        cumulative, (theirs, ours) = counterparty.integral + shift[:, None], random.exponential(size=(2, count))
        they_are_out, we_are_out = cumulative[now] >= theirs, own_hazard[:, None] >= ours
        for side, (out, other_out) in enumerate(((they_are_out, we_are_out), (we_are_out, they_are_out))):
            # A negative shift can carry a path back under its trigger. That counts as minus one default.
            crossings = np.diff(out.astype(int), axis=0)
            for month, path in zip(*np.nonzero(crossings), strict=True):
                state = Paths(reference.level[:, path], reference.integral[:, path])
                moment = random.uniform(setting.dates[month], setting.dates[month + 1], 1)
                accrued = float(setting.accrued_premium(moment)[0]) if setting.with_accrued else 0.0
                for end, share in ends:
                    # Of two defaults in one month, each is the first half of the time.
                    is_first = 1 - (other_out[month + end, path] if side else other_out[month : month + 2, path].mean())
                    if is_first:
                        exposure = closeout.exposure(
                            month + end, accrued, state, cumulative[:, path], None if side else theirs[path]
                        )
                        losses[side, first + path] += crossings[month, path] * share * is_first * exposure
    losses[0] *= setting.counterparty.credit.loss_given_default
    losses[1] *= setting.own.loss_given_default if setting.own else 0.0
    cva, dva = (Estimate(float(row.mean()), float(row.std(ddof=1)) / math.sqrt(paths)) for row in losses)
    return cva, dva


def certain_cva(setting: CvaSetting) -> float:
    """Return the CVA when neither intensity is random and there is no collateral, from the copula itself."""
    nodes, (times, places), theirs = setting.nodes, setting.survival_times, setting.counterparty.credit
    assert nodes
    levels, triggers = setting.reference.credit.hazard.integral(times), theirs.hazard.integral(nodes.times)[:, None]
    survival = setting.copula.survival(levels, triggers) if setting.copula else np.exp(-levels + 0 * triggers)
    values = (setting.closeout_weights() * survival).sum(axis=1)
    values -= setting.accrued_premiums()[0] * survival[np.arange(places.size), places]
    defaults = nodes.weights * theirs.hazard.rate(nodes.times) * theirs.hazard.factor(nodes.times)
    return theirs.loss_given_default * float(values.clip(0.0) @ defaults)


class _Closeout:
    def __init__(self, setting: CvaSetting, terms: int) -> None:
        self._setting, self._terms = setting, terms
        self._weights, self._payments = setting.closeout_weights(), setting.protection_payments()
        self._horizons: dict[tuple[int, int], Horizons] = {}

    def exposure(
        self, date: int, accrued: float, state: Paths, their_cumulative: Floats, their_trigger: float | None
    ) -> float:
        """What we lose at their default or, with no trigger, what they lose at ours."""
        setting, (_, now, called) = self._setting, self._setting.path_dates
        sign, copula = (-1.0 if their_trigger is None else 1.0), setting.copula
        if their_trigger is None or copula is None:
            knowledge = self._while_alive(their_cumulative[now[date]])
        else:
            knowledge = lambda level: copula.survival(level, their_trigger)  # noqa: E731
        survival = self._survival(now[date], date, state, knowledge)
        value = float(self._weights[date, date:] @ survival[1:] - accrued * survival[0])
        if setting.collateral is None:
            return max(sign * value, 0.0)

        before = self._survival(called[date], date, state, self._while_alive(their_cumulative[called[date]]))
        marked = (self._weights[date, date:] @ before[1:] + self._payments[date] * (before[0] - before[1])) / before[0]
        marked -= accrued
        discount = float(setting.market.discount.factor(setting.dates[date]))
        held = max(marked - setting.collateral.threshold * discount, 0.0)
        held -= max(-marked - setting.collateral.unsecured_debt * discount, 0.0)
        return max(sign * (value - held * survival[0]), 0.0)

    def _while_alive(self, cumulative: float) -> Knowledge:
        copula, weights = self._setting.copula, _EXCESS_WEIGHTS * np.exp(-_EXCESS)
        if copula is None:
            return None
        return lambda level: copula.survival(level[..., None], cumulative + _EXCESS) @ weights / weights.sum()

    def _survival(self, place: int, date: int, state: Paths, knowledge: Knowledge) -> Floats:
        """To the path's own date `place`, then to each date from `date` on."""
        setting, key = self._setting, (place, date)
        if key not in self._horizons:
            self._horizons[key] = Horizons.of(setting, np.append(setting.path_dates[0][place], setting.dates[date:]))
        level, integral = state.level[place], state.integral[place]
        return survival_curve(setting, self._horizons[key], level, integral, knowledge, self._terms)


class Horizons(NamedTuple):
    """What every path shares: the `years` from the first of some times to each, and the reference's terms there."""

    years: Floats
    shift: Floats
    constant: Floats
    slope: Floats

    @classmethod
    def of(cls, setting: CvaSetting, times: Floats) -> "Horizons":
        name, years = setting.reference, times - times[0]
        return cls(years, name.integrated_shift(times), *name.intensity.transform(1.0, years))


def survival_curve(
    setting: CvaSetting, ahead: Horizons, level: float, integral: float, knowledge: Knowledge, terms: int
) -> Floats:
    """Return the reference's survival to each time, given its state at the first."""
    process, horizons, known = setting.reference.intensity, ahead.years, integral + ahead.shift
    copula_free = np.exp(ahead.constant - ahead.slope * level - known)
    if knowledge is None:
        return copula_free
    survival, later = knowledge(known), horizons > 1e-9
    inverted = later if setting.conditional == "exact" else later & (horizons == horizons[-1])
    if inverted.any():
        parameters = (process.kappa, process.theta, process.sigma, process.jump_rate, process.jump_mean)
        widths, coefficients = _cosine_series(np.array(parameters, dtype=float), level, horizons[inverted], terms)
        points = known[inverted, None] + widths[:, None] * (np.arange(terms) + 0.5) / terms
        found = (dct(coefficients, type=3, axis=1) * knowledge(points)).mean(axis=1)
        survival[later] = found if setting.conditional == "exact" else found * copula_free[later] / copula_free[-1]
    return survival


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def _cosine_series(parameters: Floats, level: float, horizons: Floats, terms: int) -> tuple[Floats, Floats]:
    """Return the range of ∫y over each horizon, and the cosine coefficients of its density."""
    kappa, theta, sigma, jump_rate, jump_mean = parameters

    def log_characteristic(frequency: float, horizon: float) -> complex:
        s = complex(0.0, -frequency)
        root = cmath.sqrt(kappa * kappa + 2 * sigma * sigma * s)
        settled = (1 - cmath.exp(-root * horizon)) / root
        total = -level * s * settled / (1 - (root - kappa) * settled / 2)
        for speed, size in ((kappa + 0j, kappa * theta), (kappa + 2 * s * jump_mean, jump_rate * jump_mean)):
            if size > 0:
                q = (root - speed) * settled / 2
                quotient = -1 - q / 2 - q * q / 3 if q.real**2 + q.imag**2 < 1e-8 else cmath.log(1 - q) / q
                total -= size * 2 * s * (horizon + settled * quotient) / (root + speed)
        return total

    widths, coefficients = np.empty(horizons.size), np.ones((horizons.size, terms))
    for row, horizon in enumerate(horizons):
        memory, long_run = -math.expm1(-kappa * horizon) / kappa, theta + jump_rate * jump_mean / kappa
        mean = long_run * horizon + (level - long_run) * memory
        deviation = math.sqrt(abs(2 * log_characteristic(0.05 / mean, horizon).real)) * mean / 0.05
        widths[row] = mean + 12 * (deviation + jump_mean * memory + (sigma * memory) ** 2 / 2)
        for k in range(1, terms):
            exponent = log_characteristic(math.pi * k / widths[row], horizon)
            coefficients[row, k] = math.exp(exponent.real) * math.cos(exponent.imag)
    return widths, coefficients


def _joint_paths(setting: CvaSetting, count: int, random: np.random.Generator) -> tuple[Paths, Paths]:
    dates = setting.path_dates[0]

    def events(rate: float) -> Floats:
        total = random.poisson(rate * dates[-1] * count)
        times = random.uniform(0, dates[-1], total)
        return np.column_stack((times, random.integers(count, size=total), random.exponential(size=total)))

    def paths(process: JumpCir, normals: Floats) -> Paths:
        rows = np.vstack((common, events(process.jump_rate - setting.common_jump_rate)))
        times, owners, sizes = rows[np.argsort(rows[:, 0])].T
        jumps = Jumps(times.copy(), owners.astype(np.int64), process.jump_mean * sizes)
        return simulate(process=process, dates=dates, normals=normals, jumps=jumps)

    common = events(setting.common_jump_rate)
    first, second = random.standard_normal((2, dates.size - 1, count))
    rho = setting.brownian_correlation
    mixed = rho * first + math.sqrt(1 - rho**2) * second
    return paths(setting.counterparty.intensity, first), paths(setting.reference.intensity, mixed)
