"""One table of a result as CSV."""

import codecs
import csv
import io
import marshal
import re
from collections.abc import Iterable, Iterator
from itertools import repeat
from tempfile import SpooledTemporaryFile
from typing import Any

from pydantic_core import to_json

from app.formats.reports.columns import Batch, Column
from app.formats.reports.tables import WARNINGS, read_tables, summary_of
from app.operations.operation import Operation
from app.problems import Refusal

_MEMORY_BYTES = 8_000_000
_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
# In some countries a spreadsheet also starts a cell after a semicolon, whatever the quotes say.
_LATER_FORMULA = re.compile(rf'[;\t\r\n](?="?[{re.escape("".join(_SIGNS))}])')


def write_csv(operation: Operation, result: Iterable[bytes], table: str) -> tuple[Iterator[bytes], list[str]]:
    """Return the file's pieces, and the result's warnings."""
    if table == WARNINGS:
        warnings = read_tables(operation, result, {})
        text = _lines([["warning"], *([_as_text(warning)] for warning in warnings)])
        return iter([text if text.isascii() else codecs.BOM_UTF8 + text]), warnings
    sheet = _Sheet()
    warnings = read_tables(operation, result, {table: sheet.add})
    if not sheet.columns:
        sheet.columns.update(next(known for known in summary_of(operation).family() if known.name == table).columns)
    return sheet.pieces(_as_text(" | ".join(warnings))), warnings


class _Sheet:
    """The last row may bring a new column, so the batches wait, in a temporary file once they are many."""

    def __init__(self) -> None:
        self.columns: set[Column] = set()
        self._waiting, self._sizes = SpooledTemporaryFile(_MEMORY_BYTES), list[int]()  # noqa: SIM115
        self._ascii = True

    def add(self, batch: Batch) -> None:
        self.columns.update(batch)
        cells = {column.name: self._cells(values) for column, values in batch.items()}
        try:
            self._sizes.append(self._waiting.write(marshal.dumps(cells)))
            self._waiting.flush()
        except OSError as error:
            detail = f"A large table is held in the temporary directory, which cannot be written: {error.strerror}."
            raise Refusal(503, "store_unavailable", detail) from error

    def pieces(self, warnings: str) -> Iterator[bytes]:
        names = [column.name for column in sorted(self.columns, key=lambda column: column.order)]
        names += [WARNINGS] if warnings else []
        # Excel needs the mark to read UTF-8. Plain ASCII goes without, since some readers keep it in the first name.
        head = (b"" if self._ascii and warnings.isascii() else codecs.BOM_UTF8) + _lines([names])
        with self._waiting as waiting:
            waiting.seek(0)
            for size in self._sizes:
                cells = marshal.loads(waiting.read(size))
                count = max(map(len, cells.values()), default=0)
                if head and warnings:
                    cells[WARNINGS] = [warnings, *repeat(None, count - 1)]
                yield head + _lines(zip(*(cells.get(name) or repeat(None, count) for name in names), strict=True))
                head = b""
        if head:
            yield head

    def _cells(self, values: list[Any]) -> list[Any]:
        if str not in set(map(type, values)):
            # JSON's own digits, and several times quicker than Python's.
            return to_json(values).decode()[1:-1].replace("null", "").split(",")
        self._ascii = self._ascii and all(value.isascii() for value in values if isinstance(value, str))
        return [_as_text(value) if isinstance(value, str) else value for value in values]


def _as_text(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet would begin a formula."""
    is_formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_SIGNS)
    return "'" * is_formula + (_LATER_FORMULA.sub(r"\g<0>'", text) if _LATER_FORMULA.search(text) else text)


def _lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="replace")
