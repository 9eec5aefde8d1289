"""A request, for the page: its values as they were given, and the largest rows of its long lists."""

from collections.abc import Iterator
from typing import Any

from app.formats.reports.blocks import Figure, FigureGroups, Listing, PageColumn
from app.formats.reports.given import INLINE_ITEMS, WHOLE_ROWS, Cut
from app.formats.reports.wording import MISSING, exact, factor_name, in_sentence, label, unit_of
from app.formats.shapes import Shape

_MOST_COLUMNS, _MOST_SPARSE = 14, 3
# In credit, the word "defaults" means something else.
_BLOCKS = {"defaults": "Unless a loan says otherwise"}
# Fields whose values need no label in a line of terms.
_SELF_EVIDENT = ("id", "name", "currency", "side", "kind")
# Fields that may name a market factor. A scenario's move does so in its `name`.
_FACTORS = ("between", "index")
_DAYS = {"before": "First day", "after": "Second day"}


def input_blocks(shape: Shape, request: dict[str, Any]) -> tuple[FigureGroups, list[Listing]]:
    groups: FigureGroups = {"General": []}
    listings = []
    for steps, value in _leaves(request):
        inner = shape.at(*steps)
        if inner.has_rows and isinstance(value, Cut) and all(isinstance(row, dict) for row in value):
            listings.append(_listing(_title(*steps), inner, value))
            continue
        group, name = (
            (_BLOCKS.get(steps[0]) or _title(steps[0]), ".".join(steps[1:])) if steps[1:] else ("General", steps[0])
        )
        groups.setdefault(group, []).append(Figure(label(name), _inline(inner, value), meaning=inner.description))
    return {title: figures for title, figures in groups.items() if figures}, listings


def _title(first: str, *rest: str) -> str:
    return ": ".join(filter(None, (_DAYS.get(first) or label(first), in_sentence(label(".".join(rest))))))


def _leaves(block: dict[str, Any], *steps: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in block.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, *steps, name)
        elif value is not None and value != []:
            yield (*steps, name), value


def _listing(title: str, shape: Shape, given: Cut) -> Listing:
    numbered, chosen = _chosen(given)
    shown = list(numbered.values())
    rows = [dict(_leaves(row)) for row in shown]
    paths = list(dict.fromkeys(path for row in rows for path in row))
    sparse = [path for path in paths if 2 * sum(path in row for row in rows) <= len(rows)]
    if len(paths) > _MOST_COLUMNS or len(sparse) > _MOST_SPARSE:
        strips = _summarised(shape, shown)
    else:
        blocks = [path[0] for path in paths]
        paths.sort(key=lambda path: blocks.index(path[0]))
        strips = [_strip(shape, path, [row.get(path) for row in rows]) for path in paths]
    strips = strips or _summarised(shape, shown)
    if chosen or len(strips) == 1:
        strips.insert(0, PageColumn("Row", [(f"{place + 1:,}", "") for place in numbered]))
    return Listing(title, strips, note=chosen and chosen + _ranges(shape, given, paths))


def _chosen(given: Cut) -> tuple[dict[int, Any], str]:
    """The rows to show, by their numbers, and how they were chosen if they are not all there."""
    whole = f"of {given.total:,} rows"
    if given.total <= WHOLE_ROWS:
        return dict(enumerate(given)), ""
    if ranked := given.largest if given.sizes_differ else given.widest:
        how = "largest" if given.sizes_differ else "with the widest quoted spreads,"
        return {place: row for _, place, row in ranked}, f"The {len(ranked)} {how} {whole}."
    return given.spaced, f"One in every {given.step:,} {whole}, and the last."


def _ranges(table: Shape, given: Cut, paths: list[tuple[str, ...]]) -> str:
    spans = []
    for path in paths:
        # A maturity can also be text, which has no range.
        if path in given.ranges and not (shape := table.at(*path)).may_be_text:
            ends = dict.fromkeys(_inline(shape, end) for end in given.ranges[path])
            spans.append(f"{in_sentence(label('.'.join(path)))} {' to '.join(ends)}")
    return f" Over all rows: {'; '.join(spans)}." if spans else ""


def _summarised(shape: Shape, rows: list[dict[str, Any]]) -> list[PageColumn]:
    """Rows of many kinds would make a table of blanks. What they do not all have goes in one column of words."""
    shared = [name for name in rows[0] if all(not isinstance(row.get(name), dict | list | None) for row in rows)]
    rests = [{name: value for name, value in row.items() if name not in shared} for row in rows]
    terms = PageColumn("Terms", [(_inline(shape, rest or None), "") for rest in rests], is_text=True)
    return [*(_strip(shape, (name,), [row[name] for row in rows]) for name in shared), terms]


def _strip(table: Shape, path: tuple[str, ...], values: list[Any]) -> PageColumn:
    shape = table.at(*path)
    values = [shape.default if value is None and len(path) == 1 else value for value in values]
    is_text = shape.kind == "maturity" or any(isinstance(value, str | list | dict) for value in values)
    unit = unit_of(shape)
    cells = [(_inline(shape, value) if is_text else exact(value, unit), "") for value in values]
    caption = "" if is_text else unit.caption
    return PageColumn(label(path[-1]), cells, label(".".join(path[:-1])), caption, shape.description, is_text)


def _phrase(name: str, value: str) -> str:
    return value if name in _SELF_EVIDENT else f"{in_sentence(label(name))} {value}"


def _inline(shape: Shape, value: Any, *, enclosed: bool = False) -> str:
    if isinstance(value, dict):
        given = {name: inner for name, inner in value.items() if inner is not None}
        if len(given) == 2 and "maturity" in given:
            maturity = _inline(shape.at("maturity"), given.pop("maturity"))
            [(name, inner)] = given.items()
            return f"{maturity}: {_inline(shape.at(name), inner)}"
        if shape.name == "moves" and isinstance(given.get("name"), str):
            given["name"] = factor_name(given["name"])
        words = (_phrase(name, _inline(shape.at(name), inner, enclosed=True)) for name, inner in given.items())
        text = ", ".join(words) or "default terms"
    elif isinstance(value, Cut):
        if value and isinstance(value[0], Cut) and max(value.total, value[0].total) > 4:
            return f"{value.total:,} × {value[0].total:,} values"
        items = [_inline(shape.item or shape, item, enclosed=isinstance(item, Cut)) for item in value[:INLINE_ITEMS]]
        text = "; ".join(items + [f"… {value.total:,} in all"] * (value.total > len(items))) or "none"
    elif isinstance(value, int | float) and not isinstance(value, bool):
        unit = unit_of(shape)
        years = "Y" if shape.kind == "maturity" else ""
        return str(value) if shape.name == "seed" else exact(value, unit) + (years or unit.symbol)
    elif isinstance(value, str) and value in shape.choices:
        return value if value.lower() != value else in_sentence(label(value)).replace("target", "TARGET")
    elif isinstance(value, str) and shape.name in _FACTORS:
        return factor_name(value)
    else:
        return MISSING if value is None else exact(value, unit_of(shape))
    return f"({text})" if enclosed else text
