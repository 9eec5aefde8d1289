"""Loan losses by slow routes that share nothing with the kernel. A loan is a dict of `Book`'s fields."""

import math

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.special import ndtr

from pricing.numerics.arrays import Floats
from pricing.numerics.sampling import Estimate

Loan = dict[str, float]


def paper_moments(loan: Loan, rate: float, order: int = 2) -> list[float]:
    """Return the default probability and unfloored moments by the paper's formulas, under `quad`. Needs kappa > 0."""
    maturity, claim = loan["maturity"], loan["recovery"] * loan["collateral"]

    def term(k: int, n: int) -> float:
        tilt = n * loan["correlation"] * loan["volatility"] * loan["sigma"] / loan["kappa"]
        growth = n * loan["drift"] + n * (n - 1) * loan["volatility"] ** 2 / 2 - k * rate
        state = (loan["initial"] - tilt, loan["alpha"] + tilt, loan["beta"], loan["kappa"], loan["sigma"])

        def grown(time: float) -> float:
            return math.exp(growth * time) * _survival(time, *state)

        bracket = 1 - grown(maturity) + (growth * quad(grown, 0, maturity)[0] if growth else 0.0)
        return math.comb(k, n) * loan["balance"] ** (k - n) * (-claim) ** n * bracket

    return [sum(term(k, n) for n in range(k + 1)) for k in range(order + 1)]


def _survival(time: float, initial: float, alpha: float, beta: float, kappa: float, sigma: float) -> float:
    """E exp(-∫x²) in closed form: the cost of the cheapest path of x, and the determinant of the paths around it."""
    speed = math.sqrt(kappa**2 + 2 * sigma**2)
    decay, share = math.exp(-speed * time), kappa**2 / speed**2
    # The cheapest path is share (alpha + beta t) + near exp(-speed t) + far exp(-speed (time - t)).
    gap = initial + alpha - share * alpha
    end = (1 - share) * (beta + kappa * (alpha + beta * time))
    scale = kappa + speed - (kappa - speed) * decay**2
    far = (end - (kappa - speed) * decay * gap) / scale
    near = gap - far * decay
    mean, ramp = (1 - decay) / speed, (1 - decay * (1 + speed * time)) / speed**2
    trend = share * (alpha**2 * time + alpha * beta * time**2 + beta**2 * time**3 / 3)
    against_trend = trend + near * (alpha * mean + beta * ramp) + far * ((alpha + beta * time) * mean - beta * ramp)
    fading = -math.expm1(-(kappa + speed) * time) / (kappa + speed)
    level, slope = -math.expm1(-kappa * time) / kappa, (1 - math.exp(-kappa * time) * (1 + kappa * time)) / kappa**2
    crossing = (math.exp(-kappa * time) - decay) / (speed - kappa) if speed > kappa else time * decay
    against_start = share * (alpha * level + beta * slope) + near * fading + far * crossing
    determinant = speed * time + math.log(scale / (2 * speed)) - kappa * time
    return math.exp(-against_trend - initial * against_start - determinant / 2)


def ode_moments(loan: Loan, rate: float, order: int, floored: bool) -> Floats:
    """Return the default probability and the moments by integrating the survivors' equations with a stiff solver."""
    kappa, sigma, volatility = loan["kappa"], loan["sigma"], loan["volatility"]
    cover = loan["recovery"] * loan["collateral"] / loan["balance"]
    powers = np.arange(order + 1)
    binomials = np.array([[math.comb(k, n) * (-1) ** n for n in powers] for k in powers], dtype=float)

    def slopes(root_time: float, state: Floats) -> Floats:
        time, (m, v, c, hazard, a, w) = root_time**2, state[:6]
        tilted = m + powers * c
        weight = tilted**2 + v
        if floored and cover > 0:
            deviation = math.sqrt(max(w, 1e-200))
            d = np.clip((-math.log(cover) - a) / deviation - powers * deviation, -1e3, 1e3)
            q = c / deviation if w > 0 else 0.0
            weight = weight * ndtr(d) - np.exp(-(d**2) / 2) / math.sqrt(2 * math.pi) * q * (2 * tilted + q * d)
        terms = cover**powers * np.exp(powers * a + powers**2 * w / 2) * weight
        survivors = [
            kappa * (loan["alpha"] + loan["beta"] * time) + loan["beta"] - (kappa + 2 * v) * m,
            sigma**2 - 2 * kappa * v - 2 * v**2,
            loan["correlation"] * sigma * volatility - (kappa + 2 * v) * c,
            m**2 + v,
            loan["drift"] - volatility**2 / 2 - 2 * c * m,
            volatility**2 - 2 * c**2,
        ]
        return 2 * root_time * np.append(survivors, np.exp(-hazard - powers * rate * time) * (binomials @ terms))

    start, span = np.append(loan["initial"] + loan["alpha"], np.zeros(6 + order)), math.sqrt(loan["maturity"])
    end = solve_ivp(slopes, (0, span), start, method="LSODA", rtol=1e-11, atol=1e-15, max_step=span / 50).y[:, -1]
    return np.append(-math.expm1(-end[3]), end[7:] * loan["balance"] ** powers[1:])


def simulated_expected_loss(loan: Loan, rate: float, *, floored: bool, paths: int, steps: int, seed: int) -> Estimate:
    """Step the intensity and the collateral, and sample each default."""
    random, step = np.random.default_rng(seed), loan["maturity"] / steps
    y, value = np.full(paths, loan["initial"]), np.full(paths, loan["collateral"])
    remaining, losses = random.exponential(size=paths), np.zeros(paths)
    for i in range(steps):
        first, second = random.standard_normal((2, paths)) * math.sqrt(step)
        shock = loan["correlation"] * first + math.sqrt(1 - loan["correlation"] ** 2) * second
        next_y = (y * (1 - loan["kappa"] * step / 2) + loan["sigma"] * first) / (1 + loan["kappa"] * step / 2)
        next_value = value * np.exp((loan["drift"] - loan["volatility"] ** 2 / 2) * step + loan["volatility"] * shock)
        for time, level, collateral in ((i * step, y, value), ((i + 1) * step, next_y, next_value)):
            used = (level + loan["alpha"] + loan["beta"] * time) ** 2 * step / 2
            defaults = (remaining > 0) & (remaining <= used)
            losses[defaults] = math.exp(-rate * time) * (loan["balance"] - loan["recovery"] * collateral[defaults])
            remaining -= used
        y, value = next_y, next_value
    losses = np.maximum(losses, 0.0) if floored else losses
    return Estimate(float(losses.mean()), float(losses.std(ddof=1)) / math.sqrt(paths))
