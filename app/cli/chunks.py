"""Spread a calculation's chunks over threads. The kernels release the GIL."""

import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from functools import cached_property
from itertools import islice

from app.operations.calculation import Calculation, Part
from app.settings import Settings, cores


def thread_count(calculation: Calculation, settings: Settings) -> int:
    """One for each core, unless the settings give a number of workers or leave too little memory."""
    wanted = settings.workers if "workers" in settings.model_fields_set and settings.workers else cores()
    return max(1, min(wanted, int(settings.max_memory_mb / max(calculation.plan.memory_mb, 1.0))))


def run_chunks(calculation: Calculation, threads: int, on_part: Callable[[list[Part]], object]) -> list[Part]:
    """Take the parts in order, and stop where one thread would, so that the numbers and any refusal are the same.

    The first chunk runs alone, because a plan may finish setting itself up in it.
    """
    _unlock_cached_properties()
    parts: list[Part] = []
    started: deque[Future[Part]] = deque()
    indices, pool = iter(range(calculation.plan.chunks)), ThreadPoolExecutor(threads)
    try:
        while len(parts) < calculation.plan.chunks and not calculation.needed(parts):
            more = islice(indices, 2 * threads - len(started) if parts else 1)
            started.extend(pool.submit(calculation.run_chunk, index) for index in more)
            parts.append(started.popleft().result())
            on_part(parts)
    finally:
        pool.shutdown(cancel_futures=True)
    return parts


def _unlock_cached_properties() -> None:
    """Python 3.11 has one lock for all objects with a given cached property, which would hold a netting set's chunks
    to two cores. Later versions have none."""
    if sys.version_info < (3, 12):
        cached_property.lock = property(lambda _: nullcontext(), lambda *_: None)  # type: ignore[attr-defined]
