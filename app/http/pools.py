"""Threads for calculations. Tiny and quick ones each have their own, so that they never wait behind larger ones."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Self, TypeVar

import anyio
from fastapi import Request
from starlette.requests import ClientDisconnect

from app.allowance import Allowance, NoRoom, out_of_memory
from app.budget import SMALL_MB, Budget, GaveUp, Reservation
from app.host import cores
from app.memory import release_memory
from app.problems import Refusal
from app.settings import Settings

Value = TypeVar("Value")

TINY_SECONDS, TINY_BYTES = 0.005, 4_000
QUICK_SECONDS, QUICK_BYTES = 0.05, 100_000
_MOST_QUICK_THREADS, _POLLING_THREADS = 8, 2
_REST_SECONDS = 3.0
_PATIENCE_SECONDS = 60
_BUDGET_FOR_A_TURN_MB = 250


class ThreadPools:
    """An API's threads, and its count of large calculations. Only `turns` may be used off the event loop."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.budget, self.taken = settings, Budget(settings), 0
        # Tiny work is nearly all Python, which a second thread would only slow.
        self.tiny = ThreadPoolExecutor(1, "tiny")
        # Threads beyond the cores would only fight for the interpreter after each kernel.
        self.quick = ThreadPoolExecutor(max(2, min(cores(), _MOST_QUICK_THREADS)), "quick")
        self.large = ThreadPoolExecutor(settings.max_calculations, "large")
        # However many callers wait for jobs, other threads and connections stay free for submissions and probes.
        self.polling = anyio.CapacityLimiter(_POLLING_THREADS)
        # More at once would only take turns at the interpreter, and hold more requests in memory.
        at_once = max(2, min(cores(), int(settings.max_memory_mb / _BUDGET_FOR_A_TURN_MB)))
        self.turns, self.unpacked = threading.Semaphore(at_once), asyncio.Semaphore(at_once)
        self._uses = 0

    def stand_aside(self, seconds: float) -> None:
        """Sleep in a large thread, whose turn goes to other work meanwhile."""
        self.turns.release()
        time.sleep(seconds)
        self.turns.acquire()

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
        for pool in (self.tiny, self.quick, self.large):
            pool.shutdown(wait=False, cancel_futures=True)


class Admission:
    """One request's admission to the pools. It runs in the tiny or the quick one until it turns out to be large."""

    def __init__(self, pools: ThreadPools) -> None:
        self._pools, self.large, self._unpacks = pools, False, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pools.taken -= self.large
        self._pools.note_use()
        if self._unpacks:
            self._pools.unpacked.release()

    def enlarge(self) -> None:
        pools, limit = self._pools, self._pools.settings.max_calculations
        if self.large:
            return
        if pools.taken >= limit:
            detail = f"The limit of {limit} large calculations at once is reached (CREDIT_PRICER_MAX_CALCULATIONS)."
            raise Refusal(429, "server_busy", detail)
        pools.taken, self.large = pools.taken + 1, True

    async def wait_to_unpack(self) -> None:
        """A body can unpack to a thousand times its size, so only a few are kept unpacked at once."""
        self.enlarge()
        self._unpacks = await self._pools.unpacked.acquire()

    def run_tiny(self, work: Callable[[Allowance], Value]) -> asyncio.Future[Value]:
        """The work ends in `NoRoom` if it turns out to be more than tiny."""
        return _run_in(self._pools.tiny, partial(work, self._allowance(TINY_SECONDS)))

    def run_quick(self, work: Callable[[Allowance], Value]) -> asyncio.Future[Value]:
        """The work ends in `NoRoom` if it turns out to be large."""
        return _run_in(self._pools.quick, partial(work, self._allowance(QUICK_SECONDS)))

    def _allowance(self, longest_step: float) -> Allowance:
        def stay_small(memory_mb: float, seconds: float) -> None:
            if memory_mb > SMALL_MB or seconds > longest_step:
                raise NoRoom(memory_mb)

        return Allowance.under(self._pools.settings, stay_small)

    async def run_where_it_fits(self, work: Callable[[Allowance], Value]) -> Value:
        if not self.large:
            with suppress(NoRoom):
                return await self.run_quick(work)
        return await self.run_large(lambda allowance, _: work(allowance), None)

    async def run_large(self, work: Callable[[Allowance, Reservation], Value], caller: Request | None) -> Value:
        """Run work within the memory budget. It may be started more than once, and is dropped if its caller has gone.

        What it returns must be small, since its share of the budget ends with it.
        """
        self.enlarge()
        leaving = asyncio.create_task(_left(caller)) if caller else asyncio.Future()
        try:
            return await _run_in(self._pools.large, partial(self._within_budget, work, lambda: not leaving.done()))
        finally:
            leaving.cancel()

    def _within_budget(self, work: Callable[[Allowance, Reservation], Value], awaited: Callable[[], bool]) -> Value:
        pools = self._pools
        with pools.turns, Reservation(pools.budget, awaited) as reservation:
            if not awaited():
                raise ClientDisconnect
            try:
                return reservation.run(
                    lambda: work(Allowance.under(pools.settings, reservation.secure), reservation),
                    within=_PATIENCE_SECONDS,
                    sleep=pools.stand_aside,
                )
            except GaveUp:
                waited = f"This waited {_PATIENCE_SECONDS} s for memory that other work holds"
                problem = Refusal(429, "server_busy", f"{waited} (CREDIT_PRICER_MAX_MEMORY_MB).").problem
            except MemoryError:
                problem = out_of_memory().problem
            except Refusal as refusal:
                problem = refusal.problem  # Its traceback would keep all the work's memory alive.
        if not awaited():
            raise ClientDisconnect
        raise Refusal(problem.status, problem.code, problem.detail, problem.errors)


def _run_in(pool: ThreadPoolExecutor, work: Callable[[], Value]) -> asyncio.Future[Value]:
    """The work has a copy of the context, and so logs under the request's id. anyio's threads cost more."""

    def guarded() -> Value:
        try:
            return work()
        except StopIteration as error:  # A future refuses to hold one, and would never end.
            raise RuntimeError from error

    return asyncio.get_running_loop().run_in_executor(pool, copy_context().run, guarded)


async def _left(caller: Request) -> None:
    while (await caller.receive())["type"] != "http.disconnect":
        pass
