"""Answer a request for a calculation: at once, or with a job."""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import IO

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from app.allowance import Allowance, NoRoom
from app.arrow.stored import as_json
from app.budget import SMALL_MB, Reservation
from app.calculation import Calculation
from app.formats.tables import Origin
from app.http import bodies, reports
from app.http.jobs import stored_result
from app.http.polling import ended_within
from app.http.pools import QUICK_SECONDS, TINY_BYTES, TINY_SECONDS, Admission
from app.http.preferences import Preferences, preferences_of
from app.http.responses import JSON, from_file
from app.http.service import Service
from app.jobs.database import StoreUnavailable
from app.jobs.job import Claim, Job
from app.operations.operation import Operation
from app.outline import Outline
from app.problems import Refusal
from app.settings import Settings
from app.spooling import pieces_of, spooled

# Writes the request to the file, and says what it was made from.
Receive = Callable[[Request, Operation, Settings, Admission, IO[bytes]], Awaitable[Origin]]
# Passing so many rows and their figures through the store takes longer than a short calculation does.
_STORED_ROWS = 100_000


async def answer(operation: Operation, request: Request, owner: str, receive: Receive = bodies.receive) -> Response:
    service: Service = request.state.service
    report, preferences = reports.wanted(request), preferences_of(request.headers)
    try:
        with spooled() as body, Admission(service.pools) as admission:
            origin = await receive(request, operation, service.settings, admission, body)
            received = _Received(operation, body, origin, report, preferences, service.settings)
            outcome = None if admission.large else await _answer_if_small(received, admission)
            if outcome is None:
                outcome = await admission.run_large(received.answer, None if preferences.idempotency_key else request)
            if isinstance(outcome, Response):
                return outcome
            if not preferences.idempotency_key and await request.is_disconnected():
                raise ClientDisconnect  # Nobody could ever learn the job's id.
            claim = Claim(preferences.idempotency_key, outcome.digest) if preferences.idempotency_key else None
            job = await run_in_threadpool(service.jobs.submit, outcome, body, owner=owner, claim=claim)
    except OSError as error:
        detail = f"A large request is held in the temporary directory, which cannot be written: {error.strerror}."
        raise Refusal(503, "store_unavailable", detail) from error
    request.scope["job_id"] = job.id  # For the log.
    if preferences.wait_seconds:
        job = await ended_within(preferences.wait_seconds, job, owner, request)
        if job.status == "succeeded" and (response := await _finished(job, owner, received, request)):
            return response
        if job.error:
            with origin.locating():
                raise Refusal(job.error.status, job.error.code, job.error.detail, job.error.errors)
    headers = {"Location": f"/v1/jobs/{job.id}", "Retry-After": "1"}
    if report:
        headers["Link"] = f'</v1/jobs/{job.id}/result?{report.query}>; rel="related"'
    return Response(job.model_dump_json(), 202, headers | preferences.applied(accepted=True), JSON)


@dataclass
class _Received:
    """A request that has been received. Its answer is a response, or else the outline of the job that it must be."""

    operation: Operation
    body: IO[bytes]
    origin: Origin
    report: reports.ReportFormat | None
    preferences: Preferences
    settings: Settings
    _planned: Calculation | None = None
    _arrival: float = field(default_factory=time.monotonic)

    def answer_within(self, seconds: float, allowance: Allowance) -> Response | Outline | None:
        calculation, self._planned = self._planned or self._plan(allowance), None
        if not self._is_inline(calculation):
            return calculation.outline
        if calculation.plan.seconds > seconds or calculation.memory_mb > SMALL_MB or self.report:
            self._planned = calculation
            return None
        return Response(calculation.run(), 200, reports.VARY, JSON)

    def answer(self, allowance: Allowance, reservation: Reservation) -> Response | Outline:
        calculation, self._planned = self._planned or self._plan(allowance), None
        wait = min(self.settings.inline_seconds, self.preferences.wait_seconds or self.settings.inline_seconds)
        wait = max(self._arrival + wait - time.monotonic(), 0.0)  # It keeps its turn, so these waits must not add up.
        if not (self._is_inline(calculation) and reservation.grow(calculation.memory_mb, within=wait)):
            return calculation.outline
        with self.origin.locating():
            pieces = calculation.write(calculation.run_chunks(), self.origin.located)
            result = spooled(pieces if self.report else as_json(pieces))
        if not self.report:
            return from_file(result, reports.VARY, JSON)
        del calculation
        allowance.kept_mb = 0.0
        with result:
            return reports.respond(self.report, self.operation, self.body, pieces_of(result), allowance)

    def _plan(self, allowance: Allowance) -> Calculation:
        self.body.seek(0)
        with self.origin.locating():
            return Calculation(
                self.operation,
                self.body,
                warnings=self.origin.warnings,
                limits=self.settings,
                allowance=allowance,
                digested=self.preferences.idempotency_key is not None,
            )

    def _is_inline(self, calculation: Calculation) -> bool:
        seconds, wait = calculation.plan.seconds, self.preferences.wait_seconds
        in_time = wait is None or seconds <= max(wait, QUICK_SECONDS)
        longest = self.settings.inline_seconds * (1 + calculation.column_rows / _STORED_ROWS)
        return in_time and seconds <= longest and not self.preferences.respond_async


async def _answer_if_small(received: _Received, admission: Admission) -> Response | Outline | None:
    if received.body.seek(0, 2) <= TINY_BYTES:
        with suppress(NoRoom):
            if outcome := await admission.run_tiny(partial(received.answer_within, TINY_SECONDS)):
                return outcome
    with suppress(NoRoom):
        return await admission.run_quick(partial(received.answer_within, QUICK_SECONDS))
    return None


async def _finished(job: Job, owner: str, received: _Received, request: Request) -> Response | None:
    """Return None if the result cannot be had just now. The caller then learns the job's address."""
    try:
        response = await stored_result(job.id, owner, received.report, request)
    except StoreUnavailable:
        return None
    except Refusal as refusal:
        if refusal.problem.status in (404, 429):
            return None
        raise
    response.headers["Content-Location"] = f"/v1/jobs/{job.id}/result"
    response.headers.update(received.preferences.applied(accepted=False))
    return response
