"""The names behind a CDO."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pricing.errors import require
from pricing.market.curves import Credit, CurveSet
from pricing.numerics.arrays import Floats, floats

# The quadrature's nodes grow without bound as a loading nears 1.
MAX_LOADING = 0.999999


class Pool:
    """Names with their own notional, curve, recovery and loading on the common factor.

    Two names have the correlation that is the product of their loadings. `losses` and `recoveries` are what
    each default costs and returns, as fractions of the pool.
    """

    def __init__(self, *, notionals: ArrayLike, credits: Sequence[Credit], loadings: ArrayLike) -> None:
        notionals = floats(notionals)
        require(0 < len(credits) == notionals.size, "give one credit for each notional", "credits")
        require((notionals > 0).all() and np.isfinite(notionals.sum()), "must be positive", "notionals")
        self.loadings = floats(np.broadcast_to(floats(loadings), notionals.shape))
        require(((self.loadings >= 0) & (self.loadings <= 1)).all(), "must be in [0, 1]", "loadings")
        require(
            self.loadings.max() <= MAX_LOADING or self.loadings.min() == 1,
            f"a loading must be at most {MAX_LOADING}, unless every name's is exactly 1",
            "loadings",
            int(self.loadings.argmax()),
        )
        shares, recovery = notionals / notionals.sum(), floats([credit.recovery for credit in credits])
        self.losses, self.recoveries = shares * (1 - recovery), shares * recovery
        self.hazards = CurveSet.of([credit.hazard for credit in credits])

    def default_probabilities(self, times: Floats) -> Floats:
        """The shape is (times, names)."""
        return -np.expm1(-self.hazards.integrals(times))
