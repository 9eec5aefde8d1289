"""Threads for calculations. Quick ones have their own, so that they never wait behind large ones."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Self, TypeVar

from app.http.relay import Relay
from app.memory import release_memory
from app.problems import Refusal
from app.settings import cores

Value = TypeVar("Value")

QUICK_SECONDS = 0.05
QUICK_BYTES = 100_000
_REST_SECONDS = 3.0


class Lanes:
    """Use it from the event loop only."""

    def __init__(self, max_calculations: int) -> None:
        self.limit, self.taken = max_calculations, 0
        # More threads than this would only take turns at the interpreter, and hold more requests in memory.
        self.quick = Relay(threads=8)
        self.large = ThreadPoolExecutor(max(4, 2 * cores()), "large")
        self._uses = 0

    def note_use(self) -> None:
        """Once calculations have stopped for a while, the memory that was kept for them goes back."""
        if not self._uses:
            asyncio.get_running_loop().call_later(_REST_SECONDS, self._rest, 1)
        self._uses += 1

    def _rest(self, uses_before: int) -> None:
        loop = asyncio.get_running_loop()
        if self.taken or self._uses > uses_before:
            loop.call_later(_REST_SECONDS, self._rest, self._uses)
        else:
            self._uses = 0
            loop.run_in_executor(None, release_memory)

    def close(self) -> None:
        self.quick.close()
        self.large.shutdown(wait=False, cancel_futures=True)


class Place:
    """One request's place. It is in the quick lane until it turns out to be large."""

    def __init__(self, lanes: Lanes) -> None:
        self._lanes, self.large = lanes, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._lanes.taken -= self.large
        self._lanes.note_use()

    def enlarge(self) -> None:
        lanes = self._lanes
        if self.large:
            return
        if lanes.taken >= lanes.limit:
            detail = (
                f"The limit of {lanes.limit} large calculations at once is reached (CREDIT_PRICER_MAX_CALCULATIONS)."
            )
            raise Refusal(429, "server_busy", detail)
        lanes.taken, self.large = lanes.taken + 1, True

    def run(self, work: Callable[[], Value]) -> asyncio.Future[Value]:
        in_context = partial(copy_context().run, work)  # So that what it logs has the request's id.
        if self.large:
            return asyncio.get_running_loop().run_in_executor(self._lanes.large, in_context)
        return self._lanes.quick.run(in_context)
