"""Run quick work off the event loop, for little more than it costs.

A pool wakes a thread for each piece, and then the loop, and they fight for the interpreter at every kernel. That takes
longer than pricing a CDS. Here one thread works through all that is waiting while the loop sleeps. Another joins it
only if a piece turns out to be slow.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

Value = TypeVar("Value")

_LOOK_SECONDS = 0.005


class Relay:
    """Make it and call it on the event loop."""

    def __init__(self, threads: int) -> None:
        self._loop, self._pool = asyncio.get_running_loop(), ThreadPoolExecutor(threads, "quick")
        self._waiting: deque[tuple[Callable[[], Any], asyncio.Future[Any]]] = deque()
        self._done: deque[tuple[asyncio.Future[Any], Callable[[Any], None], Any]] = deque()
        self._threads, self._working, self._finished, self._looking = threads, 0, 0, False

    def run(self, work: Callable[[], Value]) -> asyncio.Future[Value]:
        future = self._loop.create_future()
        if not (self._working or self._waiting):
            self._loop.call_soon(self._start)  # After the other requests of this turn of the loop.
        self._waiting.append((work, future))
        if not self._looking:
            self._look_later()
        return future

    def close(self) -> None:
        self._waiting.clear()
        self._pool.shutdown(wait=False)

    def _start(self) -> None:
        if self._waiting and self._working < self._threads:
            self._working += 1
            self._pool.submit(self._work)

    def _work(self) -> None:
        while self._do_one():
            pass
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._ended)

    def _do_one(self) -> bool:
        try:
            work, future = self._waiting.popleft()
        except IndexError:
            return False
        try:
            self._done.append((future, future.set_result, work()))
        except StopIteration:  # A future refuses to hold one.
            self._done.append((future, future.set_exception, RuntimeError("the work raised StopIteration")))
        except Exception as error:
            self._done.append((future, future.set_exception, error))
        return True

    def _ended(self) -> None:
        self._working -= 1
        self._hand_back()
        self._start()

    def _hand_back(self) -> None:
        while self._done:
            future, settle, outcome = self._done.popleft()
            self._finished += 1
            if not future.cancelled():
                settle(outcome)

    def _look_later(self) -> None:
        self._looking = True
        self._loop.call_later(_LOOK_SECONDS, self._look, self._finished)

    def _look(self, finished_before: int) -> None:
        self._hand_back()
        if self._finished == finished_before:
            self._start()
        self._looking = False
        if self._working or self._waiting:
            self._look_later()
