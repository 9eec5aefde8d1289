"""Payment dates in plain years."""

import math

import numpy as np

from pricing.errors import require
from pricing.numerics.arrays import Floats


def period_edges(*, maturity: float, per_year: int) -> Floats:
    """Return 0 and the end of each period. Periods count back from maturity, so a short one comes first.

    >>> period_edges(maturity=1.25, per_year=2).tolist()
    [0.0, 0.25, 0.75, 1.25]
    """
    require(0 < maturity < math.inf, f"must be positive, got {maturity}", "maturity")
    # A maturity typed as 0.0833334 has one month, not a month and a few seconds.
    count = max(1, math.ceil(maturity * per_year - 1e-5))
    edges = maturity - np.arange(count, -1.0, -1.0) / per_year
    edges[0] = 0.0
    return edges
