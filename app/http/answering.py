"""Answer a request for a calculation: at once, or with a job."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import IO, TypeVar

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from app.formats.tables import Origin
from app.http import bodies, reports
from app.http.access import owner_of
from app.http.following import ended_within
from app.http.jobs import stored_result
from app.http.lanes import QUICK_SECONDS, Place
from app.http.responses import Written
from app.http.service import Service
from app.http.wishes import Wishes, wishes_of
from app.jobs.database import StoreUnavailable
from app.jobs.job import Claim, Job
from app.operations.calculation import Calculation
from app.operations.operation import Operation
from app.problems import Refusal
from app.settings import Settings
from app.spooling import spooled

Value = TypeVar("Value")


async def answer(operation: Operation, request: Request) -> Response:
    service: Service = request.state.service
    owner, form, wishes = owner_of(request), reports.wanted(request), wishes_of(request.headers)
    try:
        with spooled() as body, Place(request.state.lanes) as place:
            origin = await bodies.receive(request, operation, service.settings, place, body)
            asked = _Asked(operation, body, body.tell(), origin, form, wishes, service.settings)
            calculation = await _in_lane(place, asked.answer_if_quick, None if wishes.idempotency_key else request)
            if isinstance(calculation, Response):
                return calculation
            if asked.is_inline(calculation):
                place.enlarge()
                return await _in_lane(place, partial(asked.answer, calculation), request)
            if not wishes.idempotency_key and await request.is_disconnected():
                raise ClientDisconnect  # Nobody could ever learn the job's id.
            claim = Claim(wishes.idempotency_key, calculation.digest) if wishes.idempotency_key else None
            job = await run_in_threadpool(service.jobs.submit, calculation, body, owner=owner, claim=claim)
    except OSError as error:
        detail = f"A large request is held in the temporary directory, which cannot be written: {error.strerror}."
        raise Refusal(503, "store_unavailable", detail) from error
    del calculation  # It can be gigabytes, and the wait can be minutes.
    request.scope["job_id"] = job.id  # For the log.
    if wishes.wait_seconds:
        job = await ended_within(wishes.wait_seconds, job, owner, request)
        if job.status == "succeeded" and (response := await _finished(job, owner, asked, request)):
            return response
        if job.error:
            with origin.locating():
                raise Refusal(job.error.status, job.error.code, job.error.detail, job.error.errors)
    headers = {"Location": f"/v1/jobs/{job.id}", "Retry-After": "1"}
    if form:
        headers["Link"] = f'</v1/jobs/{job.id}/result?{form.query}>; rel="related"'
    return Written(job.model_dump_json().encode(), 202, headers | wishes.applied(accepted=True), asked.size)


@dataclass
class _Asked:
    operation: Operation
    body: IO[bytes]
    size: int
    origin: Origin
    form: reports.Form | None
    wishes: Wishes
    settings: Settings

    def answer_if_quick(self) -> Response | Calculation:
        self.body.seek(0)
        with self.origin.locating():
            keyed = self.wishes.idempotency_key is not None
            calculation = Calculation(
                self.operation, self.body, warnings=self.origin.warnings, limits=self.settings, digested=keyed
            )
        quick = calculation.plan.seconds <= QUICK_SECONDS and not self.form
        return self.answer(calculation) if quick and self.is_inline(calculation) else calculation

    def is_inline(self, calculation: Calculation) -> bool:
        seconds, wait = calculation.plan.seconds, self.wishes.wait_seconds
        in_time = wait is None or seconds <= max(wait, QUICK_SECONDS)
        return in_time and seconds <= self.settings.inline_seconds and not self.wishes.job

    def answer(self, calculation: Calculation) -> Response:
        with self.origin.locating():
            result = self.origin.located(calculation.run())
        if self.form:
            return reports.respond(self.form, self.operation, self.body, [result])
        return Written(result, 200, reports.VARY, self.size)


async def _in_lane(place: Place, work: Callable[[], Value], caller: Request | None) -> Value:
    """Large work is dropped if its caller has gone by the time that its turn comes."""
    if not (place.large and caller):
        return await place.run(work)
    leaving = asyncio.create_task(_left(caller))

    def unless_gone() -> Value:
        if leaving.done():
            raise ClientDisconnect
        return work()

    try:
        return await place.run(unless_gone)
    finally:
        leaving.cancel()


async def _left(caller: Request) -> None:
    while (await caller.receive())["type"] != "http.disconnect":
        pass


async def _finished(job: Job, owner: str, asked: _Asked, request: Request) -> Response | None:
    """Return None if the result cannot be had just now. The caller then learns the job's address."""
    try:
        response = await stored_result(job.id, owner, asked.form, request)
    except StoreUnavailable:
        return None
    except Refusal as refusal:
        if refusal.problem.status in (404, 429):
            return None
        raise
    response.headers["Content-Location"] = f"/v1/jobs/{job.id}/result"
    response.headers.update(asked.wishes.applied(accepted=False))
    return response
