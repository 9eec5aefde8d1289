"""What the report is made of, and how each check gets its verdict."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

Verdict = Literal["agrees", "differs", "fails"]


@dataclass(frozen=True)
class Figure:
    value: float
    standard_error: float = 0.0

    @classmethod
    def of(cls, found: "Found") -> "Figure":
        """Take a plain number, or a result's estimate."""
        if isinstance(found, Mapping):
            return cls(found["value"], found["standard_error"])
        return found if isinstance(found, Figure) else cls(float(found))

    def __sub__(self, other: "Figure") -> "Figure":
        """The errors are taken as independent, here and in a ratio. On common paths that is cautious."""
        return Figure(self.value - other.value, math.hypot(self.standard_error, other.standard_error))

    def __truediv__(self, other: "Figure") -> "Figure":
        ratio = self.value / other.value
        return Figure(ratio, math.hypot(self.standard_error, ratio * other.standard_error) / abs(other.value))

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}}" + (f" ± {brief(self.standard_error)}" if self.standard_error else "")


Found = float | Figure | Mapping[str, float]


def brief(amount: float) -> str:
    """Two significant digits, or a whole number."""
    return f"{amount:,.0f}" if abs(amount) >= 10 else f"{amount:.2g}".replace("e-0", "e-")


@dataclass(frozen=True)
class Difference:
    """A gap that is known. `cause` is a phrase for the summary, which says so if the cause has not been shown."""

    title: str
    cause: str
    account: str


@dataclass(frozen=True)
class Tolerance:
    absolute: float = 0.0
    relative: float = 0.0
    standard_errors: float = 0.0


SAMPLING = Tolerance(standard_errors=4)


@dataclass(frozen=True)
class Comparison:
    label: str
    theirs: Figure
    ours: Figure
    tolerance: float
    known: Difference | None = None
    known_gaps: tuple[float, float] = (0.0, 0.0)

    @property
    def gap(self) -> float:
        return self.ours.value - self.theirs.value

    @property
    def verdict(self) -> Verdict:
        if abs(self.gap) <= self.tolerance:
            return "agrees"
        return "differs" if self.known and self.known_gaps[0] <= self.gap <= self.known_gaps[1] else "fails"

    def allowing(self, known: Difference, low: float, high: float) -> Self:
        """A known difference excuses only the gaps from `low` to `high`, so that a new fault cannot hide behind it."""
        return replace(self, known=known, known_gaps=(low, high))


def compare(label: str, theirs: Found, ours: Found, tolerance: Tolerance) -> Comparison:
    theirs, ours = Figure.of(theirs), Figure.of(ours)
    noise = tolerance.standard_errors * (ours - theirs).standard_error
    return Comparison(label, theirs, ours, tolerance.absolute + tolerance.relative * abs(theirs.value) + noise)


def worst(label: str, theirs: Iterable[Found], ours: Iterable[Found], tolerance: Tolerance) -> Comparison:
    """Stand for many comparisons by the one that uses most of its tolerance."""
    each = [compare(label, *pair, tolerance) for pair in zip(theirs, ours, strict=True)]
    found = max(each, key=lambda one: (one.verdict == "fails", abs(one.gap) / one.tolerance))
    return replace(found, label=f"{label}, worst of {len(each)}")


@dataclass(frozen=True)
class Finding:
    """A conclusion that a source states in words."""

    claim: str
    evidence: str
    holds: bool
    known: Difference | None = None

    @property
    def verdict(self) -> Verdict:
        return "agrees" if self.holds else "differs" if self.known else "fails"


@dataclass(frozen=True)
class Comparisons:
    """`method` says where their figures come from, and why the tolerance is what it is."""

    title: str
    method: str
    theirs: str
    checks: Sequence[Comparison]
    number_format: str = ",.6g"


@dataclass(frozen=True)
class Findings:
    title: str
    checks: Sequence[Finding]


@dataclass(frozen=True)
class Exhibit:
    """Our figures, where there is nothing to set them beside."""

    title: str
    method: str
    heading: Sequence[str]
    rows: Sequence[Sequence[str]]


Table = Comparisons | Findings | Exhibit


@dataclass(frozen=True, kw_only=True)
class Part:
    title: str
    source: str
    # In a few words: printed, run live or recorded.
    origin: str
    tables: Sequence[Table]
    # What the source shows and this report does not, each with its reason.
    left_out: Sequence[str] = ()

    @property
    def checks(self) -> list[Comparison | Finding]:
        return [check for table in self.tables if not isinstance(table, Exhibit) for check in table.checks]

    def count(self, verdict: Verdict) -> int:
        return sum(check.verdict == verdict for check in self.checks)
