"""The dates on which trades are valued, and those on which the market is simulated."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.numerics.arrays import Floats, Integers, floats, integers

# Times this close are one date. A flow on a date is already paid, and a fixing on it already known.
TOLERANCE = 1e-9
JUST_BEFORE = 3 * TOLERANCE
# A date this soon after another is a copy of it, whose states can be moved without moving the past.
PROBE_STEP = 10 * TOLERANCE


class Valuations(NamedTuple):
    """Times that do not decrease. Flows up to each `paid_until` are gone; any others due by then stay at face value."""

    times: Floats
    paid_until: Floats

    @classmethod
    def at(cls, times: ArrayLike) -> "Valuations":
        return cls(floats(times), floats(times))

    def withholding(self, payments: Floats) -> np.ndarray:
        """Whether each valuation still holds any of these payments that has fallen due."""
        due = np.sort(payments)
        return first_after(due, self.paid_until) < first_after(due, self.times)


class Delays(NamedTuple):
    """Valuations with the market as it stands, and with the payments that are made by a little earlier or later.

    `years` has a row for each of `valuations`, and a column for each run of paths between two `edges`.
    """

    valuations: Integers
    years: Floats
    edges: Integers

    @classmethod
    def none(cls, paths: int) -> "Delays":
        return cls(integers([]), np.empty((0, 1)), integers([0, paths]))

    def renumbered(self, by: int) -> "Delays":
        """For a list of valuations that starts earlier or later. A number below zero is then skipped."""
        return self._replace(valuations=self.valuations + by)

    def only(self, rows: Integers | slice) -> "Delays":
        return Delays(self.valuations[rows], self.years[rows], self.edges)


def merged(*times: ArrayLike) -> Floats:
    """Return today and each distinct time, in order."""
    ordered = np.sort(np.concatenate([[0.0], *times]))
    return ordered[np.concatenate([[True], ordered[1:] - ordered[:-1] > TOLERANCE])]


def first_from(dates: Floats, times: ArrayLike) -> Integers:
    """Index the first date on or after each time."""
    return dates.searchsorted(np.subtract(times, TOLERANCE))


def first_after(dates: Floats, times: ArrayLike) -> Integers:
    return dates.searchsorted(np.add(times, TOLERANCE), side="right")


def runs(sizes: Integers) -> tuple[Integers, Integers]:
    """Lay runs of these sizes end to end. Return the run of each place, and its position in that run."""
    owners = np.repeat(np.arange(sizes.size), sizes)
    return owners, np.arange(owners.size) - (sizes.cumsum() - sizes)[owners]
