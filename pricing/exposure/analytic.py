"""The routes that need no paths: a normal value, a strip of swaptions, and a profile that is given."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pricing.exposure.adjustments import (
    Figures,
    Profiles,
    changes,
    incremental_figures,
    netting_figures,
    profile_figures,
    value_figures,
)
from pricing.exposure.bumps import deltas
from pricing.exposure.dates import TOLERANCE, first_after
from pricing.exposure.economy import Economy
from pricing.exposure.jamshidian import expected_positive
from pricing.exposure.measures import Terms
from pricing.exposure.rates import HullWhite
from pricing.exposure.setting import Setting
from pricing.exposure.trades import Flows
from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.quadrature import panel_rule

Method = Literal["swaption_strip", "normal_value"]
_SCORES = np.linspace(-4.5, 4.5, 73)
_QUANTILES = 4096


def figures_of_profiles(profiles: Profiles, terms: Terms) -> Figures:
    """The figures have a single row, since they have no error."""
    base = terms.parties.adjustments(profiles)
    figures = base | profile_figures(terms.parties.times, terms.horizon, profiles)
    figures["exposure_at_default"] = profiles.discounted_ee
    if terms.credit_bumps:
        figures["credit_risk"] = changes([bump.adjustments(profiles) for bump in terms.credit_bumps], base)
    return figures


def deterministic_profiles(positive: Floats, negative: Floats, factors: Floats) -> Profiles:
    return Profiles(*floats([positive, negative, factors * positive, factors * negative])[:, None])


def _normal_positive(means: Floats, deviations: Floats) -> Floats:
    scores = (means / np.maximum(deviations, 1e-100)).clip(-40, 40)
    return means * ndtr(scores) + deviations * np.exp(-(scores**2) / 2) / math.sqrt(math.tau)


class NormalValue(NamedTuple):
    """V(t) = value + drift × t + volatility × W(t), independent of rates."""

    value: float
    drift: float
    volatility: float

    def figures(self, discount: Curve, terms: Terms) -> Figures:
        times = terms.parties.times
        means, deviations = self._moments(times)
        sides = _normal_positive(means, deviations), _normal_positive(-means, deviations)
        figures = figures_of_profiles(deterministic_profiles(*sides, discount.factor(times)), terms)
        figures["pfe"] = np.maximum(means + deviations * ndtri(terms.pfe_level), 0.0)[None]
        # The exposure is smooth in the square root of time.
        roots, weights = panel_rule(np.linspace(0, 1, 129), 8)
        figures["continuous_epe"] = floats(
            _normal_positive(*self._moments(times[-1] * roots**2)) @ (2 * roots * weights)
        )
        return figures | value_figures(floats([[self.value]]), figures, by_trade=False)

    def _moments(self, times: Floats) -> tuple[Floats, Floats]:
        return self.value + self.drift * times, self.volatility * np.sqrt(times)


class _Lognormals(NamedTuple):
    """A date's value as a sum of lognormal terms, with their means under two measures.

    `loadings` has a row for each normal variable that the terms may be conditioned on.
    """

    means: Floats
    forward_means: Floats
    loadings: Floats


def _lognormals(model: HullWhite, flows: Flows) -> Callable[[float], _Lognormals]:
    maturities, amounts, _ = flows.as_bonds()
    coupons = flows.where(np.flatnonzero(flows.floating)[np.argsort(flows.fixings[flows.floating])])

    def on(time: float) -> _Lognormals:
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
        earlier, later = (
            (slopes * variances * decays).cumsum(),
            (slopes / decays)[::-1].cumsum()[::-1] - slopes / decays,
        )
        covariances = earlier / decays + (later + now_slope) * variances * decays
        with_linear = growths * covariances - loadings * (slopes @ (variances * decays) + now_slope * now)
        rows = [with_state / max(math.sqrt(now), 1e-100)]
        if count and (linear_variance := forward_means @ with_linear) > 1e-24 * (weights**2).sum():
            rows.append(with_linear / math.sqrt(linear_variance))
        return _Lognormals(means, forward_means, -floats(rows))

    return on


def _strip_row(terms: _Lognormals, level: float | None) -> tuple[float, float, float]:
    """Conditioning can only lower an option's value, so the variable that gives the highest is the best."""
    forward, best = max((expected_positive(terms.forward_means, row), k) for k, row in enumerate(terms.loadings))
    loadings = terms.loadings[best]
    if level is None:
        return 0.0, forward, 0.0
    scores = np.sort(np.append(_SCORES, ndtri([level, 1 - level])))
    values = np.exp(-np.outer(scores, loadings) - loadings**2 / 2) @ terms.means
    if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
        quantile = np.interp(ndtri([level, 1 - level]), scores, values).max()
    else:
        evenly = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        quantile = np.quantile(np.interp(evenly, scores, values), level, method="hazen")
    return expected_positive(terms.means, loadings), forward, quantile


def _normal_row(terms: _Lognormals, level: float | None) -> tuple[float, float, float]:
    means = floats([terms.means.sum(), terms.forward_means.sum()])
    deviations = np.abs([terms.means @ terms.loadings[-1], terms.forward_means @ terms.loadings[-1]])
    ee, forward = _normal_positive(means, deviations)
    return ee, forward, means[0] + deviations[0] * ndtri(level or 0.5)


def _profiles(
    method: Method, economy: Economy, flows: Flows, times: Floats, dates: range, level: float | None = None
) -> tuple[Profiles, Floats]:
    """Return the profiles and the PFE, with zeros outside `dates`. With no `level`, only discounted ones are wanted."""
    on, row = _lognormals(economy.base, flows), _strip_row if method == "swaption_strip" else _normal_row
    rows = np.zeros((times.size, 5))
    for date in dates:
        terms = on(times[date])
        rows[date] = *row(terms, level), terms.means.sum(), terms.forward_means.sum()
    ee, forward, pfe, mean, forward_mean = rows.T[:, None]
    factors = economy.base.discount.factor(times)
    negatives = np.maximum(ee - mean, 0.0), factors * np.maximum(forward - forward_mean, 0.0)
    return Profiles(ee, negatives[0], factors * forward, negatives[1]), np.maximum(pfe, 0.0)


def figures_of_swaps(method: Method, setting: Setting, dates: range) -> Figures:
    """Return the part of each figure that is due to some dates. The trades are linear, and in the base currency."""
    terms, economy, trades = setting.terms, setting.economy, setting.trade_sets[0]

    def adjustments(flows: Flows, market: Economy = economy) -> Figures:
        return terms.parties.adjustments(_profiles(method, market, flows, terms.parties.times, dates)[0])

    profiles, pfe = _profiles(method, economy, trades.flows, terms.parties.times, dates, terms.pfe_level)
    figures, base = figures_of_profiles(profiles, terms) | {"pfe": pfe}, terms.parties.adjustments(profiles)
    values = floats([np.bincount(trades.flows.trades, trades.flows.present_values(economy))])
    figures |= value_figures(values * (0 in dates), base, by_trade=terms.netting_benefit)
    if terms.netting_benefit:
        alone = [adjustments(trades.flows_of(number))["cva"] for number in trades.numbers]
        figures |= netting_figures(np.column_stack(alone), base["cva"])
    if setting.new_count:
        figures |= incremental_figures(adjustments(setting.all_trades.flows), base)
    if setting.deltas:
        figures |= deltas(economy, lambda bump: adjustments(trades.flows, bump.economy(economy)))
    return figures


def swaps_seconds(setting: Setting) -> float:
    flows, dates, economy = setting.all_trades.flows, setting.terms.parties.times.size, setting.economy
    runs = 2 + bool(setting.new_count) + setting.deltas * 2 * (len(economy.rates) + len(economy.assets))
    terms = np.unique(flows.payments).size / 2 + len(setting.all_trades.numbers)
    alone = setting.terms.netting_benefit * len(setting.all_trades.numbers)
    return dates * (runs * (3e-4 + 1e-6 * terms + 5e-9 * flows.trades.size) + 3e-4 * alone)
