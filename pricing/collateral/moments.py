"""The kernel: moments of loss per unit of balance.

Given survival to t, the intensity's root x and the collateral's log-return z stay jointly Gaussian, so each moment
is one integral over the default time. It is taken in u = √(t/T), on panels that halve until they are resolved.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.elementary import exp, mean_decay, mills_ratio
from pricing.numerics.jit import inline, kernel
from pricing.numerics.quadrature import legendre_coefficients, running_integral, unit_rule
from pricing.numerics.vectors import LANES, broadcast, lane_sum, load, store

_NODES = 3 * LANES
_POSITIONS, _WEIGHTS = unit_rule(_NODES)
_RUNNING = np.ascontiguousarray(running_integral(_NODES).T)
_LAST_COEFFICIENTS = np.ascontiguousarray(legendre_coefficients(_NODES)[-2:])
# For the last Legendre coefficients of an integrand. Gauss's rule is exact to twice that degree.
_TOLERANCE = 1e-6
_NARROWEST = 2.0**-30
_MOST_HALVINGS = 1000
_DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)

# The rows of a panel's workspace, each a value per node. The floor's rows and one per moment follow.
_TIME, _SPAN, _MEAN, _VARIANCE, _COVARIANCE, _HAZARD, _DRAG, _SHRINK = range(8)
_CUMULATIVE, _LOG_COVER, _LOG_VARIANCE, _MASS, _DISCOUNT, _ROOT, _SCORE, _DENSITY = range(8, 16)
_POWERS = 16
_ROWS = _POWERS + 8


class Terms(NamedTuple):
    """A value per loan. `cover` is what the collateral would recover today, per unit of balance."""

    cover: Floats
    maturity: Floats
    drift: Floats
    volatility: Floats
    initial: Floats
    alpha: Floats
    beta: Floats
    kappa: Floats
    sigma: Floats
    correlation: Floats


class _Loan(NamedTuple):
    cover: float
    maturity: float
    drift: float
    volatility: float
    initial: float
    alpha: float
    beta: float
    kappa: float
    sigma: float
    correlation: float


@kernel
def book_moments(terms: Terms, rate_times: Floats, rates: Floats, order: int, floored: bool) -> Floats:
    """Return a row per loan: its default probability, then E[Lᵏ] for k = 1 to `order`; NaN if it never resolves."""
    figures = np.zeros((terms.cover.size, order + 1))
    work, panel = np.zeros(_ROWS * _NODES), np.empty(order + 1)
    for i in range(terms.cover.size):
        loan = _Loan(
            terms.cover[i],
            terms.maturity[i],
            terms.drift[i],
            terms.volatility[i],
            terms.initial[i],
            terms.alpha[i],
            terms.beta[i],
            terms.kappa[i],
            terms.sigma[i],
            terms.correlation[i],
        )
        _integrate(loan, rate_times, rates, floored, work, panel, figures[i])
    return figures


@inline
def _integrate(
    loan: _Loan, rate_times: Floats, rates: Floats, floored: bool, work: Floats, panel: Floats, totals: Floats
) -> None:
    corner = _floor_corner(loan) if floored else 1.0
    start, width, node, halvings = 0.0, 1.0, 0, 0
    cumulative = drag = shrink = log_discount = 0.0
    while start < 1.0:
        next_rate = math.sqrt(rate_times[node] / loan.maturity) if node < rates.size - 1 else 2.0
        end = min(start + width, 1.0, next_rate, corner if corner > start else 1.0)
        _survivors(loan, start, end - start, work)
        _accumulate(work, _HAZARD, _CUMULATIVE)
        _accumulate(work, _DRAG, _LOG_COVER)
        _accumulate(work, _SHRINK, _LOG_VARIANCE)
        at_zero = log_discount + rates[node] * loan.maturity * start * start
        _weigh(loan, cumulative, drag, shrink, at_zero, rates[node], work)
        for n in range(totals.size):
            if floored and loan.cover > 0:
                _floored_power(n, work)
            else:
                _power(n, loan.cover > 0, work)
        _combine(totals.size - 1, work)

        hazard = _integral(work, _HAZARD)
        defaults = math.exp(-cumulative) * -math.expm1(-hazard)
        # The density's own integral is known, which also exposes mass that fell between the nodes.
        error = abs(_integral(work, _MASS) - defaults) + _roughness(work, _MASS)
        resolved = error <= _TOLERANCE * (totals[0] + defaults)
        panel[0] = defaults
        for k in range(1, totals.size):
            panel[k] = _integral(work, _POWERS + k)
            scale = max(totals[0] + defaults, abs(totals[k]) + abs(panel[k]))
            resolved &= _roughness(work, _POWERS + k) <= _TOLERANCE * scale
        if not resolved and end - start > _NARROWEST and totals[0] + defaults > 1e-200:
            width, halvings = (end - start) / 2, halvings + 1
            if halvings > _MOST_HALVINGS:
                totals[:] = np.nan
                return
            continue

        for k in range(totals.size):
            totals[k] += panel[k]
        cumulative += hazard
        drag += _integral(work, _DRAG)
        shrink += _integral(work, _SHRINK)
        log_discount -= rates[node] * loan.maturity * (end * end - start * start)
        node += end == next_rate
        start, width = end, max(2 * width, _NARROWEST)
    totals[0] = -math.expm1(-cumulative)


@inline
def _floor_corner(loan: _Loan) -> float:
    """Nearly riskless collateral crosses the balance at a known time. Return its u, or 1 if there is none."""
    growth = loan.drift - loan.volatility**2 / 2
    if loan.cover == 0 or growth == 0:
        return 1.0
    time = -math.log(loan.cover) / growth
    sharp = 0 < time < loan.maturity and loan.volatility < 0.05 * abs(growth) * math.sqrt(time)
    return math.sqrt(time / loan.maturity) if sharp else 1.0


@inline
def _survivors(loan: _Loan, start: float, width: float, work: Floats) -> None:
    """Fill in the survivors' mean and variance of x and its covariance with z, and the three rates they set."""
    kappa, variance_rate = loan.kappa, loan.sigma**2
    speed = math.sqrt(kappa * kappa + 2 * variance_rate)
    reversion_share = (kappa / speed) ** 2 if speed > 0 else 0.0
    for i in range(_NODES):
        u = start + width * _POSITIONS[i]
        time, span = loan.maturity * u * u, 2 * loan.maturity * u * width
        decay = exp(-speed * time)
        settled = time * mean_decay(speed * time, decay)
        spread = settled * (1 + decay)
        memory = spread + kappa * settled * settled
        scale = 1 / (1 + decay * decay + kappa * spread)
        pull = (kappa * (loan.alpha + loan.beta * time) + loan.beta) * memory
        lag = loan.beta * (kappa * settled * settled + reversion_share * (spread - 2 * decay * time))
        mean = (2 * decay * (loan.initial + loan.alpha) + pull - lag) * scale
        variance = variance_rate * spread * scale
        covariance = loan.correlation * loan.sigma * loan.volatility * memory * scale
        work[_TIME * _NODES + i], work[_SPAN * _NODES + i] = time, span
        work[_MEAN * _NODES + i], work[_VARIANCE * _NODES + i] = mean, variance
        work[_COVARIANCE * _NODES + i] = covariance
        work[_HAZARD * _NODES + i] = span * (mean * mean + variance)
        work[_DRAG * _NODES + i] = span * 2 * covariance * mean
        work[_SHRINK * _NODES + i] = span * 2 * covariance * covariance


@inline
def _weigh(
    loan: _Loan, cumulative: float, drag: float, shrink: float, log_discount: float, rate: float, work: Floats
) -> None:
    """Finish the law of the cover from the running integrals, and fill in survival and discounting."""
    log_cover = math.log(loan.cover) if loan.cover > 0 else 0.0
    growth = loan.drift - loan.volatility**2 / 2
    for i in range(_NODES):
        time = work[_TIME * _NODES + i]
        centre = log_cover + growth * time - drag - work[_LOG_COVER * _NODES + i]
        variance = abs(loan.volatility**2 * time - shrink - work[_LOG_VARIANCE * _NODES + i])
        root = math.sqrt(variance) + 1e-100
        total_hazard = abs(cumulative + work[_CUMULATIVE * _NODES + i])
        work[_LOG_COVER * _NODES + i], work[_LOG_VARIANCE * _NODES + i] = centre, variance
        work[_ROOT * _NODES + i], work[_SCORE * _NODES + i] = root, -centre / root
        work[_MASS * _NODES + i] = exp(-total_hazard) * work[_HAZARD * _NODES + i]
        work[_CUMULATIVE * _NODES + i] = total_hazard
    for i in range(_NODES):
        work[_DISCOUNT * _NODES + i] = exp(log_discount - rate * work[_TIME * _NODES + i])
        density = exp(-0.5 * work[_SCORE * _NODES + i] ** 2 - work[_CUMULATIVE * _NODES + i]) * _DENSITY_AT_ZERO
        work[_DENSITY * _NODES + i] = density if density > 1e-250 else 0.0


@inline
def _surviving_power(n: float, work: Floats, i: int) -> float:
    """E[Cⁿ] times survival. They share one exponential, because either alone can leave the range of a float."""
    growth = n * (work[_LOG_COVER * _NODES + i] + 0.5 * n * work[_LOG_VARIANCE * _NODES + i])
    return exp(growth - work[_CUMULATIVE * _NODES + i])


@inline
def _power(n: int, secured: bool, work: Floats) -> None:
    """Fill in E[x² Cⁿ] times survival, with C the cover at default."""
    present, row = 1.0 if secured or n == 0 else 0.0, work[(_POWERS + n) * _NODES :]
    for i in range(_NODES):
        mean = work[_MEAN * _NODES + i] + n * work[_COVARIANCE * _NODES + i]
        power = _surviving_power(n * present, work, i)
        row[i] = present * power * (mean * mean + work[_VARIANCE * _NODES + i])


@inline
def _floored_power(n: int, work: Floats) -> None:
    """Fill in E[x² Cⁿ; C < 1]. Because E[Cⁿ] φ(dₙ) = φ(d₀), the tail needs no large factor and keeps its digits."""
    row = work[(_POWERS + n) * _NODES :]
    for i in range(_NODES):
        root, density = work[_ROOT * _NODES + i], work[_DENSITY * _NODES + i]
        covariance = work[_COVARIANCE * _NODES + i]
        mean, score = work[_MEAN * _NODES + i] + n * covariance, work[_SCORE * _NODES + i] - n * root
        tail = density * mills_ratio(abs(score))
        power = _surviving_power(n, work, i)
        inside = power - tail if score > 0 else tail
        slope = covariance / root
        edge = density * slope * (2 * mean + slope * score)
        row[i] = inside * (mean * mean + work[_VARIANCE * _NODES + i]) - edge


@inline
def _combine(order: int, work: Floats) -> None:
    """Turn the rows for Cⁿ into the integrands of (1 - C)ᵏ by repeated differences, and weigh and discount them."""
    for lane in range(0, _NODES, LANES):
        weight = load(work, _SPAN * _NODES + lane)
        for k in range(1, order + 1):
            for n in range(order, k - 1, -1):
                at = (_POWERS + n) * _NODES + lane
                store(work, at, load(work, at - _NODES) - load(work, at))
        for k in range(1, order + 1):
            at = (_POWERS + k) * _NODES + lane
            weight = weight * load(work, _DISCOUNT * _NODES + lane)
            store(work, at, weight * load(work, at))


@inline
def _accumulate(work: Floats, source: int, target: int) -> None:
    """Integrate a row from the panel's start to each node."""
    first = second = third = broadcast(0.0)
    for i in range(_NODES):
        value = work[source * _NODES + i]
        first += value * load(_RUNNING, i * _NODES)
        second += value * load(_RUNNING, i * _NODES + LANES)
        third += value * load(_RUNNING, i * _NODES + 2 * LANES)
    store(work, target * _NODES, first)
    store(work, target * _NODES + LANES, second)
    store(work, target * _NODES + 2 * LANES, third)


@inline
def _project(work: Floats, row: int, weights: Floats, at: int) -> float:
    total = broadcast(0.0)
    for lane in range(0, _NODES, LANES):
        total += load(work, row * _NODES + lane) * load(weights, at + lane)
    return lane_sum(total)


@inline
def _integral(work: Floats, row: int) -> float:
    return _project(work, row, _WEIGHTS, 0)


@inline
def _roughness(work: Floats, row: int) -> float:
    return abs(_project(work, row, _LAST_COEFFICIENTS, 0)) + abs(_project(work, row, _LAST_COEFFICIENTS, _NODES))
