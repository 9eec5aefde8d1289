"""Charts that several families draw."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from app.formats.reports.charts import Axis, Bars, Plot, Series, Style
from app.formats.reports.findings import RANKED_ROWS, Findings, Rows
from app.formats.reports.wording import PLAIN, PROBABILITY, label

YEARS = Axis("Years", PLAIN)
EXCEEDANCE = Axis("Probability of a greater loss", PROBABILITY, log=True)
Item = TypeVar("Item")


def over_time(title: str, rows: Rows, column: str, axis: str = "", style: Style = "line") -> Plot:
    return Plot(title, YEARS, rows.axis(column, axis), [rows.series("years", column, style=style)])


def bars(title: str, rows: Rows, names: Sequence[str], *columns: str, axis: str = "", note: str = "") -> Bars:
    """A bar for each of the first rows."""
    shown = slice(RANKED_ROWS)
    series = [Series(label(name), names[shown], rows[name][shown], rows.errors(name)[shown]) for name in columns]
    note += f" The first {RANKED_ROWS} of {rows.count:,}." * (len(names) > RANKED_ROWS)
    unit_column = next(filter(rows.has, columns), columns[0])
    return Bars(title, rows.axis(unit_column, axis), series, note.strip())


def ranking(title: str, rows: Rows, key: str, *columns: str, axis: str = "") -> Bars:
    """The rows that are largest in the first of `columns`, which the layout must rank."""
    largest = rows.largest(columns[0])
    note = f"The {largest.kept} largest of {rows.count:,}." if rows.count > RANKED_ROWS else ""
    return bars(title, largest, largest.names(key), *columns, axis=axis, note=note)


def comparison(title: str, found: Findings, axis: str, figures: Mapping[str, str]) -> Bars:
    """A bar for each of these figures of the summary, if the result has several of them."""
    summary = found["summary"]
    names = [name for name in figures if summary.has(name)]
    values, errors = [found.figure(name) for name in names], [summary.errors(name)[0] for name in names]
    series = [Series(axis, [figures[name] for name in names], values, errors)] if names[1:] else []
    return Bars(title, summary.axis(next(iter(names), ""), axis), series)


def maturities(rows: Rows) -> list[str]:
    return [maturity if isinstance(maturity, str) else f"{maturity:.4g}Y" for maturity in rows["maturity"]]


def spaced(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many, evenly spaced, with the first and the last."""
    return list(items) if len(items) <= most else [items[n * (len(items) - 1) // (most - 1)] for n in range(most)]


def loss_tail(found: Findings, style: Style) -> Plot:
    """A portfolio's simulated distribution, with each VaR at the probability that its level leaves."""
    points, tail = found["loss_distribution"], found["tail"]
    curve = points.series("loss", "exceedance_probability", "Distribution", style)
    marks = Series("VaR at each level", tail["var"], [1 - level for level in tail["level"]], style="points")
    return Plot("Loss distribution", points.axis("loss"), EXCEEDANCE, [curve, marks])
