"""xlsx workbooks, read as a stream.

A cell's meaning depends on its format (1.25% is stored as 0.0125), and an error or a formula that was never calculated
must not pass for an empty cell. The quick libraries drop all three, and hold a whole sheet in memory.
"""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from app.formats.tables.sheets import STORED, Row, Sheet, Source, letters

UNCALCULATED = "#FORMULA!"
# Turns a stored number into the text of its cell.
_Format = Callable[[str], str]

_PIECE = 1 << 16
_CELL_BYTES = 8
_MAX_SHEETS = 200
# An element that is kept whole, such as a row, may be this many bytes long.
_MAX_ELEMENT = 4_000_000
_PERCENT_FORMATS, _DATE_FORMATS = {9, 10}, {*range(14, 18), 22, *range(27, 32), 36, *range(50, 59)}
_UNIT_FORMAT = r'[0#l] ?(?:\\ )?(?:"\s*(%|bps?|[ymk]|m[mn]|bn|yrs?|years|months)\s*"|\\([%ymk]))(?:_.)*$'
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_DAMAGE = (zipfile.BadZipFile, zlib.error, ParseError, EOFError, LookupError, ValueError, ArithmeticError, RuntimeError)


def sheets(source: Source) -> list[Sheet]:
    """Return the worksheets. A hidden one counts only if the option `sheet` names it."""
    with _reading(source):
        book = _Workbook(source)
        return [book.sheet(name) for name in book.parts]


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        raise source.refusal("this is not an xlsx workbook, or it is damaged. Save it again as xlsx or CSV") from None


class _Workbook:
    def __init__(self, source: Source) -> None:
        self._source, self._archive = source, zipfile.ZipFile(source.content)
        # zipfile never unpacks more of a member than the size that is declared here.
        if sum(member.file_size for member in self._archive.infolist()) > source.max_mb * 1e6:
            raise source.too_large("unpacks to")
        main = next(part for kind, part in self._links("").values() if kind == "officeDocument")
        links = self._links(main)
        self.parts: dict[str, str] = {}
        self._epoch = date(1899, 12, 30)
        # A program that writes formulas gives each the value 0, and asks for them to be calculated on opening.
        self._never_calculated = False
        for element in self._elements(main, "workbookPr", "sheet", "calcPr"):
            if element.get("date1904") in ("1", "true"):
                self._epoch = date(1904, 1, 1)
            self._never_calculated |= element.get("fullCalcOnLoad") in ("1", "true")
            link = next((value for key, value in element.items() if key.endswith("}id")), None)
            wanted = element.get("state", "visible") == "visible" or source.options.sheet
            if link and wanted and links[link][0] == "worksheet" and len(self.parts) < _MAX_SHEETS:
                self.parts[element.attrib["name"]] = links[link][1]
        shared = dict(links.values())
        strings = self._elements(shared["sharedStrings"], "si") if "sharedStrings" in shared else ()
        self._strings = list(map(_text, strings))
        self._formats = self._read_formats(shared["styles"]) if "styles" in shared else {}
        self._merges: dict[str, dict[int, list[tuple[int, int]]]] = {}
        self._with_hidden_rows: set[str] = set()

    def sheet(self, name: str) -> Sheet:
        sheet: Sheet = Sheet(self._source, lambda: self._rows(sheet), name=name)
        return sheet

    def _rows(self, sheet: Sheet) -> Iterator[Row]:
        part = self.parts[sheet.name]
        with _reading(self._source):
            merges, number, width = self._merged_down(part), 0, 0
            carried: dict[int, tuple[int, str]] = {}
            for element in self._elements(part, "row"):
                number = int(element.get("r") or number + 1)
                if not 0 < number < 2**31:
                    raise ValueError(number)
                cells = self._cells(element)
                if not "".join(cells).strip():
                    continue
                if element.get("hidden") in ("1", "true") and part not in self._with_hidden_rows:
                    self._with_hidden_rows.add(part)
                    sheet.warn("this row is hidden or filtered out. It is read, as are any others like it.", number)
                for column, last in merges.get(number, ()):
                    carried[column] = last, cells[column] if column < len(cells) else ""
                if carried:
                    carried = {column: merge for column, merge in carried.items() if number <= merge[0]}
                    cells += [""] * (max(carried, default=0) + 1 - len(cells))
                    for column, (_, text) in carried.items():
                        cells[column] = text
                width = max(width, len(cells))
                if number * width * _CELL_BYTES > self._source.max_mb * 1e6:
                    corner = f"{letters(width - 1)}{number}"
                    raise self._source.too_large(f"has cells as far out as {corner}, and so unpacks to")
                yield number, cells

    def _cells(self, row: Element) -> list[str]:
        space = row.tag[:-3]
        value_tag, cells, column = f"{space}v", list[str](), -1
        for cell in row:
            reference = cell.get("r")
            column = _column(reference.rstrip("0123456789")) if reference else column + 1
            if not len(cell):
                continue
            kind, text = cell.get("t", "n"), cell.findtext(value_tag)
            if kind == "inlineStr":
                text = _text(cell[-1])
            elif not text:
                text = UNCALCULATED if kind != "str" and cell.find(f"{space}f") is not None else ""
            elif text == "0" and self._never_calculated and cell.find(f"{space}f") is not None:
                text = UNCALCULATED
            elif kind == "n":
                text = self._formats.get(cell.get("s", "0"), _number)(text)
            elif kind == "s":
                text = self._strings[int(text)]
            elif kind == "b":
                text = "TRUE" if text == "1" else "FALSE"
            if text:
                if column != len(cells):
                    if column < len(cells):
                        raise ValueError(reference)
                    cells += [""] * (column - len(cells))
                cells.append(text)
        return cells

    def _merged_down(self, part: str) -> dict[int, list[tuple[int, int]]]:
        """By first row, the column and the last row of each merged cell. They are listed after the sheet's rows."""
        if part not in self._merges:
            found, tail = set(), b""
            with self._archive.open(part) as member:
                while piece := member.read(_PIECE):
                    found.update(_MERGED.findall(tail + piece))
                    tail = piece[-60:]
            merges = self._merges[part] = {}
            for column, first, last in found:
                if first != last:
                    merges.setdefault(int(first), []).append((_column(column.decode()), int(last)))
        return self._merges[part]

    def _read_formats(self, part: str) -> dict[str, _Format]:
        codes: dict[str, str] = {}
        formats = {}
        for group in self._elements(part, "numFmts", "cellXfs", longest=10 * _MAX_ELEMENT):
            for index, style in enumerate(group):
                code = style.get("numFmtId", "0")
                if group.tag.endswith("numFmts"):
                    codes[code] = style.get("formatCode", "")
                else:
                    built_in = "%" if int(code) in _PERCENT_FORMATS else "d" if int(code) in _DATE_FORMATS else ""
                    formats[str(index)] = self._format(codes.get(code, built_in))
        return formats

    def _format(self, code: str) -> _Format:
        code = code.split(";")[0]
        symbols = re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general', "", code.lower())
        if "%" in symbols:
            return lambda text: f"{STORED}{Decimal(_number(text)[1:]).scaleb(2):f}%"
        if re.search("[dy]|mmm", symbols):
            return self._date
        if re.fullmatch("00+", code):
            return lambda text: text.zfill(len(code)) if text.isdigit() else _number(text)
        # 0"bp" and 0"M" write a unit after the number. After a comma, as in 0,,"m", the unit only shortens it.
        unit = re.search(_UNIT_FORMAT, code, re.IGNORECASE)
        return (lambda text: _number(text) + (unit[1] or unit[2])) if unit else _number

    def _date(self, text: str) -> str:
        days = float(text)
        return (self._epoch + timedelta(int(days + 1e-8))).isoformat() if 0 <= days < 2e6 else "#NUM!"

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
        }

    def _elements(self, part: str, *names: str, longest: int = _MAX_ELEMENT) -> Iterator[Element]:
        """Yield the elements of these names, from the top three levels, and let go of all that has been read."""
        builder = TreeBuilder()
        top, parser, held = builder.start("top", {}), XMLParser(target=builder), 0
        with self._archive.open(part) as member:
            while piece := member.read(_PIECE):
                held += len(piece)
                if held > longest or b"<!DOCTYPE" in piece.replace(b"\0", b""):
                    raise ValueError(part)
                parser.feed(piece)
                for element in _finished(top, names, still_open=True):
                    held = 0
                    if element.tag.rpartition("}")[2] in names:
                        yield element
        parser.close()
        yield from (found for found in _finished(top, names, still_open=False) if found.tag.rpartition("}")[2] in names)


def _finished(parent: Element, names: tuple[str, ...], *, still_open: bool, depth: int = 0) -> Iterator[Element]:
    """Take out of the tree what the parser is done with: all but the last child, at each level that is still open."""
    children = list(parent)
    del parent[: -1 if still_open else None]
    for child in children:
        is_open = still_open and child is children[-1]
        if depth < 2 and child.tag.rpartition("}")[2] not in names:
            yield from _finished(child, names, still_open=is_open, depth=depth + 1)
        if not is_open:
            yield child


def _number(text: str) -> str:
    """A spreadsheet works to 15 digits, and stores 0.07 as 7.0000000000000007E-2."""
    return STORED + (text if len(text) < 16 or text.isdigit() else f"{float(text):.15g}")


def _text(string: Element) -> str:
    """Join the runs of a string, without the phonetic guides that Japanese Excel keeps beside them."""
    runs = (child for child in string if not child.tag.endswith("rPh"))
    text = "".join(node.text or "" for run in runs for node in run.iter() if node.tag.rpartition("}")[2] == "t")
    return re.sub("_x(00[0-9A-F]{2})_", lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


@lru_cache(maxsize=1024)
def _column(name: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", name):
        raise ValueError(name)
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(name))) - 1
