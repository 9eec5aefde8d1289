"""Charts as plain data. A point that is null is left out, and so is a chart with no points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from app.formats.reports.wording import Unit

# `steps` holds each value since the point before, from zero. `falls` holds it until the point after.
# `curve` has no markers, and `points` no line.
Style = Literal["line", "curve", "dashed", "points", "steps", "falls", "stems"]


@dataclass(frozen=True)
class Axis:
    title: str
    unit: Unit
    log: bool = False
    from_zero: bool = True


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[Any]
    y: Sequence[Any]
    errors: Sequence[Any] = ()
    style: Style = "line"


@dataclass(frozen=True)
class Plot:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    note: str = ""


@dataclass(frozen=True)
class Bars:
    """Horizontal bars, which leave room for names. Each series has the same names as its `x`."""

    title: str
    axis: Axis
    series: Sequence[Series]
    note: str = ""


Chart = Plot | Bars
