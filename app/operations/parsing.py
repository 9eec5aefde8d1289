"""From a request's bytes to JSON values. A long list can be read in batches, so that neither its text nor its
parsed rows ever exist at once."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, Protocol, runtime_checkable

from app.problems import Refusal

Body = str | IO[bytes]

_PIECE = 1 << 20
# A value that ends, or fails, this near the end of what has been decoded may only have been cut short.
_MARGIN = 16
_BATCH_CHARACTERS = 400_000
_SPACE = re.compile(r"[ \t\n\r]*")
_COMMA = re.compile(r"[ \t\n\r]*,[ \t\n\r]*(?=[^ \t\n\r])")


@runtime_checkable
class Table(Protocol):
    """Keeps a list's rows in a form far smaller than parsed JSON."""

    def add(self, rows: list[Any]) -> None: ...


def parse(body: Body, tables: Mapping[str, Callable[[], Table]]) -> Any:
    """Return the JSON value. A top-level list that `tables` names, unless it is empty, comes as a filled table."""
    reader = _Reader(_pieces(body) if tables else iter([body if isinstance(body, str) else "".join(_pieces(body))]))
    if not reader.peek():
        raise Refusal(400, "malformed_json", "The request is empty.")
    data = _object(list(_fields(reader, tables))) if tables and reader.peek() == "{" else reader.value()
    if reader.peek():
        raise reader.malformed("Extra data")
    return data


def _pieces(body: Body) -> Iterator[str]:
    """Accept UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, as editors and shells write them."""
    if isinstance(body, str):
        yield from (body[start : start + _PIECE] for start in range(0, len(body), _PIECE))
        return
    piece, end = body.read(max(_PIECE, 4)), 0
    decoder = codecs.getincrementaldecoder(json.detect_encoding(piece))()
    while piece:
        following, end = body.read(_PIECE), end + len(piece)
        try:
            yield decoder.decode(piece, final=not following)
        except UnicodeDecodeError as error:
            byte = end - len(error.object) + error.start
            detail = f"Byte {byte} of the request is not valid {error.encoding}. Save the file as UTF-8."
            raise Refusal(400, "malformed_json", detail) from None
        piece = following


class _Reader:
    """A window on the text, which moves on as values are read."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces, self._text, self._at = pieces, "", 0
        self._characters_before = self._lines_before = self._columns_before = 0
        self._decoder = json.JSONDecoder(object_pairs_hook=_object)

    @property
    def position(self) -> int:
        return self._characters_before + self._at

    def peek(self) -> str:
        """Skip white space, and return the next character, or none at the end."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._extend():
                return self._text[self._at : self._at + 1]

    def take(self, character: str) -> bool:
        found = self.peek() == character
        self._at += found
        return found

    def expect(self, character: str) -> None:
        if not self.take(character):
            raise self.malformed(f"Expecting '{character}' delimiter")

    def goes_on(self, closing: str) -> bool:
        """Step to the next item of a list or an object, or past its end."""
        if comma := _COMMA.match(self._text, self._at):
            self._at = comma.end()
        elif self.take(closing):
            return False
        else:
            self.expect(",")
            self.peek()
        return True

    def value(self) -> Any:
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                cut = error.pos > len(self._text) - _MARGIN or error.msg.startswith("Unterminated string")
                if not (cut and self._extend()):
                    self._at = error.pos
                    raise self.malformed(error.msg) from None
            except (RecursionError, ValueError):
                raise Refusal(
                    400, "malformed_json", "The request nests too deeply, or has too long a number."
                ) from None
            else:
                if end <= len(self._text) - _MARGIN or not self._extend():
                    self._at = end
                    return value

    def malformed(self, cause: str) -> Refusal:
        lines, columns = self._passed()
        detail = f"The request is not JSON. Line {lines + 1}, column {columns + 1}: {cause}."
        return Refusal(400, "malformed_json", detail)

    def _passed(self) -> tuple[int, int]:
        lines = self._text.count("\n", 0, self._at)
        columns = self._at - self._text.rfind("\n", 0, self._at) - 1
        return self._lines_before + lines, columns if lines else self._columns_before + columns

    def _extend(self) -> bool:
        """Drop what has been read, and at least double the rest. Return whether there was any more."""
        more, size = [], 0
        for piece in self._pieces:
            more.append(piece)
            size += len(piece)
            if size > len(self._text) - self._at:
                break
        if size:
            self._lines_before, self._columns_before = self._passed()
            self._characters_before += self._at
            rest = self._text[self._at :]
            self._text, self._at = "".join([rest, *more] if rest else more), 0
        return size > 0


def _fields(reader: _Reader, tables: Mapping[str, Callable[[], Table]]) -> Iterator[tuple[str, Any]]:
    reader.expect("{")
    going = not reader.take("}")
    while going:
        if reader.peek() != '"':
            raise reader.malformed("Expecting property name enclosed in double quotes")
        name = reader.value()
        reader.expect(":")
        tabular = reader.peek() == "[" and name in tables
        yield name, _table(reader, tables[name]()) if tabular else reader.value()
        going = reader.goes_on("}")


def _table(reader: _Reader, table: Table) -> Table | list[Any]:
    reader.expect("[")
    if reader.take("]"):
        return []
    going = True
    while going:
        rows, stop = [], reader.position + _BATCH_CHARACTERS
        while going and reader.position < stop:
            rows.append(reader.value())
            going = reader.goes_on("]")
        table.add(rows)
    return table


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise Refusal(400, "duplicate_field", f"The field {name[:80]!r} appears twice in one object. Keep one.")
    return fields
