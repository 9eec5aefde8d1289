"""A maturity as callers write it: years, or a tenor."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from app.operations.schema import quantity
from pricing.errors import InvalidInput, require

MAX_YEARS = 100.0
MIN_YEARS = 1e-4
_TENOR = re.compile(r"(?:(\d{1,3})Y)?(?:(\d{1,4})M)?(?:(\d{1,4})W)?(?:(\d{1,5})D)?", re.IGNORECASE | re.ASCII)
_TENOR_UNITS_A_YEAR = (1, 12, 365 / 7, 365)


def _length(maturity: float | str) -> float:
    if not isinstance(maturity, str):
        return maturity
    match = _TENOR.fullmatch(maturity.strip())
    if not match or not any(match.groups()):
        raise ValueError('must be a number of years, or a tenor such as "5Y" or "6M"')
    return sum(int(count or 0) / units for count, units in zip(match.groups(), _TENOR_UNITS_A_YEAR, strict=True))


def _check(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('must be a number of years, or a tenor such as "5Y" or "6M"')
    if not 0 <= _length(value) <= MAX_YEARS:
        raise ValueError(f"must be from 0 to {MAX_YEARS:g} years")
    return value


Maturity = Annotated[
    float | str,
    PlainValidator(_check),
    PlainSerializer(lambda value: value),
    WithJsonSchema(
        {"anyOf": [{"type": "number", "minimum": 0, "maximum": MAX_YEARS}, {"type": "string", "maxLength": 24}]}
    ),
]


def maturity_field(description: str) -> Any:
    return quantity(description, 'years, or a tenor such as "5Y" or "6M"')


def years(maturity: float | str, *path: str | int) -> float:
    """Return the time to a maturity, which must lie in the future."""
    length = float(_length(maturity))
    require(length >= MIN_YEARS, f"must be at least {MIN_YEARS} years away", *path, code="matured")
    return length


def is_today(maturity: float | str) -> bool:
    return _length(maturity) == 0


def in_order(maturities: Sequence[tuple[int, float | str]]) -> tuple[list[int], list[float]]:
    """Sort a table's (row, maturity) pairs. Return the rows in order, and their times."""
    ordered = sorted((years(maturity, row, "maturity"), row) for row, maturity in maturities)
    for (time, row), (next_time, next_row) in pairwise(ordered):
        if next_time - time < 1e-6:
            detail = f"entry {min(row, next_row)} has the same maturity; keep one"
            raise InvalidInput(detail, max(row, next_row), "maturity", code="duplicate_maturity")
    return [row for _, row in ordered], [time for time, _ in ordered]
