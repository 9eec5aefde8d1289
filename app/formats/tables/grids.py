"""Tables with no fields: a matrix, such as an exposure cube or a correlation matrix, and a plain list."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any

from app.formats.tables.cells import ColumnReader
from app.formats.tables.conventions import Conventions
from app.formats.tables.dates import read_date, read_tenor
from app.formats.tables.numbers import read_number
from app.formats.tables.shapes import Shape
from app.formats.tables.sheets import Row, Sheet, batches, plain, shown, tidy
from app.formats.tables.titles import readings
from app.formats.tables.units import Unit
from app.formats.tables.vocabulary import TOTALS, other_names, squash

_ROW_TITLES = {"", "path", "paths", "scenario", "sample", "simulation", "sim", "id", "no", "index", "row", "name"}
_STATISTICS = TOTALS | {"mean", "avg", "min", "max", "median", "stdev", "ee", "epe", "pfe"}
_MATURITY = Shape("maturity", most=100)


def _is_figure(cell: str) -> bool:
    return bool(read_number(cell) or read_tenor(cell) or read_date(cell))


def _filled(cells: Sequence[str]) -> list[int]:
    return [position for position, cell in enumerate(cells) if tidy(cell)]


def has_figures(sheet: Sheet) -> bool:
    """Whether the sheet is mostly numbers and dates, as a page of notes is not."""
    figures = [_is_figure(cell) for _, cells in sheet.head[-10:] for cell in cells[:20] if tidy(cell)]
    return 4 * sum(figures) > len(figures)


class Matrix:
    """It may have a row of titles and a column of labels.

    `dated` says that its columns are dates, and `dates` are those that the request already has.
    """

    def __init__(self, sheet: Sheet, shape: Shape, *, dated: bool, dates: Any) -> None:
        assert shape.item
        assert shape.item.item
        self.sheet, self._most, self._rows = sheet, shape.most, array("I")
        self.labels: list[str] = []
        self.dates: list[Any] | None = None
        self._dated = dated
        # Where the request's rows and columns are in the sheet, if they were put in another order.
        self._down: list[int] | None = None
        self._across: list[int] | None = None
        first, header = self._start(dates)
        self._first_row, cells = sheet.head[first]
        self._header_row, titles = sheet.head[first - 1] if header else (0, [])
        self._left = min(_filled(row)[0] for _, row in sheet.head[first - header : first + 2] if _filled(row))
        self._right = max(_filled(row)[-1] for row in self._shown_rows(first, header)) + 1
        corner = titles[self._left] if header else "none"
        if dated and (read_tenor(cells[self._left]) or read_date(cells[self._left]) or self._is_time(corner, cells)):
            cause = "the dates run down this column. Give a row for each path, and a column for each date"
            raise sheet.refusal(cause, None, self._left)
        self._labelled = not read_number(cells[self._left]) or squash(corner) in _ROW_TITLES
        self._labelled |= dated and header and not _is_figure(corner) and _is_figure(titles[-1] or titles[-2])
        self._left += self._labelled
        self.titles = [tidy(title) for title in titles[self._left : self._right]]
        columns = range(self._left, self._right)
        self._conventions = Conventions(
            sheet, first_row=self._header_row or self._first_row, numbers=columns, dates=columns
        )
        self._reader = ColumnReader(sheet, self._conventions, shape.item.item, 0, "", Unit(), gaps=False)
        if dated and self.titles and all(map(_is_figure, self.titles)):
            self.dates = self._read_dates(titles)

    def read(self) -> Iterator[list[list[Any]]]:
        """Yield the rows, with None for an empty cell where the matrix has no dates, as it may be a triangle."""
        width = self._right - self._left
        for batch in batches(self._data()):
            self._rows.extend(number for number, _ in batch)
            if len(self._rows) > self._most:
                cause = f"this table takes at most {self._most:,.0f} rows"
                raise self.sheet.refusal(cause, self._rows[int(self._most)], code="limit_exceeded")
            values = self._reader.read_at_once([cell for _, cells in batch for cell in cells])
            if values is None:
                yield [self._row(number, cells) for number, cells in batch]
            else:
                yield [values[start : start + width] for start in range(0, len(values), width)]

    def square(self, names: Sequence[str]) -> list[list[float]]:
        """Return the matrix with a triangle filled in, and in the order of `names` if it is labelled by them."""
        rows = [row for batch in self.read() for row in batch]
        for down, row in enumerate(rows):
            for across, value in enumerate(row):
                if value is None:
                    row[across] = rows[across][down] if len(rows) == len(row) else None
                    if row[across] is None:
                        raise self.sheet.refusal("this cell is empty", self._rows[down], self._left + across)
        self._down, self._across = (_order(labels, names) for labels in (self.labels, self.titles))
        if self.labels and self.titles and not (self._down and self._across):
            self._down, self._across = None, _order(self.titles, self.labels)
        elif len(rows) == len(rows[0]):
            self._down, self._across = self._down or self._across, self._across or self._down
        if (self.labels or self.titles) and names and not self._down:
            self.sheet.warn("its labels are not those of `names`, so its rows are taken in the order of `names`.")
        return [[rows[i][j] for j in self._across or range(len(rows[0]))] for i in self._down or range(len(rows))]

    def place(self, steps: Sequence[str]) -> str:
        indices = [int(step) for step in steps[:2] if step.isdigit()]
        if not indices or indices[0] >= len(self._rows):
            return self.sheet.place()
        row = self._rows[self._down[indices[0]] if self._down else indices[0]]
        if len(indices) == 1 or indices[1] >= self._right - self._left:
            return self.sheet.place(row)
        return self.sheet.place(row, self._left + (self._across[indices[1]] if self._across else indices[1]))

    def place_of_date(self, steps: Sequence[str]) -> str:
        return self.sheet.place(self._header_row, self._left + int(steps[0]) if steps and steps[0].isdigit() else None)

    def _shown_rows(self, first: int, header: bool) -> list[list[str]]:
        """The rows that show how wide the matrix is. A triangle without titles is widest in its last."""
        if header or self._dated:
            return [self.sheet.head[first - header][1]]
        rows = (cells for number, cells in self.sheet.rows() if number >= self._first_row and read_number(cells[-1]))
        return [self.sheet.head[first][1], max(rows, key=len, default=self.sheet.head[first][1])]

    @staticmethod
    def _is_time(corner: str, cells: list[str]) -> bool:
        return squash(corner) in ("maturity", *other_names("maturity")) and read_tenor(cells[-1]) is not None

    def _start(self, dates: Any) -> tuple[int, bool]:
        """Return where the numbers start in the sheet's head, and whether the row above holds their titles."""
        head = self.sheet.head
        widths = [len(_filled(cells)) for _, cells in head]
        for first, (number, cells) in enumerate(head):
            texts = [cells[position] for position in _filled(cells)]
            numbers = [(written := read_number(text)) is not None and not read_tenor(text) for text in texts]
            if 2 * sum(numbers) < len(texts) or not (texts and numbers[-1]):
                continue
            if self._dated and 2 * len(texts) < max(widths):
                continue
            below = head[first + 1][1] if first + 1 < len(head) else []
            if first and widths[first - 1] >= max(2, len(texts) - 1) and head[first - 1][0] >= number - 2:
                return first, True
            corner = _filled(below)[0] if below and _filled(below) else 0
            cornered = corner < len(cells) and not _is_figure(cells[corner]) and squash(cells[corner]) in _ROW_TITLES
            if below and cornered:
                return first + 1, True
            if below and self._dated:
                years = [written.value(next(iter(written.readings)), 0) for t in texts if (written := read_number(t))]
                if dates is None:
                    self.sheet.warn("the request has no `dates`, so this row is read as the dates, in years.", number)
                if dates is None or years == dates or (not numbers[0] and read_number(below[corner])):
                    return first + 1, True
            return first, False
        raise self.sheet.refusal("there is no row of numbers")

    def _read_dates(self, titles: list[str]) -> list[Any]:
        reader = ColumnReader(self.sheet, self._conventions, _MATURITY, 0, "", Unit(), gaps=False)
        return [reader.read_cell(titles[at], self._header_row, at) for at in range(self._left, self._right)]

    def _data(self) -> Iterator[Row]:
        left, right = self._left, self._right
        for number, cells in self.sheet.rows():
            if number < self._first_row:
                continue
            label = tidy(cells[left - 1]) if self._labelled and left <= len(cells) else ""
            row = cells[left:right]
            if not (row and row[-1][-1:].isdigit()) and not any(map(read_number, row)) and len(_filled(cells)) <= 2:
                if not plain(cells[0]).startswith("```"):
                    self.sheet.warn("this row has no numbers, and is left out.", number, kind="note")
            elif self._dated and squash(label or "".join(row[:1])) in _STATISTICS:
                self.sheet.warn(f"this row, {shown(label or row[0])}, is no path, and is left out.", number, kind="sum")
            elif len(cells) > right and any(map(tidy, cells[right:])):
                raise self.sheet.refusal("this row is longer than the first", number, _filled(cells)[-1])
            else:
                if label and not self._dated:
                    self.labels.append(label)
                yield number, row + [""] * (right - left - len(row))

    def _row(self, number: int, cells: list[str]) -> list[Any]:
        values = self._reader.read_at_once(cells)
        if values is None:
            values = [self._reader.read_cell(cell, number, at) for at, cell in enumerate(cells, self._left)]
        if self._dated and None in values:
            raise self.sheet.refusal(
                "this cell has no number", number, self._left + values.index(None), code="bad_cell"
            )
        return values


def _order(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return where each name is among the labels, if they are the same names."""
    places = {label.casefold(): place for place, label in enumerate(labels)}
    same = labels and len(places) == len(labels) and sorted(places) == sorted(name.casefold() for name in names)
    return [places[name.casefold()] for name in names] if same else None


class Series:
    """A list of plain values, such as holidays: one column or one row, with or without a title."""

    def __init__(self, sheet: Sheet, name: str, shape: Shape) -> None:
        assert shape.item
        self.sheet, self._shape, self._item, self._places = sheet, shape, shape.item, list[tuple[int, int]]()
        self._first_row, self._columns, self._unit = self._find(name)

    def read(self) -> list[Any]:
        columns, values = self._columns, []
        conventions = Conventions(self.sheet, first_row=self._first_row, numbers=columns, dates=columns)
        reader = ColumnReader(self.sheet, conventions, self._item, 0, "", self._unit, gaps=False)
        for number, cells in self.sheet.rows():
            if number > self._first_row and len(columns) > 1:
                raise self.sheet.refusal("this table is one list, in one row or one column, and here is more", number)
            for at in columns if number >= self._first_row else ():
                if at < len(cells) and (value := reader.read_cell(cells[at], number, at)) is not None:
                    values.append(value)
                    self._places.append((number, at))
            if len(values) > self._shape.most:
                cause = f"this list takes at most {self._shape.most:,.0f} entries"
                raise self.sheet.refusal(cause, number, code="limit_exceeded")
        return values

    def place(self, steps: Sequence[str]) -> str:
        known = steps and steps[0].isdigit() and int(steps[0]) < len(self._places)
        return self.sheet.place(*self._places[int(steps[0])]) if known else self.sheet.place()

    def _find(self, name: str) -> tuple[int, list[int], Unit]:
        head = self.sheet.head
        for at, (number, cells) in enumerate(head):
            figures = [position for position, cell in enumerate(cells) if _is_figure(cell)]
            if not figures:
                continue
            above = head[at - 1][1] if at else []
            titles = {position: readings(above[position])[-1] for position in figures if position < len(above)}
            own = [position for position, title in titles.items() if title.name[:5] == squash(name)[:5]]
            if len(figures) > 1 and above and len(cells) > len(above) and at + 1 < len(head):
                raise self.sheet.refusal("this row has more cells than the header. Put quotes around a comma", number)
            columns = own[:1] or figures
            return number, columns, titles[columns[0]].unit if columns[0] in titles else Unit()
        raise self.sheet.refusal("there is no number or date")
