"""Which encoding a text file is in."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

_PIECE = 1 << 18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Shift-JIS keeps kana, full-width letters and the common kanji under these first bytes.
_COMMON_JAPANESE = range(0x81, 0x99)
_WESTERN_SIGNS = "€£¥‘’“”–—…•°®©™§±²µ·«»ªº\xa0"


def pieces(content: IO[bytes]) -> Iterator[bytes]:
    """Read from the start. Several readers of one file can take turns."""
    position = 0
    while True:
        content.seek(position)
        if not (piece := content.read(_PIECE)):
            return
        position += len(piece)
        yield piece


def is_binary(content: IO[bytes], encoding: str) -> bool:
    text = next(pieces(content), b"")[:4096].decode(encoding, "replace")
    return len(re.findall("[\x01-\x08\x0e-\x19]", text)) > 5


def detect(content: IO[bytes]) -> tuple[str, str | None]:
    """Return the encoding and, if it is in doubt, a word of the file as that encoding reads it."""
    start = next(pieces(content), b"")[:4096]
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding, None
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le", None
    if _decodes(content, "utf-8"):
        return "utf-8", None
    sample = _lines_beyond_ascii(content)
    if _decodes(content, "cp932"):
        text = sample.decode("cp932", "ignore")
        common = "".join("x" if _is_common_japanese(character) else " " for character in text)
        beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
        if re.search("[年月日円％]", text) or ("xx" in common and common.count("x") > beyond_ascii / 2):
            return "cp932", None
        if re.search("[ｦ-ﾟ]{3}", text):
            return "cp932", _word(text)
    text = sample.decode("cp1252", "replace")
    odd_sign = re.search(f"[^\0-\x7fÀ-ÿŒœŠš{_WESTERN_SIGNS}]|[^\0-\x7f]{{3}}|[ÂÃ][^\0-\x7fÀ-ÿ]", text)
    return "cp1252", _word(text[max(0, odd_sign.start() - 10) :]) if odd_sign else None


def _is_common_japanese(character: str) -> bool:
    return character.encode("cp932", "replace")[0] in _COMMON_JAPANESE


def _word(text: str) -> str:
    found = re.search(r"[A-Za-z]{0,20}[^\0-\x7f][^\s,;]{0,20}", text)
    return found[0] if found else ""


def _decodes(content: IO[bytes], encoding: str) -> bool:
    try:
        for _ in codecs.iterdecode(pieces(content), encoding):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _lines_beyond_ascii(content: IO[bytes]) -> bytes:
    sample = b""
    for piece in pieces(content):
        if not piece.isascii():
            sample += b"\n".join(line for line in piece.splitlines() if not line.isascii())
        if len(sample) > 20_000:
            break
    return sample[:20_000]
