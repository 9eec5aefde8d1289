"""CVA by brute force: sample the counterparty's default, drop the paths that survive, invert transforms on the rest."""

import math

import numpy as np
from scipy.fft import dct
from scipy.special import ndtri_exp

from pricing.cva.copula import survival_given_trigger
from pricing.cva.setting import Setting
from pricing.intensity.paths import Jumps, Paths, simulate
from pricing.intensity.process import JumpCir
from pricing.numerics.arrays import Floats
from pricing.numerics.sampling import Estimate

_BLOCK_PATHS = 2000


def brute_force_cva(setting: Setting, *, paths: int, seed: int, terms: int = 128) -> Estimate:
    random = np.random.default_rng(seed)
    weights, shift = setting.closeout_weights(), setting.counterparty.integrated_shift(setting.dates)
    start_share = 0.5 if setting.closeout == "trapezoid" else 0.0
    losses = np.zeros(paths)
    for first in range(0, paths, _BLOCK_PATHS):
        count = min(_BLOCK_PATHS, paths - first)
        counterparty, reference = _joint_paths(setting, count, random)
        triggers = random.exponential(size=count)
        # A negative shift can carry a path back under its trigger. That counts as minus one default.
        crossings = np.diff((counterparty.integral + shift[:, None] >= triggers).astype(int), axis=0)
        for month, path in zip(*np.nonzero(crossings), strict=True):
            for date, share in ((month, start_share), (month + 1, 1 - start_share)):
                if share and date < setting.dates.size - 1:
                    state = reference.level[date, path], reference.integral[date, path]
                    survival = survival_after_default(setting, int(date), *state, triggers[path], terms)
                    value = weights[date, date:] @ survival
                    losses[first + path] += crossings[month, path] * share * max(value, 0.0)
    losses *= setting.trade.notional * setting.counterparty.credit.loss_given_default
    return Estimate(float(losses.mean()), float(losses.std(ddof=1)) / math.sqrt(paths))


def survival_after_default(
    setting: Setting, date: int, level: float, integral: float, trigger: float, terms: int
) -> Floats:
    """Return the reference's survival to each date from `date` on, given its state then and the other's trigger."""
    process, rho = setting.reference.intensity, setting.wrong_way.copula_correlation
    horizons = setting.dates[date:] - setting.dates[date]
    known = integral + setting.reference.integrated_shift(setting.dates[date:])
    constant, slope = process.transform(1.0, horizons)
    copula_free = np.exp(constant - slope * level - known)
    if rho == 0:
        return copula_free

    def given_trigger(cumulative: Floats) -> Floats:
        return survival_given_trigger(level=cumulative, trigger_score=ndtri_exp(-trigger), correlation=rho)

    later = slice(1, None) if setting.conditional == "exact" else slice(-1, None)
    points, masses = integral_distribution(process, level, horizons[later], terms)
    survival = (masses * given_trigger(known[later, None] + points)).sum(axis=1)
    if setting.conditional == "paper":
        survival = survival * copula_free[1:] / copula_free[-1]
    return np.append(given_trigger(known[:1]), survival)


def integral_distribution(process: JumpCir, level: float, horizons: Floats, terms: int) -> tuple[Floats, Floats]:
    """Invert the transform of ∫y by a cosine series. Return points and their masses, a row per horizon."""
    horizons = horizons[:, None]

    def characteristic(frequency: Floats) -> Floats:
        constant, slope = process.transform(-1j * frequency, horizons)
        return np.exp(constant - slope * level)

    memory = -np.expm1(-process.kappa * horizons) / process.kappa
    long_run = process.theta + process.jump_rate * process.jump_mean / process.kappa
    mean = long_run * horizons + (level - long_run) * memory
    deviation = np.sqrt(np.abs(2 * np.log(np.abs(characteristic(0.05 / mean))))) * mean / 0.05
    width = mean + 12 * (deviation + process.jump_mean * memory + (process.sigma * memory) ** 2 / 2)
    coefficients = characteristic(np.pi * np.arange(terms) / width).real
    return width * (np.arange(terms) + 0.5) / terms, dct(coefficients, type=3, axis=1) / terms


def _joint_paths(setting: Setting, count: int, random: np.random.Generator) -> tuple[Paths, Paths]:
    def events(rate: float) -> Floats:
        total = random.poisson(rate * setting.trade.maturity * count)
        times = random.uniform(0, setting.trade.maturity, total)
        return np.column_stack((times, random.integers(count, size=total), random.exponential(size=total)))

    def paths(process: JumpCir, normals: Floats) -> Paths:
        rows = np.vstack((common, events(process.jump_rate - setting.common_jump_rate)))
        times, owners, sizes = rows[np.argsort(rows[:, 0])].T
        jumps = Jumps(times.copy(), owners.astype(np.int64), process.jump_mean * sizes)
        return simulate(process=process, dates=setting.dates, normals=normals, jumps=jumps)

    common = events(setting.common_jump_rate)
    first, second = random.standard_normal((2, setting.dates.size - 1, count))
    rho = setting.wrong_way.brownian_correlation
    mixed = rho * first + math.sqrt(1 - rho**2) * second
    return paths(setting.counterparty.intensity, first), paths(setting.reference.intensity, mixed)
