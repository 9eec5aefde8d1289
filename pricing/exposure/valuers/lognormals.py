"""The value of flows in one currency on one date, as a sum of lognormal terms, and the exposure that it gives."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pricing.exposure.dates import TOLERANCE, first_after
from pricing.exposure.scenarios.jamshidian import expected_positive
from pricing.exposure.scenarios.rates import HullWhite
from pricing.exposure.valuers.trades import Flows
from pricing.numerics.arrays import Floats, floats

_SCORES, _FINE_SCORES = np.linspace(-4.5, 4.5, 73), np.linspace(-4.5, 4.5, 289)
_FINE_WEIGHTS = np.exp(-(_FINE_SCORES**2) / 2) / np.exp(-(_FINE_SCORES**2) / 2).sum()
_EVEN_SCORES, _FEW_EVEN_SCORES = (ndtri((np.arange(count) + 0.5) / count) for count in (4096, 512))


def normal_positive(means: Floats, deviations: Floats) -> Floats:
    scores = (means / np.maximum(deviations, 1e-100)).clip(-40, 40)
    return means * ndtr(scores) + deviations * np.exp(-(scores**2) / 2) / math.sqrt(math.tau)


class Lognormals(NamedTuple):
    """A date's value as a sum of lognormal terms, with their means under two measures.

    `loadings` has a row for each normal variable that the terms may be conditioned on, and `covariances` has
    each one's with the state.
    """

    means: Floats
    forward_means: Floats
    loadings: Floats
    covariances: Floats


class Cash(NamedTuple):
    """Amounts to add to a value, one at a time. Each has a mean under both measures, and a slope in the state."""

    means: Floats
    slopes: Floats


def lognormals(model: HullWhite, flows: Flows) -> Callable[[float], Lognormals]:
    maturities, amounts, *_ = flows.as_bonds()
    coupons = flows.where(np.flatnonzero(flows.floating)[np.argsort(flows.fixings[flows.floating])])

    def on(time: float) -> Lognormals:
        first = int(first_after(maturities, time))
        fixed = coupons.where((coupons.fixings <= time + TOLERANCE) & (coupons.payments > time + TOLERANCE))
        # A term is weight × exp(growth × state at its fixing - loading × state now). A bond has no growth.
        log_bonds, loadings = model.bonds(time, np.append(fixed.payments, maturities[first:]))
        log_fixed, growths = model.bonds(fixed.fixings, fixed.payments)
        count, bonds = growths.size, np.zeros(maturities.size - first)
        growths, fixings = np.append(growths, bonds), np.append(np.minimum(fixed.fixings, time), bonds + time)
        variances, decays, now = model.variance(fixings), model.decay(time - fixings), model.variance(time)
        with_state = growths * variances * decays - loadings * now
        log_means = log_bonds - np.append(log_fixed, bonds)
        log_means += (growths**2 * variances - 2 * growths * loadings * variances * decays + loadings**2 * now) / 2
        weights = np.append(fixed.amounts, amounts[first:])
        means = weights * np.exp(log_means + growths * model.mean(fixings) - loadings * model.mean(time))
        forward_means = weights * np.exp(log_means - growths * model.loading(time - fixings) * variances)

        # The value's linear part. Its covariance with each state is a pair of running sums, since states are Markov.
        slopes, now_slope = forward_means * growths, -forward_means @ loadings
        earlier = (slopes * variances * decays).cumsum()
        later = (slopes / decays)[::-1].cumsum()[::-1] - slopes / decays
        covariances = earlier / decays + (later + now_slope) * variances * decays
        state_with_linear = slopes @ (variances * decays) + now_slope * now
        rows = [np.append(with_state, now) / max(math.sqrt(now), 1e-100)]
        with_linear = growths * covariances - loadings * state_with_linear
        if count and (linear_variance := forward_means @ with_linear) > 1e-24 * (weights**2).sum():
            rows.append(np.append(with_linear, state_with_linear) / math.sqrt(linear_variance))
        return Lognormals(means, forward_means, -floats(rows)[:, :-1], floats(rows)[:, -1])

    return on


def strip_exposures(terms: Lognormals, cash: Cash, level: float | None) -> Floats:
    """Return the expected exposure under both measures, and the quantile, with each of `cash`. The first is zero.

    With no `level`, only the forward measure is wanted. Conditioning can only lower an option's value, so the variable
    that gives the highest is the best.
    """
    forward, best = max((expected_positive(terms.forward_means, row), k) for k, row in enumerate(terms.loadings))
    loadings, slopes = terms.loadings[best], cash.slopes[:, None] * terms.covariances[best]
    found = np.tile([[expected_positive(terms.means, loadings) if level else 0.0], [forward], [0.0]], slopes.size)
    if level is None and slopes.size == 1:
        return found
    tails = ndtri([level, 1 - level]) if level else np.empty(0)
    scores = np.sort(np.append(_SCORES, tails))
    weights = floats([terms.means, terms.forward_means]) * np.exp(-(loadings**2) / 2)
    values = weights @ np.exp(np.outer(-loadings, scores))
    found[2] = _quantile(scores, values[0], tails, level) if level else 0.0
    if slopes.size == 1:
        return found

    def with_cash(measure: int, at: Floats) -> Floats:
        return np.interp(at, scores, values[measure]) + cash.means[measure, :, None] + slopes * at

    # What the cash changes is small, so a coarser rule finds it.
    rank = int((level or 0.5) * _FEW_EVEN_SCORES.size)
    means = [np.maximum(with_cash(measure, _FINE_SCORES), 0.0) @ _FINE_WEIGHTS for measure in (0, 1)]
    coarse = floats([*means, np.partition(with_cash(0, _FEW_EVEN_SCORES), rank)[:, rank]])
    return found + coarse - coarse[:, :1]


def _quantile(scores: Floats, values: Floats, tails: Floats, level: float) -> float:
    if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
        return float(np.interp(tails, scores, values).max())
    return float(np.quantile(np.interp(_EVEN_SCORES, scores, values), level, method="hazen"))


def normal_exposures(terms: Lognormals, cash: Cash, level: float | None) -> Floats:
    """The same, if the value is normal."""
    both = floats([terms.means, terms.forward_means])
    means = both.sum(axis=1, keepdims=True) + cash.means
    deviations = np.abs((both @ terms.loadings[-1])[:, None] - cash.slopes * terms.covariances[-1])
    return np.vstack([normal_positive(means, deviations), means[0] + deviations[0] * ndtri(level or 0.5)])


def paid_by(model: HullWhite, flows: Flows, values: Floats) -> Callable[[Floats], Floats]:
    """Given each flow's value, return what is paid by any times: both means and the slope of `Cash`, valued today."""
    fixings = np.fmax(flows.fixings, 0.0)
    slopes = flows.floating * flows.amounts * model.discount.factor(fixings) * model.loading(flows.payments - fixings)
    drifts = slopes * model.mean(fixings)
    # A coupon is regressed on the state at its payment.
    slopes *= model.variance(fixings) * model.decay(flows.payments - fixings)
    slopes /= np.maximum(model.variance(flows.payments), 1e-200)
    order = np.argsort(flows.payments)
    totals = np.pad(floats([values + drifts, values, slopes])[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
    return lambda times: totals[:, first_after(flows.payments[order], times)]
