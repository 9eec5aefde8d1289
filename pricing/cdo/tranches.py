"""The legs and the spreads of a strip of tranches on one pool."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.cdo.adjoint import summed_over_time
from pricing.cdo.capped import CappedSum, Numerics
from pricing.cdo.copulas import FactorCopula
from pricing.cdo.legs import LegWeights
from pricing.cdo.pool import Pool
from pricing.errors import require
from pricing.numerics.arrays import Floats, floats

MIN_WIDTH = 1e-4
LOST, RETIRED = range(2)
LEAST_ANNUITY = 1e-8


@dataclass(frozen=True)
class Tranche:
    """The pool's losses between two fractions of its original notional."""

    attachment: float
    detachment: float

    def __post_init__(self) -> None:
        require(0 <= self.attachment < 1, "must be in [0, 1)", "attachment")
        require(self.detachment <= 1, "must be at most 1", "detachment")
        if self.detachment - self.attachment < MIN_WIDTH * (1 - 1e-9):
            detail = f"must be above the attachment, {self.attachment}, by at least {MIN_WIDTH}; got {self.detachment}"
            require(False, detail, "detachment", code="bad_tranche")

    def outstanding(self, pool: Pool) -> float:
        """The share of its width that settled losses and recoveries have left."""
        left = min(self.detachment, 1 - pool.recovered) - max(self.attachment, pool.lost)
        return left / (self.detachment - self.attachment) if left > 1e-12 else 0.0


class TrancheValue(NamedTuple):
    """Per unit of the tranche's original width. `expected_loss` is from now to maturity."""

    protection_leg: float
    risky_annuity: float
    expected_loss: float

    @property
    def par_spread(self) -> float | None:
        """None for a tranche that is wiped out before it earns any premium."""
        return self.protection_leg / self.risky_annuity if self.risky_annuity > LEAST_ANNUITY else None

    def upfront(self, coupon: float) -> float:
        return self.protection_leg - coupon * self.risky_annuity


class Term(NamedTuple):
    """One capped sum's part in a profile. `to_tranches` takes its figures by strike to figures by tranche."""

    kind: int
    layer: int
    capped: CappedSum
    to_tranches: Floats


class Strip:
    """Tranches that share a pool and a schedule. Losses eat the structure from below, and recoveries from above.

    Methods take a copula for each layer: one for all of `strikes` or, `by_strike`, one for each. A profile holds the
    expected notional that is `LOST` and `RETIRED`, by kind, time and tranche.
    """

    def __init__(
        self, *, pool: Pool, tranches: Sequence[Tranche], legs: LegWeights, numerics: Numerics, by_strike: bool = False
    ) -> None:
        require(len(tranches) > 0, "give at least one", "tranches")
        self.pool, self.tranches, self.legs, self.by_strike = pool, tranches, legs, by_strike
        self.outstanding = floats([tranche.outstanding(pool) for tranche in tranches])
        self.strikes = sorted({strike for tranche in tranches for strike in (tranche.attachment, tranche.detachment)})
        rows = {strike: row for row, strike in enumerate(self.strikes)}
        differences = np.zeros((len(rows), len(tranches)))
        for column, tranche in enumerate(tranches):
            if self.outstanding[column]:
                scale = 1 / (tranche.detachment - tranche.attachment)
                differences[rows[tranche.attachment], column] = -scale
                differences[rows[tranche.detachment], column] = scale
        parts = [slice(row, row + 1) for row in rows.values()] if by_strike else [slice(None)]
        self.terms = [
            term
            for layer, part in enumerate(parts)
            for term in self._terms_of(layer, floats(self.strikes[part]), differences[part], numerics)
        ]

    @property
    def exact_lattice(self) -> bool:
        return all(term.capped.exact for term in self.terms)

    def profile(self, copulas: Sequence[FactorCopula], part: slice = slice(None)) -> Floats:
        probabilities = self.pool.default_probabilities(self.legs.times[part])
        profile = np.zeros((2, len(probabilities), len(self.tranches)))
        for kind, layer, capped, to_tranches in self.terms:
            profile[kind] += capped.expected(copulas[layer], probabilities) @ to_tranches
        return profile

    def sensitivities(
        self, copulas: Sequence[FactorCopula], part: slice, *, moves: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return the profile, and sums over time of how it changes, by kind, change, sum, tranche and name.

        The changes are each of the `moves` in default probability, by move, time and name, and last a sure default.
        `weights` are by sum and time.
        """
        probabilities = self.pool.default_probabilities(self.legs.times[part])
        profile = np.zeros((2, len(probabilities), len(self.tranches)))
        sums = np.zeros((2, len(moves) + 1, len(weights), len(self.tranches), self.pool.size))
        for kind, layer, capped, to_tranches in self.terms:
            expected, figures = capped.sensitivities(copulas[layer], probabilities)
            profile[kind] += expected @ to_tranches
            sums[kind] += to_tranches.T @ summed_over_time(figures, moves, weights)
        return profile, sums

    def at_first_default(self) -> Floats:
        """Return what one name's default today takes from the tranches, by kind, name and tranche."""
        taken = np.zeros((2, self.pool.size, len(self.tranches)))
        for kind, _, capped, to_tranches in self.terms:
            taken[kind] += capped.at_first_default() @ to_tranches
        return taken

    def values(self, profile: Floats) -> list[TrancheValue]:
        lost, left = profile[LOST], self.outstanding - profile[LOST] - profile[RETIRED]
        if not self.by_strike:  # Only rounding can pass these bounds, unless correlations differ by strike.
            lost, left = np.minimum(np.maximum(lost, 0.0), self.outstanding), np.maximum(left, 0.0)
        protection, annuity = self.legs.protection @ lost, self.legs.today * self.outstanding + self.legs.annuity @ left
        protection = protection if self.by_strike else np.maximum(protection, 0.0)
        return list(map(TrancheValue, protection.tolist(), annuity.tolist(), lost[-1].tolist()))

    def price(self, copulas: Sequence[FactorCopula]) -> list[TrancheValue]:
        return self.values(self.profile(copulas))

    def _terms_of(self, layer: int, strikes: Floats, differences: Floats, numerics: Numerics) -> Iterator[Term]:
        pool = self.pool
        lost = CappedSum(amounts=pool.losses, strikes=np.maximum(strikes - pool.lost, 0.0), numerics=numerics)
        yield Term(LOST, layer, lost, differences)
        if 1 - self.strikes[-1] - pool.recovered < pool.recoveries.most:
            mirrored = np.maximum(1 - strikes[::-1] - pool.recovered, 0.0)  # Recoveries count from the top.
            recovered = CappedSum(amounts=pool.recoveries, strikes=mirrored, numerics=numerics)
            yield Term(RETIRED, layer, recovered, -differences[::-1])
