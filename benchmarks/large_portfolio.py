"""How a portfolio's time and memory grow, as a job on a server with one worker."""

import json
from collections.abc import Iterator

from benchmarks.measure import QUICK, Row, scaled
from benchmarks.server import serve
from benchmarks.workloads import bank_book

_SMALL, _LARGE, _PATHS = 20, 2000, 4096
_MOST_GROWTH, _MEGABYTES = 1.25, 2000


def run() -> Iterator[Row]:
    with serve(workers=1) as server:

        def measured(count: int) -> tuple[float, float]:
            """Return the seconds for each counterparty, from the first byte to the last, and the peak memory."""
            server.wait_until_idle()
            seconds, megabytes, answer = server.measure(
                "cva/portfolio", bank_book(count, _PATHS), prefer="respond-async"
            )
            assert json.loads(answer)["totals"]["netting_sets_priced"] == count
            return seconds / count, megabytes

        count = _LARGE // 10 if QUICK else _LARGE
        measured(_SMALL)  # This loads the kernels.
        (before, _), (large, megabytes), (after, _) = map(measured, (_SMALL, count, _SMALL))
    small = min(before, after)
    workload = f"{_LARGE:,} counterparties and 100,000 swaps, {_PATHS:,} paths, quarterly, as a job"
    found = f"{large * count:.3g} s, or {large / small:.2f}× the time for each that {_SMALL} take; {megabytes:,.0f} MB"
    met = large <= _MOST_GROWTH * small and megabytes < _MEGABYTES
    yield Row(scaled(workload, "a tenth of them"), found, f"{_MOST_GROWTH}×, {_MEGABYTES:,} MB", met)
