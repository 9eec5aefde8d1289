"""A contract resolved into the periods that the leg formulas read."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pricing.errors import require
from pricing.market.grids import period_edges
from pricing.numerics.arrays import Floats

DefaultTiming = Literal["exact", "midpoint", "end"]

EXACT, MIDPOINT, END, CONTINUOUS = range(4)
_FORMULAS = {"exact": EXACT, "midpoint": MIDPOINT, "end": END}


class Schedule(NamedTuple):
    """Period i protects from `edges[i]` to `edges[i + 1]`, and pays its premium then."""

    edges: Floats
    formula: int
    accrual_on_default: bool


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """How a CDS in plain years pays. A `premium_frequency` of 0 is a continuous premium."""

    premium_frequency: int = 4
    default_timing: DefaultTiming = "exact"
    accrual_on_default: bool = True

    def __post_init__(self) -> None:
        require(self.premium_frequency >= 0, "cannot be negative", "premium_frequency")
        require(self.default_timing in _FORMULAS, f"must be one of {list(_FORMULAS)}", "default_timing")
        require(
            self.premium_frequency > 0 or self.default_timing == "exact",
            "a continuous premium has no periods, so its default timing must be exact",
            "default_timing",
        )

    def schedule(self, maturity: float) -> Schedule:
        edges = period_edges(maturity=maturity, per_year=max(self.premium_frequency, 1))
        if self.premium_frequency == 0:
            return Schedule(np.array([0.0, maturity]), CONTINUOUS, False)
        return Schedule(edges, _FORMULAS[self.default_timing], bool(self.accrual_on_default))
