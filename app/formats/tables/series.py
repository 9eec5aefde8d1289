"""A list of plain values, such as holidays: one column or one row, with or without a title."""

from collections.abc import Sequence
from typing import Any

from app.formats.shapes import Shape
from app.formats.tables.cells import ColumnReader, is_figure
from app.formats.tables.conventions import Conventions
from app.formats.tables.sheets import Row, Sheet
from app.formats.tables.splits import Splits
from app.formats.tables.titles import readings
from app.formats.tables.units import Unit
from app.formats.tables.vocabulary import squash


class Series:
    def __init__(self, sheet: Sheet, name: str, shape: Shape) -> None:
        assert shape.item
        self.sheet, self._shape, self._item, self._places = sheet, shape, shape.item, list[tuple[int, int]]()
        (self._first_row, cells), self._columns, self._unit = self._find(name)
        self._width = max(len(cells), *(len(above) for number, above in sheet.head if number <= self._first_row))

    def read(self) -> list[Any]:
        columns, values = self._columns, []
        conventions = Conventions(self.sheet, first_row=self._first_row, numbers=columns, dates=columns)
        reader = ColumnReader(self.sheet, conventions, self._item, 0, "", self._unit, gaps=False)
        figures = dict.fromkeys(columns if len(columns) == 1 else (), (self._item, self._unit))
        splits = Splits(self.sheet, first_row=self._first_row, width=self._width, figures=figures, needed=figures)
        for number, cells in self.sheet.rows():
            if number > self._first_row and (len(columns) > 1 or any(map(str.strip, cells[self._width :]))):
                raise self.sheet.refusal("this table is one list, in one row or one column, and here is more", number)
            if number < self._first_row:
                continue
            splits.check([(number, cells)])
            for at in columns:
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

    def _find(self, name: str) -> tuple[Row, list[int], Unit]:
        head = self.sheet.head
        for at, (number, cells) in enumerate(head):
            figures = [position for position, cell in enumerate(cells) if is_figure(cell)]
            if not figures:
                continue
            above = head[at - 1][1] if at else []
            titles = {
                position: title for position in figures if position < len(above) for title in readings(above[position])
            }
            own = [position for position, title in titles.items() if title.name[:5] == squash(name)[:5]]
            if len(figures) > 1 and above and len(cells) > len(above) and at + 1 < len(head):
                raise self.sheet.refusal("this row has more cells than the header. Put quotes around a comma", number)
            columns = own[:1] or figures
            return head[at], columns, titles[columns[0]].unit if columns[0] in titles else Unit()
        raise self.sheet.refusal("there is no number or date")
