"""Paths of a jump-CIR process and of its integral."""

import math
from typing import NamedTuple

import numpy as np

from pricing.intensity.process import JumpCir
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import inline, kernel

MAX_STEPS_PER_YEAR = 372
# Above this ratio of variance to squared mean, a squared normal cannot match both.
_SWITCH = 1.5


class Jumps(NamedTuple):
    """Jumps of any number of paths, in order of time."""

    times: Floats
    paths: Integers
    sizes: Floats


class Paths(NamedTuple):
    """y and ∫y, with shape (dates, paths)."""

    level: Floats
    integral: Floats


def steps_needed(process: JumpCir, horizon: float, *, converged: bool) -> float:
    """Return the steps a year that hold the scheme's bias to about 0.2% of an option's value at the money, as measured,
    or if `converged` to about 0.1% away from the money too.

    The bias grows with how far the process moves in a step, against its own size. Past the most steps, one that sticks
    at zero has far more noise than bias.
    """
    memory = -math.expm1(-process.kappa * horizon) / process.kappa
    mean = process.theta + (process.initial - process.theta) * memory / horizon
    if process.sigma == 0 or mean <= 0:
        return 1.0
    turnover = min(process.sigma**2 / max(mean, 1e-100), 1e6)
    steps = min(12 * (max(turnover, 0.75 * process.kappa) / 3) ** 2, MAX_STEPS_PER_YEAR)
    if not converged:
        return steps
    return max(steps, min(8 * turnover, MAX_STEPS_PER_YEAR), 8 * process.kappa)


def simulate(*, process: JumpCir, dates: Floats, normals: Floats, jumps: Jumps, steps: Integers | None = None) -> Paths:
    """Step by Andersen's quadratic-exponential scheme, and add each jump at its own time.

    `dates` starts at 0. `normals` has shape (steps, paths). `steps` counts those between each two dates, at least
    one. Without it, the dates share them equally.
    """
    steps = np.full(dates.size - 1, len(normals) // (dates.size - 1)) if steps is None else steps
    kappa, theta, sigma, initial = map(float, (process.kappa, process.theta, process.sigma, process.initial))
    return Paths(*_simulate(kappa, theta, sigma, initial, dates, steps, normals, jumps))


@kernel
def _simulate(
    kappa: float,
    theta: float,
    sigma: float,
    initial: float,
    dates: Floats,
    steps: Integers,
    normals: Floats,
    jumps: Jumps,
) -> tuple[Floats, Floats]:
    count = normals.shape[1]
    levels, integrals = np.empty((dates.size + 1, count)), np.empty((dates.size + 1, count))
    for i in range(count):
        levels[0, i], integrals[0, i] = initial, 0.0
    jump = taken = row = 0
    for j in range(1, dates.size):
        step = (dates[j] - dates[j - 1]) / steps[j - 1]
        for substep in range(steps[j - 1]):
            # A date's steps take turns in its own row and the next, and end in its own, so that nothing is copied.
            earlier, row = row, j + (steps[j - 1] - 1 - substep) % 2
            before, after = Paths(levels[earlier], integrals[earlier]), Paths(levels[row], integrals[row])
            _diffuse(kappa, theta, sigma, step, normals[taken], before, after)
            taken += 1
            now = dates[j - 1] + (substep + 1) * step
            while jump < jumps.times.size and jumps.times[jump] <= now:
                faded = -math.expm1(-kappa * (now - jumps.times[jump]))
                after.level[jumps.paths[jump]] += jumps.sizes[jump] * (1 - faded)
                after.integral[jumps.paths[jump]] += jumps.sizes[jump] * faded / kappa
                jump += 1
    return levels[:-1], integrals[:-1]


@inline
def _diffuse(
    kappa: float, theta: float, sigma: float, step: float, normals: Floats, before: Paths, after: Paths
) -> None:
    """Draw the next level with the exact conditional mean and variance, and carry the integral on to it."""
    faded = -math.expm1(-kappa * step)
    variance_slope = sigma * sigma * (1 - faded) * faded / kappa
    variance_floor = sigma * sigma * theta * faded * faded / (2 * kappa)
    # The integral's mean given both ends, were the process Gaussian. The weight is tanh(κ step / 2) / κ.
    end_weight = faded / (2 - faded) / kappa
    from_theta, near_zero = theta * (step - 2 * end_weight), 0
    for i in range(normals.size):
        start, normal = before.level[i], normals[i]
        mean, variance = theta * faded + start * (1 - faded), variance_floor + variance_slope * start
        exponential = variance > _SWITCH * (mean * mean + 1e-300)
        near_zero += exponential
        # (√centre + √rest z)², multiplied out to save a root. Rounding can then take it below zero.
        centre = math.sqrt(abs(mean * mean - variance / 2))
        rest = abs(mean - centre)
        end = centre + normal * (rest * normal + 2 * math.sqrt(centre * rest))
        end = 0.0 if exponential | (end < 0) else end
        after.level[i], after.integral[i] = end, before.integral[i] + from_theta + (start + end) * end_weight
    if near_zero == 0:
        return
    for i in range(normals.size):
        start = before.level[i]
        mean, variance = theta * faded + start * (1 - faded), variance_floor + variance_slope * start
        square = mean * mean + 1e-300
        if variance > _SWITCH * square:
            positive, tail = 2 / (variance / square + 1), 0.5 * math.erfc(normals[i] / math.sqrt(2.0))
            after.level[i] = mean / positive * math.log(positive / tail) if tail < positive else 0.0
            after.integral[i] += after.level[i] * end_weight
