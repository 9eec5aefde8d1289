"""The probability that two firms both default, without simulation."""

import math

import numpy as np
from scipy.special import ive

from pricing.numerics.quadrature import panel_rule, unit_rule
from pricing.structural.firm import Firm, Model, default_probabilities

_REACH = 9.0  # In standard deviations.
_MOST_TERMS = 400
_CORRELATION_TOLERANCE = 1e-6


def joint_default_probability(
    *, first: Firm, second: Firm, correlation: float, model: Model, years: float
) -> float | None:
    """`correlation` is that of the diffusions. Return None where there is no formula, or it has too few digits."""
    p, q = (float(default_probabilities(firm=firm, model=model, years=years)[0]) for firm in (first, second))
    deviations = math.sqrt(p * (1 - p) * q * (1 - q))
    if deviations == 0 or (correlation == 0 and not (first.jumps and second.jumps)):
        return p * q
    if model == "merton":
        scores = first.distance_to_default(years), second.distance_to_default(years)
        joint = p * q + _normal_covariance(*scores, correlation)
    elif first.jumps or second.jumps or abs(correlation) == 1:
        return None
    else:
        survival, error = _survival_in_wedge(first, second, correlation, years)
        if not error <= _CORRELATION_TOLERANCE * deviations:
            return None
        joint = p + q - 1 + survival
    return min(max(joint, p + q - 1, 0.0), p, q)


def _normal_covariance(h: float, k: float, correlation: float) -> float:
    """Return Φ₂(h, k) - Φ(h)Φ(k), as the integral of the density over the correlation, which is cos(angle)."""
    k, least = math.copysign(1, correlation) * k, math.acos(abs(correlation))
    # The integrand turns sharply only near a correlation of 1, so the panels shrink towards it.
    angles, weights = panel_rule(least + (math.pi / 2 - least) * np.append(0, np.geomspace(1e-12, 1, 80)), 16)
    exponents = (h - k) ** 2 / (2 * np.sin(angles) ** 2) + h * k / (1 + np.cos(angles))
    return math.copysign(weights @ np.exp(-exponents), correlation) / (2 * math.pi)


def _survival_in_wedge(first: Firm, second: Firm, correlation: float, years: float) -> tuple[float, float]:
    """Return the probability that neither defaults, and a bound on its rounding error.

    Made independent, the two diffusions are one in a wedge of the plane, whose density is a series of Bessel
    functions. A point of the plane is a complex number here, and the unit of time is the maturity.
    """

    def point(one: float, other: float) -> complex:
        one, other = one / first.volatility, other / second.volatility
        return complex((one - correlation * other) / math.sqrt(1 - correlation**2), other)

    start = point(first.distance, second.distance) / math.sqrt(years)
    drift = point(first.trend, second.trend) * math.sqrt(years)
    opening, centre = math.acos(-correlation), start + drift
    inner, outer = max(abs(centre) - _REACH, 0.0), abs(centre) + _REACH
    terms = math.ceil((_REACH * math.sqrt(outer * abs(start)) + 20) * opening / math.pi)
    if terms > _MOST_TERMS:
        return math.nan, math.inf
    # Squaring the nodes smooths the fractional power of the radius at the wedge's tip.
    nodes, weights = unit_rule(96)
    radii, radial_weights = inner + (outer - inner) * nodes[:, None] ** 2, 2 * (outer - inner) * nodes * weights
    angles, angular_weights = panel_rule(np.linspace(0, opening, terms // 6 + 4), 16)
    orders, ends = np.arange(1, terms + 1) * math.pi / opening, radii * np.exp(1j * angles)
    exponents = (drift.conjugate() * (ends - start)).real - abs(drift) ** 2 / 2 - (radii - abs(start)) ** 2 / 2
    factors = 2 * radii / opening * np.exp(np.minimum(exponents, 100)) * (np.abs(ends - centre) < _REACH)
    bessels = ive(orders, radii * abs(start))
    series = (bessels * np.sin(orders * np.angle(start))) @ np.sin(np.outer(orders, angles))
    size = radial_weights @ (factors * bessels.sum(axis=1, keepdims=True)) @ angular_weights
    return float(radial_weights @ (factors * series) @ angular_weights), 1e-14 * (1 + float(size))
