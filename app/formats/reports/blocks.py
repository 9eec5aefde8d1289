"""The pieces of a page, as text that is ready for the template."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

_LINE_CHARACTERS = 144
_PROSE_CHARACTERS = 28
_UNBROKEN_ROWS = 30


@dataclass(frozen=True)
class Figure:
    title: str
    value: str
    error: str = ""
    symbol: str = ""
    meaning: str = ""


# By the title of each group.
FigureGroups = dict[str, list[Figure]]


@dataclass(frozen=True)
class PageColumn:
    """A column. Each cell is a value and its standard error."""

    title: str
    cells: Sequence[tuple[str, str]]
    group: str = ""
    caption: str = ""
    meaning: str = ""
    is_text: bool = False
    # What `meaning` defines, if not the title.
    term: str = ""

    @property
    def has_errors(self) -> bool:
        return any(error for _, error in self.cells)

    @property
    def is_prose(self) -> bool:
        return self.is_text and any(len(value) > _PROSE_CHARACTERS for value, _ in self.cells)

    @property
    def width(self) -> int:
        """About how many characters it needs, if its heading and its prose wrap."""
        values, errors = (max(map(len, texts), default=0) for texts in zip(*self.cells, strict=True))
        heading = max(len(self.caption) - 2, *map(len, self.title.split() or [""]))
        return 3 + max(heading, min(values, _PROSE_CHARACTERS) + (errors + 3 if errors else 0))


@dataclass(frozen=True)
class Listing:
    """A table. One that is too wide for a sheet of paper goes in parts, each with the first `keys` columns."""

    title: str
    strips: list[PageColumn]
    keys: int = 1
    note: str = ""
    # The result's table, if it is one.
    name: str = ""

    @property
    def length(self) -> int:
        return len(self.strips[0].cells)

    @property
    def is_long(self) -> bool:
        """Whether it may run from one printed page to the next."""
        return self.length * len(self.parts) > _UNBROKEN_ROWS

    @property
    def parts(self) -> list[list[PageColumn]]:
        keys, rest = self.strips[: self.keys], self.strips[self.keys :]
        room = max(_LINE_CHARACTERS - sum(key.width for key in keys), _LINE_CHARACTERS // 2)
        total = sum(strip.width for strip in rest)
        share = total / max(1, -(-total // room))
        parts, used = [list(keys)], 0
        for run in _runs(rest, room):
            width = sum(strip.width for strip in run)
            if used and (used + width > room or used >= share):
                parts, used = [*parts, list(keys)], 0
            parts[-1] += run
            used += width
        return parts


def _runs(strips: list[PageColumn], room: int) -> Iterator[list[PageColumn]]:
    """The columns under one heading stay together, if they fit in a part."""
    for group, members in groupby(strips, key=lambda strip: strip.group):
        run = list(members)
        yield from [run] if group and sum(strip.width for strip in run) <= room else ([strip] for strip in run)


def spans(strips: Sequence[PageColumn]) -> Iterator[tuple[str, int]]:
    """The headings above a part's columns, and how many cells each covers."""
    for group, members in groupby(strips, key=lambda strip: strip.group):
        yield group, sum(1 + strip.has_errors for strip in members)
