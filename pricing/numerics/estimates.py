"""Functions of a simulated figure, with the standard errors that follow."""

import math

from pricing.numerics.sampling import Estimate

# A standard error that rests on fewer events than this is itself rough.
FEW_EVENTS = 20


def scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(factor * estimate.value, abs(factor) * estimate.standard_error)


def standard_deviation(variance: Estimate) -> Estimate:
    """
    >>> standard_deviation(Estimate(4.0, 1.0))
    Estimate(value=2.0, standard_error=0.25)
    """
    deviation = math.sqrt(max(variance.value, 0.0))
    return Estimate(deviation, variance.standard_error / (2 * deviation) if deviation else 0.0)
