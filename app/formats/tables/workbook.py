"""xlsx workbooks, read as a stream.

A cell's meaning depends on its format (1.25% is stored as 0.0125), and an error or a formula that was never calculated
must not pass for an empty cell. The quick libraries drop all three, and hold a whole sheet in memory.
"""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from app.formats.tables.number_formats import BUILT_IN, Writer, as_stored, writer
from app.formats.tables.sheets import Row, Sheet, Source, letters

UNCALCULATED = "#FORMULA!"

_PIECE = 1 << 16
_CELL_BYTES = 8
_MAX_SHEETS = 200
# An element that is kept whole, such as a row, may be this many bytes long.
_MAX_ELEMENT = 4_000_000
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_RULE = re.compile(rb'cfRule [^<>]{0,150}?dxfId="(\d{1,7})"')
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


class _Overlays(NamedTuple):
    """What a sheet lists after its rows."""

    # By first row, the column and the last row of each merged cell.
    merges: dict[int, list[tuple[int, int]]]
    # The styles that its rules of conditional formatting give.
    rule_styles: set[int]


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
        self._writers: dict[str, Writer] = {}
        self._meaningful_rule_styles: set[int] = set()
        if "styles" in shared:
            self._read_styles(shared["styles"])
        self._overlays: dict[str, _Overlays] = {}
        self._with_hidden_rows: set[str] = set()

    def sheet(self, name: str) -> Sheet:
        sheet: Sheet = Sheet(self._source, lambda: self._rows(sheet), name=name)
        return sheet

    def _rows(self, sheet: Sheet) -> Iterator[Row]:
        part = self.parts[sheet.name]
        with _reading(self._source):
            if part not in self._overlays:
                self._overlays[part] = self._read_overlays(part)
                if self._overlays[part].rule_styles & self._meaningful_rule_styles:
                    sheet.warn(
                        "conditional formatting shows some cells as percentages, as dates or with a unit. "
                        "They are read by their own formats, without it."
                    )
            merges, number, width = self._overlays[part].merges, 0, 0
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
                text = self._writers.get(cell.get("s", "0"), as_stored)(text)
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

    def _read_overlays(self, part: str) -> _Overlays:
        overlays, merged, tail = _Overlays({}, set()), set(), b""
        with self._archive.open(part) as member:
            while piece := member.read(_PIECE):
                merged.update(_MERGED.findall(tail + piece))
                overlays.rule_styles.update(map(int, _RULE.findall(tail + piece)))
                tail = piece[-200:]
        for column, first, last in merged:
            if first != last:
                overlays.merges.setdefault(int(first), []).append((_column(column.decode()), int(last)))
        return overlays

    def _read_styles(self, part: str) -> None:
        codes = {str(number): code for number, code in BUILT_IN.items()}
        writer_of = lru_cache(maxsize=1024)(lambda code: writer(code, self._epoch))
        for group in self._elements(part, "numFmts", "cellXfs", "dxfs", longest=10 * _MAX_ELEMENT):
            for index, style in enumerate(group):
                if group.tag.endswith("numFmts"):
                    codes[style.get("numFmtId", "0")] = style.get("formatCode", "")
                elif group.tag.endswith("cellXfs"):
                    self._writers[str(index)] = writer_of(codes.get(style.get("numFmtId", "0"), ""))
                elif any(writer_of(own.get("formatCode", "")) is not as_stored for own in style):
                    self._meaningful_rule_styles.add(index)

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
