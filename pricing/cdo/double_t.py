"""Hull and White's double-t copula, whose factor and residuals are Student variables of unit variance."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import stdtrit

from pricing.cdo.copulas import Demand, FactorCopula
from pricing.cdo.nodes import Nodes, heavy_tailed_nodes
from pricing.cdo.scenarios import NO_SLOPES, Scenarios, batches
from pricing.cdo.student import SymmetricLaw, student_density, student_reach, table_points
from pricing.numerics.arrays import Floats, Integers, floats

_student = lru_cache(maxsize=8)(SymmetricLaw.student)


class DoubleT(FactorCopula):
    """The sum of two Student variables is not one, so each distinct loading gets a table of its own."""

    def __init__(self, *, loadings: Floats, factor_degrees: float, residual_degrees: float) -> None:
        self.loadings, self._factor_degrees, self._residual_degrees = loadings, factor_degrees, residual_degrees
        self._factor_scales = loadings * math.sqrt(1 - 2 / factor_degrees)
        self._residual_scales = np.sqrt((1 - loadings**2) * (1 - 2 / residual_degrees))
        self._slopes = self._factor_scales / self._residual_scales
        _, self._examples, self._kinds = np.unique(loadings, return_index=True, return_inverse=True)

    def quantile(self, probabilities: Floats) -> Floats:
        thresholds = np.empty_like(probabilities)
        for kind, law in enumerate(self._laws):
            thresholds[..., self._kinds == kind] = law.quantile(probabilities[..., self._kinds == kind])
        return thresholds

    def cdf(self, latent: Floats, names: Integers) -> Floats:
        probabilities, kinds = np.empty_like(latent), self._kinds[names]
        order = kinds.argsort(kind="stable")
        for law, own in zip(self._laws, np.split(order, np.bincount(kinds).cumsum()), strict=False):
            probabilities[own] = law.cdf(latent[own])
        return probabilities

    def scenarios(self, probabilities: Floats, demand: Demand) -> Iterator[Scenarios]:
        thresholds, residual = self.quantile(probabilities), _student(self._residual_degrees)
        offsets, densities = thresholds / self._residual_scales, np.empty_like(thresholds)
        for kind, law in enumerate(self._laws if demand.slopes else ()):
            densities[:, self._kinds == kind] = law.density(thresholds[:, self._kinds == kind])
        factors, weights, rows = self._nodes(offsets, self._slopes, demand.fineness)
        for part in batches(rows.size, 8 * self.loadings.size):
            scores = offsets[rows[part], :, None] - self._slopes[:, None] * factors[part, None, :]
            slopes = NO_SLOPES
            if demand.slopes:
                slopes = residual.density(scores) / (self._residual_scales * densities[rows[part]])[:, :, None]
                slopes *= weights[part, None, :]
            yield Scenarios(rows[part], weights[part], residual.cdf(scores), slopes)

    def groups(self, probabilities: Floats, demand: Demand) -> float:
        # The heavier of the two laws is near enough, and needs no table.
        degrees = min(self._factor_degrees, self._residual_degrees)
        thresholds = stdtrit(degrees, np.clip(probabilities, 1e-20, 1 - 1e-16)) * math.sqrt(1 - 2 / degrees)
        sampled = slice(None, None, math.ceil(probabilities.size / 200))
        offsets, slopes = floats((thresholds / self._residual_scales)[None, sampled]), floats(self._slopes[sampled])
        return self._nodes(offsets, slopes, demand.fineness).rows.size * math.sqrt(probabilities.size / slopes.size)

    def sample(self, uniforms: Floats, random: np.random.Generator) -> Floats:
        latent = random.standard_t(self._residual_degrees, (uniforms.shape[1], self.loadings.size))
        latent *= self._residual_scales
        return latent + stdtrit(self._factor_degrees, uniforms[0])[:, None] * self._factor_scales

    def seconds_per_path(self, names: int, defaults: float) -> float:
        return 1e-6 + 5e-8 * names + 1e-7 * defaults + 2e-10 * names * self._examples.size

    @property
    def seconds_per_name(self) -> float:
        return 4e-7

    @property
    def setup_seconds(self) -> float:
        return 0.015 * self._examples.size

    @cached_property
    def _laws(self) -> list[SymmetricLaw]:
        return [self._law(name) for name in self._examples]

    def _law(self, name: int) -> SymmetricLaw:
        scale, slope, residual = self._residual_scales[name], self._slopes[name], _student(self._residual_degrees)
        reach = scale * max(slope * student_reach(self._factor_degrees), student_reach(self._residual_degrees))
        points = table_points(reach)
        factors, weights, rows = self._nodes(floats(points[:, None] / scale), floats(slope), 1.0)
        scores = points[rows, None] / scale - slope * factors
        return SymmetricLaw.through(
            points=points,
            probabilities=floats(np.bincount(rows, (weights * residual.cdf(scores)).sum(axis=1))),
            densities=np.bincount(rows, (weights * residual.density(scores)).sum(axis=1)) / scale,
        )

    def _nodes(self, offsets: Floats, slopes: Floats, fineness: float) -> Nodes:
        reach = student_reach(self._factor_degrees, 1e-15)
        nodes = heavy_tailed_nodes(offsets=offsets, slopes=slopes, reach=reach, fineness=fineness)
        weights = nodes.weights * student_density(nodes.factors, self._factor_degrees)
        return nodes._replace(weights=weights / np.bincount(nodes.rows, weights.sum(axis=1))[nodes.rows, None])
