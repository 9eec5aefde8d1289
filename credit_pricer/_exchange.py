"""One request, sent again for as long as that is safe and worthwhile.

Nothing here does any input or output. A call is a generator of steps, which `Client` and `AsyncClient` carry out, so
the two cannot differ. A step's outcome is sent back into the generator, and its exception is thrown into it.
"""

import math
import random
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx

from credit_pricer._answers import Answer, CutShortError
from credit_pricer._errors import CreditPricerError, TimedOutError, UnreachableError
from credit_pricer._job import Job

_PASSING_STATUSES = (408, 429, 502, 503, 504)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0
# A call with no timeout does not sit out a longer `Retry-After`.
LONGEST_RETRY_AFTER = 120.0
_CONNECT_SECONDS, _SILENT_SECONDS = 10.0, 300.0
_JITTER = random.SystemRandom()  # The shared generator may be a caller's seeded one.


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        if seconds is not None and not seconds > 0:
            raise ValueError(f"timeout must be a positive number of seconds, got {seconds}")
        self._seconds = math.inf if seconds is None else seconds
        self._end = time.monotonic() + self._seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def check(self) -> None:
        if self.left <= 0:
            raise self.error()

    def error(self) -> TimedOutError:
        return TimedOutError(f"There was no result within {self._seconds:g} s.")


@dataclass(frozen=True, kw_only=True)
class Send:
    """Its outcome is an `Answer`."""

    method: str
    url: httpx.URL
    headers: Mapping[str, str] = field(repr=False)
    content: bytes | None = field(repr=False)
    deadline: Deadline

    def request(self, http: httpx.Client | httpx.AsyncClient) -> httpx.Request:
        left = max(self.deadline.left, 1e-3)
        timeout = httpx.Timeout(min(left, _SILENT_SECONDS), connect=min(left, _CONNECT_SECONDS))
        return http.build_request(self.method, self.url, headers=self.headers, content=self.content, timeout=timeout)


@dataclass(frozen=True)
class Sleep:
    seconds: float


@dataclass(frozen=True)
class Tell:
    callback: Callable[[Job], object]
    job: Job


Outcome = TypeVar("Outcome")
Step = Send | Sleep | Tell
Steps = Generator[Step, Any, Outcome]


def exchange(send: Send, read: Callable[[Answer], Outcome], retries: int) -> Steps[Outcome]:
    """Return what `read` makes of the first whole and successful answer."""
    attempts, backoff = 0, _FIRST_PAUSE
    while True:
        send.deadline.check()
        attempts, asked = attempts + 1, 0.0
        try:
            answer: Answer = yield send
            if 200 <= answer.status < 300:
                return read(answer)
        except (httpx.RequestError, CutShortError) as cause:
            if send.deadline.left <= 0:
                raise send.deadline.error() from cause
            error: CreditPricerError = _unreachable(send.url, attempts, cause)
        else:
            error, asked = answer.problem(), answer.retry_after or 0.0
            if answer.status not in _PASSING_STATUSES:
                raise error
        pause, left = max(asked, backoff * _JITTER.uniform(0.5, 1.0)), send.deadline.left
        if attempts > retries or pause >= (left if math.isfinite(left) else LONGEST_RETRY_AFTER + 1):
            raise error
        yield Sleep(pause)
        backoff = min(2 * backoff, _LONGEST_PAUSE)


def _unreachable(url: httpx.URL, attempts: int, cause: Exception) -> UnreachableError:
    tries = "1 attempt" if attempts == 1 else f"{attempts} attempts"
    server = f"{url.scheme}://{url.netloc.decode()}"
    error = UnreachableError(f"No whole answer came from {server} in {tries}: {str(cause) or type(cause).__name__}")
    error.__cause__ = cause
    return error
