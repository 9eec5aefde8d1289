"""Firms stepped through time in plain numpy."""

import math
from collections.abc import Sequence

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.structural.firm import Firm


def stepped_paths(
    *, firms: Sequence[Firm], loadings: Floats, years: float, steps: int, paths: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return each name's time of first passage, or infinity, and its last ln(assets / barrier). A row is a path.

    Each name has its own bridge draw in each step, and a jump comes at the end of its step, so the error falls with
    the step. The firms that jump must share one rate.
    """
    start, trend, volatility, rate, mean = np.transpose(
        [(f.distance, f.trend, f.volatility, f.jump_rate, f.jump_mean) for f in firms]
    )
    span, shape = years / steps, (paths, len(firms))
    common, own = volatility * math.sqrt(span) * np.array([loadings, np.sqrt(1 - loadings**2)])
    opens, times = np.broadcast_to(start, shape), np.full(shape, np.inf)
    for step in range(steps):
        closes = (
            opens + (trend * span + common * random.standard_normal((paths, 1))) + own * random.standard_normal(shape)
        )
        # An exponential draw in place of a uniform one spares numpy an exp, and nearly half its time.
        touched = opens * closes <= volatility**2 * span / 2 * random.standard_exponential(shape)
        if rate.any():
            closes -= mean * random.standard_gamma(random.poisson(rate.max() * span, (paths, 1)))
            touched |= closes <= 0
        np.minimum(times, (step + 0.5) * span, out=times, where=touched)
        opens = closes
    return times, opens
