"""Every operation's time in its kernel and over HTTP, its memory, and how they grow at ten times the size.

The kernel's time is the result's `meta.seconds`: from the parsed request to the figures, without JSON. Everything runs
inline, so that no job's storage is in the times.
"""

import json
import re
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from app.operations.catalogue import OPERATIONS
from benchmarks.measure import QUICK, Row, duration
from benchmarks.server import Running, serve
from benchmarks.workloads import LOAN_FACTORS, Json, cds_book, cva_on, example, loan_book, swap_book, tranches

_COLUMNS = ("Kernel", "Over HTTP", "Peak MB", "At 10×: kernel", "Over HTTP", "Peak MB")
_SECONDS_EACH = 0.15 if QUICK else 1.0
_KERNEL_SECONDS = re.compile(rb'"seconds":([^,}]+)')


def _black_cox_on(paths: int) -> Json:
    return example("structural/portfolio", "paper-black-cox") | {"simulation": {"paths": paths}}


# The operation, a label with the size that grows in braces, that size, and the request of a size.
_SIZED: tuple[tuple[str, str, int, Callable[[int], Json | bytes]], ...] = (
    ("cds/portfolio", "{} trades, all risk", 2000, cds_book),
    ("cva/cds", "{} paths, copula with jumps", 4096, cva_on),
    ("cva/netting-set", "{} swaps, 4,096 paths", 100, lambda swaps: swap_book(swaps, 4096)),
    ("cva/netting-set", "{} paths, 100 swaps", 4096, lambda paths: swap_book(100, paths)),
    ("cdo/tranches", "{} names, 6 tranches", 125, lambda names: tranches([1] * names)),
    ("cdo/tranches", "{} names, all risk", 125, lambda names: tranches([1] * names, risk=True)),
    ("collateral-loss/loans", "{} loans", 1000, loan_book),
    (
        "collateral-loss/portfolio",
        "{} loans, 1,024 paths",
        20,
        lambda loans: loan_book(loans, factors=LOAN_FACTORS, simulation={"paths": 1024}, levels=[0.95]),
    ),
    ("structural/portfolio", "{} paths, 100 names", 20_000, _black_cox_on),
)


class _Cost(NamedTuple):
    kernel: float
    http: float
    megabytes: float

    def __str__(self) -> str:
        return f"{duration(self.kernel)} | {duration(self.http)} | {self.megabytes:.0f}"


def run() -> Iterator[Row]:
    with serve(workers=0, inline_seconds=600) as server:
        # Small requests come first, because a process keeps some of the memory that a large one took.
        for operation in OPERATIONS:
            if all(operation != sized[0] for sized in _SIZED):
                cost = _cost(server, operation, example(operation))
                yield Row(f"`{operation}`, its first example", f"{cost} | | |", "", True, _COLUMNS)
        costs = [_cost(server, operation, request(size)) for operation, _, size, request in _SIZED]
        for (operation, label, size, request), small in zip(_SIZED, costs, strict=True):
            large = _cost(server, operation, request(10 * size))
            growth = f"{large.kernel / small.kernel:.1f}× | {large.http / small.http:.1f}× | {large.megabytes:.0f}"
            yield Row(f"`{operation}`, {label.format(f'**{size:,}**')}", f"{small} | {growth}", "", True, _COLUMNS)


def _cost(server: Running, operation: str, request: Json | bytes) -> _Cost:
    """The first call gives the memory. The times are the quickest of all calls."""
    body = request if isinstance(request, bytes) else json.dumps(request).encode()
    seconds, megabytes, answer = server.measure(operation, body)
    calls, deadline = [(seconds, answer)], time.perf_counter() + _SECONDS_EACH
    while (started := time.perf_counter()) < deadline:
        answer = server.result(server.http.post(f"/v1/{operation}", content=body)).content
        calls.append((time.perf_counter() - started, answer))
    kernel = min(float(_KERNEL_SECONDS.findall(answer)[0]) for _, answer in calls)
    return _Cost(kernel, min(seconds for seconds, _ in calls), megabytes)
