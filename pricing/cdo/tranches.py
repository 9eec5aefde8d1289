"""The legs and the spreads of a strip of tranches on one pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing.cdo.capped import CappedSum
from pricing.cdo.lattice import COARSE_CELLS
from pricing.cdo.legs import exact_weights, midpoint_weights
from pricing.cdo.pool import Pool
from pricing.errors import require
from pricing.market.curves import Curve
from pricing.market.grids import period_edges
from pricing.numerics.arrays import Floats, floats

TrancheLegs = Literal["exact", "midpoint"]

MIN_WIDTH = 1e-4


@dataclass(frozen=True)
class Tranche:
    """The pool's losses between two fractions of its original notional."""

    attachment: float
    detachment: float

    def __post_init__(self) -> None:
        require(0 <= self.attachment < 1, "must be in [0, 1)", "attachment")
        require(self.detachment <= 1, "must be at most 1", "detachment")
        require(
            self.detachment - self.attachment > MIN_WIDTH * (1 - 1e-9),
            f"must be above the attachment, {self.attachment}, by at least {MIN_WIDTH}; got {self.detachment}",
            "detachment",
            code="bad_tranche",
        )


@dataclass(frozen=True)
class TrancheValue:
    """Per unit of the tranche's original width. `expected_loss` is at maturity."""

    protection_leg: float
    risky_annuity: float
    expected_loss: float

    @property
    def par_spread(self) -> float | None:
        """None for a tranche that is wiped out before it earns any premium."""
        return self.protection_leg / self.risky_annuity if self.risky_annuity > 1e-8 else None

    def upfront(self, coupon: float) -> float:
        return self.protection_leg - coupon * self.risky_annuity


class Strip:
    """Tranches that share a pool and a schedule, and so share one loss distribution.

    Recoveries retire the top of the structure. `values(sums())` prices the strip; the sums of disjoint slices of
    `times` add up to the same.
    """

    def __init__(
        self,
        *,
        pool: Pool,
        tranches: Sequence[Tranche],
        maturity: float,
        discount: Curve,
        premium_frequency: int = 4,
        legs: TrancheLegs = "exact",
        accrual_factor: float = 1.0,
        coarse_cells: int = COARSE_CELLS,
    ) -> None:
        require(len(tranches) > 0, "give at least one", "tranches")
        require(premium_frequency > 0, "must be positive", "premium_frequency")
        require(accrual_factor > 0, "must be positive", "accrual_factor")
        require(legs in ("exact", "midpoint"), "must be exact or midpoint", "legs")
        edges = period_edges(maturity=maturity, per_year=premium_frequency)
        if legs == "exact":
            self._weights = exact_weights(edges=edges, discount=discount, hazards=pool.hazards)
        else:
            self._weights = midpoint_weights(edges=edges, discount=discount)
        self._pool, self._accrual_factor, self.times = pool, accrual_factor, self._weights.times
        strikes = floats([(tranche.attachment, tranche.detachment) for tranche in tranches])
        self._widths = strikes[:, 1] - strikes[:, 0]
        # Recoveries that cannot reach a tranche leave both of its strikes out of the tree.
        self._lost, self._recovered = (
            CappedSum(amounts=amounts, loadings=pool.loadings, strikes=caps.ravel(), coarse_cells=coarse_cells)
            for amounts, caps in ((pool.losses, strikes), (pool.recoveries, 1 - strikes))
        )

    @property
    def exact_lattice(self) -> bool:
        return self._lost.exact and self._recovered.exact

    def cell_updates(self) -> float:
        """Bound the work of all dates by that of the last."""
        last = self._pool.default_probabilities(self.times[-1:])[0]
        return self.times.size * (self._lost.cell_updates(last) + self._recovered.cell_updates(last))

    def sums(self, part: slice = slice(None)) -> Floats:
        """Return what `times[part]` adds to protection, annuity and final loss, with a column per tranche."""
        times = self.times[part]
        probabilities = self._pool.default_probabilities(times)
        lost, recovered = self._lost.expected(probabilities), self._recovered.expected(probabilities)
        loss = np.clip((lost[:, 1::2] - lost[:, ::2]) / self._widths, 0.0, 1.0)
        outstanding = np.clip(1 - loss - (recovered[:, ::2] - recovered[:, 1::2]) / self._widths, 0.0, 1.0)
        final = loss[-1] * (times[-1] == self.times[-1])
        return floats([self._weights.protection[part] @ loss, self._weights.annuity[part] @ outstanding, final])

    def values(self, sums: Floats) -> list[TrancheValue]:
        return [
            TrancheValue(max(protection, 0.0), self._accrual_factor * (self._weights.certain + annuity), loss)
            for protection, annuity, loss in sums.T.tolist()
        ]

    def price(self) -> list[TrancheValue]:
        return self.values(self.sums())
