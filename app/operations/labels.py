"""A book's ids in one buffer. As strings, a million would take 65 MB, some of which never comes back."""

from array import array
from collections.abc import Iterator

_NONE = b"\xff"  # No UTF-8 text has this byte.


class Labels:
    def __init__(self) -> None:
        self._text, self._ends = bytearray(), array("q", [0])

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, row: int) -> str | None:
        text = self._text[self._ends[row] : self._ends[row + 1]]
        return None if text == _NONE else text.decode()

    def __iter__(self) -> Iterator[str | None]:
        return map(self.__getitem__, range(len(self)))

    def append(self, label: str | None) -> None:
        self._text += _NONE if label is None else label.encode(errors="replace")
        self._ends.append(len(self._text))
