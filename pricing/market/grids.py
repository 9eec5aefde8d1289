"""Payment dates in plain years."""

import math

import numpy as np

from pricing.errors import require
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel


def period_edges(*, maturity: float, per_year: int) -> Floats:
    """Return 0 and the end of each period. Periods count back from maturity, so a short one comes first.

    >>> period_edges(maturity=1.25, per_year=2).tolist()
    [0.0, 0.25, 0.75, 1.25]
    """
    require(0 < maturity < math.inf, f"must be positive, got {maturity}", "maturity")
    count = period_count(float(maturity), per_year)
    edges = maturity - np.arange(count, -1.0, -1.0) / per_year
    edges[0] = 0.0
    return edges


@kernel
def period_count(length: float, per_year: int) -> int:
    # A length typed as 0.0833334 has one month, not a month and a few seconds.
    return max(1, math.ceil(length * per_year - 1e-5))
