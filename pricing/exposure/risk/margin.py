"""A dynamic initial margin run backwards, through each of the valuations that found it."""

from typing import cast

import numpy as np

from pricing.exposure.netting.margin import DynamicMargin, matched, power_sums
from pricing.exposure.pools import ValueWeights
from pricing.exposure.scenarios.adjoints import Parameter, PathAdjoints
from pricing.exposure.valuers.trades import Differentiable
from pricing.market.dates import DAYS_A_YEAR
from pricing.numerics.arrays import Floats

# Where the spread has less of a move's variance than this, it is mostly rounding.
_LEAST_SHARE = 1e-6


class MarginAdjoints:
    """`states` are those of the paths that were drawn, at the calls."""

    def __init__(self, margin: DynamicMargin, states: Floats, adjoints: PathAdjoints) -> None:
        self._margin, self._drawn, self._states = margin, adjoints, states[margin.probes.sources]
        self._adjoints = adjoints._replace(states=np.zeros(self._states.shape))
        self._by_level = np.zeros(margin.slope.shape)

    def add(self, by_received: Floats, by_posted: Floats) -> None:
        """Take the derivatives by the margin on each side, at each call on each path."""
        margin, by_spread, by_bend = self._margin, np.zeros(by_posted.shape), np.zeros(by_posted.shape)
        for side, weights in ((1, by_received), (-1, by_posted)):
            quantile, of_spread, of_bend = margin.quantile(side)
            by_spread += weights * (quantile > 0) * of_spread
            by_bend += weights * (quantile > 0) * of_bend
        if len(margin.factors) > 1:
            by_slopes, by_curvatures, by_steps = self._through_direction(by_spread, by_bend)
        else:
            by_slopes, by_curvatures = (by_spread * np.sign(margin.slope))[:, None], by_bend[:, None]
            by_steps = np.zeros(margin.slopes.shape)
        times = margin.probes.valuations.times
        for place, factor in enumerate(margin.factors.tolist()):
            own, steps = slice(place, place + 1), margin.steps[:, place, 0]
            by_steps[:, own] += self._through_move(
                margin.steps[:, own], own, by_slopes[:, place], by_curvatures[:, place]
            )
            by_variance = self._adjoints.sums(by_steps[:, place]) * margin.reach**2 / np.where(steps, 2 * steps, np.inf)
            ends = times + margin.terms.horizon_days / DAYS_A_YEAR
            self._adjoints.model.add_variances_to_come(factor, times, ends, by_variance)
        self._add_values(self._by_level)
        for source, found in zip(margin.probes.sources, self._adjoints.states, strict=True):
            self._drawn.states[source] += found

    def _through_direction(self, by_spread: Floats, by_bend: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the derivatives by each factor's slope, curvature and step."""
        margin, model = self._margin, self._adjoints.model
        slopes, curvatures = margin.slopes, margin.curvatures
        by_moments = _through_matching(margin.slope, margin.bend, *power_sums(curvatures), by_spread, by_bend)
        by_curvatures = curvatures * (2 * by_moments[2][:, None] + 3 * curvatures * by_moments[3][:, None])

        by_direction = self._through_move(margin.direction, slice(None), *by_moments[:2])
        correlation = model.economy.correlation[np.ix_(margin.factors, margin.factors)]
        pulls = correlation @ slopes
        inverse = 1 / np.sqrt(np.einsum("vfp,vfp->vp", pulls, slopes).clip(1e-100))[:, None]
        by_pulls = by_direction * margin.steps * inverse
        by_variance = -(by_pulls * pulls).sum(axis=1, keepdims=True) * inverse**2 / 2
        by_pair = model[Parameter("correlation")].reshape(-1, *model.economy.correlation.shape)
        products = np.einsum("vip,vjp->ijp", by_pulls + by_variance * slopes, slopes)
        sums = np.add.reduceat(products, self._adjoints.edges[:-1], axis=2)
        by_pair[:, margin.factors[:, None], margin.factors] += np.moveaxis(sums, 2, 0)
        return correlation @ by_pulls + 2 * by_variance * pulls, by_curvatures, by_direction * pulls * inverse

    def _through_move(self, moves: Floats, places: slice, by_slope: Floats, by_curvature: Floats) -> Floats:
        """Return the derivatives by the `moves` of some factors, both ways, that gave a slope and a curvature."""
        margin, found = self._margin, self._adjoints.states
        cells, of_both = np.ix_(margin.probes.rows, margin.factors[places]), by_curvature / (2 * margin.reach**2)
        self._by_level -= 2 * of_both
        marks = [found[cells]]
        for sign in (1, -1):
            with margin.moved(self._states, sign * moves, places):
                self._add_values(of_both + sign * by_slope / (2 * margin.reach))
            marks.append(found[cells])
        return 2 * marks[1] - marks[0] - marks[2]

    def _add_values(self, weights: Floats) -> None:
        for valuer in self._margin.sets[0].valuers(0):
            cast(Differentiable, valuer).add_adjoints(self._states, ValueWeights.undelayed(weights), self._adjoints)


def _through_matching(
    slope: Floats, curvature: Floats, squares: Floats, cubes: Floats, by_spread: Floats, by_bend: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the derivatives by each argument of `matched`, whose a and b solve a² + 2b² = V and 6Vb - 4b³ = T.

    In a hedged set they are large and cancel, so differences would not do.
    """
    spread, bend = matched(slope, curvature, squares, cubes)
    square = curvature**2
    across, skew_across = (squares - square).clip(0), cubes - square * curvature
    moves = spread + np.abs(bend) > 1e-50
    has_spread = moves & (spread**2 > _LEAST_SHARE * 2 * bend**2)
    inverse = has_spread / np.where(has_spread, spread, 1.0)
    by_third = (by_bend - 2 * bend * inverse * by_spread) * inverse**2 / 6
    of_bend_alone = by_bend / np.where(moves & ~has_spread, 4 * bend, np.inf)
    by_variance = np.where(has_spread, by_spread * inverse / 2 - 6 * bend * by_third, of_bend_alone)
    is_capped = np.abs(skew_across) >= across * np.sqrt(across)
    by_cubes = 8 * by_third * ~is_capped
    by_squares = (2 * by_variance + 12 * by_third * is_capped * np.sign(skew_across) * np.sqrt(across)) * (across > 0)
    by_curvature = curvature * (4 * by_variance - 2 * by_squares - 3 * curvature * by_cubes)
    by_curvature += (6 * slope**2 + 24 * square) * by_third
    return slope * (2 * by_variance + 12 * curvature * by_third), by_curvature, by_squares, by_cubes
