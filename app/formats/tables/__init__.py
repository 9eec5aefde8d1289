"""Tables of a request, from CSV and xlsx files."""

from collections.abc import Iterator
from contextlib import contextmanager


class Origin:
    """What is known of the files that a request was made from."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Let a refusal of a table's field name its file, row and column."""
        yield
