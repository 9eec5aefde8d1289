"""What a page keeps of a request: its values, and of each long list a few sums and the rows that it may show."""

import heapq
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from operator import itemgetter
from typing import IO, Any

from app.arrow import has_columns
from app.formats.holdings import Holdings, parse_passing_on
from app.formats.shapes import Shape
from app.reading.digest import row_schema
from pricing.market.tenors import Tenor, check_maturity, parsed

WHOLE_ROWS, SHOWN_ROWS, INLINE_ITEMS = 50, 10, 12
# A row that failed alone may hold anything. No other has so many fields or values, or so long a text.
_MOST_FIELDS, _MOST_VALUES, _LONGEST_TEXT, _MOST_PATHS, _LARGEST_SIZE = 40, 2000, 200, 500, 1e30
_MORE = "…"
# The fields that say how large a trade, a name or a loan is.
_SIZES = ("notional", "balance")
# The lists whose sizes add up to that of a counterparty or a netting set.
_PARTS = ("netting_sets", "trades")
_SPREADS = ("spread_bp", "quoted_spread_bp")
_MOST_SPACED = 20

_Ranked = tuple[float, int, Any]


class Cut(list[Any]):
    """The first items of a list, each cut likewise, and what is known of them all.

    `total` counts the items, and `members` counts an item as often as its `count` says. `sized` of the members have a
    notional or a balance, and `gross` is their sum. `largest` has the size, the number and the fields of the largest
    items, and `widest` likewise of those with the widest credit spreads. `spaced` has every `step`-th item and the
    last, by number. `ranges` span each field's numbers. `last_date` and `longest` are the furthest maturities of either
    kind.
    """

    def __init__(self, total: int = 0, *, field: str = "") -> None:
        self._restate = _RESTATED.get(field)
        self.total, self.ranges = total, dict[tuple[str, ...], tuple[float, float]]()
        self.members, self.sized, self.gross, self.last_date, self.longest = 0.0, 0.0, 0.0, "", 0.0
        self.largest: list[_Ranked] = []
        self.widest: list[_Ranked] = []
        self.spaced: dict[int, Any] = {}
        self._paths: set[tuple[str, ...]] = set()

    @property
    def step(self) -> int:
        return _step(self.total)

    @property
    def sizes_differ(self) -> bool:
        return bool(self.largest) and self.gross < (1 - 1e-9) * self.members * self.largest[0][0]

    def add(self, rows: list[Any]) -> None:
        rows = list(map(self._restate, rows)) if self._restate else rows
        sizes = list(map(_size, rows))
        counts = [(isinstance(row, dict) and _amount(row.get("count"))) or 1 for row in rows]
        self.members += sum(counts)
        self.sized += sum(count for size, count in zip(sizes, counts, strict=True) if size)
        self.gross += sum(size * count for size, count in zip(sizes, counts, strict=True))
        self.widest = self._best(self.widest, zip(map(_spread, rows), range(len(rows)), rows, strict=True))
        self.sample(rows, range(len(rows)), len(rows), sizes)

    def sample(self, rows: list[Any], places: Sequence[int], count: int, sizes: list[float]) -> None:
        """Take the rows at `places`, in order, of `count` more. The first, largest, spaced and extreme are there."""
        self.extend(map(_short_row, rows[: WHOLE_ROWS - len(self)]))
        self.largest = self._best(self.largest, zip(sizes, places, rows, strict=True))
        for place in self.next_spaced(count):
            at = self.total + place
            self.spaced[at] = self[at] if at < len(self) else _short_row(rows[bisect_left(places, place)])
        self.total += count
        self.spaced = {at: row for at, row in self.spaced.items() if not at % self.step or at == self.total - 1}
        self._widen(rows)

    def next_spaced(self, count: int) -> list[int]:
        """The places, among so many more items, of those that `spaced` will keep."""
        step = _step(self.total + count)
        return [*range(-self.total % step, count - 1, step), *range(count)[-1:]]

    def reach(self, maturities: Iterable[Any]) -> None:
        for maturity in {value for value in maturities if isinstance(value, str | int | float)}:
            with suppress(ValueError):  # A row may have failed for it.
                when = parsed(check_maturity(maturity))
                if isinstance(when, Tenor | int | float):
                    self.longest = max(self.longest, when.years if isinstance(when, Tenor) else when)
                else:
                    self.last_date = max(self.last_date, when.isoformat())

    def _best(self, best: list[_Ranked], fresh: Iterable[_Ranked]) -> list[_Ranked]:
        floor = best[-1][0] if len(best) == SHOWN_ROWS else 0
        largest = heapq.nlargest(SHOWN_ROWS, fresh, key=itemgetter(0))
        kept = [(size, self.total + place, _short_row(row)) for size, place, row in largest if size > floor]
        return heapq.nlargest(SHOWN_ROWS, best + kept, key=itemgetter(0))

    def _widen(self, values: list[Any], *steps: str) -> None:
        kinds = set(map(type, values))
        if steps[-1:] == ("maturity",):
            self.reach([max(values)] if kinds and kinds <= {int, float} else values)
        if dict in kinds:
            rows = [value for value in values if isinstance(value, dict)]
            for name in dict.fromkeys(chain.from_iterable(rows)):
                if len(self._paths) < _MOST_PATHS and len(name) <= _LONGEST_TEXT:
                    self._paths.add((*steps, name))
                if (*steps, name) in self._paths:
                    self._widen([row[name] for row in rows if row.get(name) is not None], *steps, name)
        elif kinds and kinds <= {int, float}:
            values = [*values, *self.ranges.get(steps, ())]
            self.ranges[steps] = min(values), max(values)


def _fixing(row: dict[str, Any]) -> dict[str, Any]:
    """The `rate` of an exchange rate is a price. It gets a column of its own, which is not in per cent."""
    return {"price" if name == "rate" and row["index"].startswith("fx:") else name: own for name, own in row.items()}


def _pair(row: dict[str, Any]) -> dict[str, Any]:
    """A page counts rows from 1."""
    return {side: f"#{int(place) + 1:,}" for side, place in row.items()}


_RESTATED = {"past_fixings": _fixing, "pairs": _pair}


def read_inputs(shape: Shape, request: IO[bytes], holdings: Holdings) -> dict[str, Any]:
    request.seek(0)
    book = _read_book(shape, request) if has_columns(request) else {}
    lists = {name: partial(Cut, field=name) for name, inner in shape.fields.items() if inner.item}
    document, _ = parse_passing_on(request, lists, holdings)
    given = _cut(document) | book
    holdings.resize("request", 0)
    return given


def _read_book(shape: Shape, request: IO[bytes]) -> dict[str, Cut]:
    import numpy as np

    from app.arrow import requests, stream

    (name, batches), cut = stream.opened(request), Cut()
    for batch in batches:
        book = requests.BookColumns(batch, row_schema(shape.model, name))
        sizes = abs(np.fmax.reduce([book.numbers(size) for size in _SIZES]))
        sizes = np.where(sizes < _LARGEST_SIZE, sizes, 0)
        largest = np.argsort(-sizes, kind="stable")[:SHOWN_ROWS].tolist()
        places = sorted({*range(min(len(book), WHOLE_ROWS)), *largest, *cut.next_spaced(len(book)), *book.extremes()})
        cut.sample(book.rows(places), places, len(book), sizes[places].tolist())
        cut.reach(book.distinct("maturity")[0])
        cut.members += len(book)
        cut.sized += int(np.count_nonzero(sizes))
        cut.gross += float(sizes.sum())
    return {name: cut}


def _size(row: Any, *, nested: bool = False) -> float:
    """A trade in a netting set has its notional in the block of its product, and a schedule starts with its balance."""
    if not isinstance(row, dict):
        return 0
    for name in _SIZES:
        if name in row:
            return _amount(row[name])
    if isinstance(schedule := row.get("balances"), list) and schedule and not nested:
        return _size(schedule[0], nested=True)
    if nested:
        return 0
    parts = sum(sum(map(_size, row[name])) for name in _PARTS if isinstance(row.get(name), list))
    return parts or max((_size(inner, nested=True) for inner in row.values()), default=0)


def _spread(row: Any) -> float:
    """The widest spread that a row's `credit` quotes."""
    credit = row.get("credit") if isinstance(row, dict) else None
    if not isinstance(credit, dict):
        return 0
    quotes = [credit, *(credit["quotes"] if isinstance(credit.get("quotes"), list) else ())]
    return max(_amount(quote.get(name)) for quote in quotes if isinstance(quote, dict) for name in _SPREADS)


def _step(total: int) -> int:
    """A power of two, so that a longer list keeps some of the same items."""
    return 1 << (max(total - 1, 0) // _MOST_SPACED).bit_length()


def _amount(value: Any) -> float:
    return abs(value) if type(value) in (int, float) and abs(value) < _LARGEST_SIZE else 0


def _cut(value: Any, field: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _cut(inner, name) for name, inner in value.items()}
    if not isinstance(value, list) or isinstance(value, Cut):
        return value
    cut = Cut(field=field)
    cut.add(value)
    return cut


def _short_row(row: Any) -> Any:
    return _shortened(row, iter(range(_MOST_VALUES)))


def _shortened(value: Any, room: Iterator[int]) -> Any:
    """`room` has an item for each value that the row may still show."""
    cost = 1 + len(value[:_LONGEST_TEXT]) // 10 if isinstance(value, str) else 1
    if len(list(islice(room, cost))) < cost:
        return _MORE
    if isinstance(value, dict):
        fields = islice(value.items(), _MOST_FIELDS)
        return {_shortened(name, room): _shortened(inner, room) for name, inner in fields}
    if isinstance(value, list):
        cut = Cut(len(value))
        cut.extend(_shortened(item, room) for item in value[:INLINE_ITEMS])
        return cut
    return value[:_LONGEST_TEXT] + _MORE if isinstance(value, str) and len(value) > _LONGEST_TEXT else value
