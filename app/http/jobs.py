"""Routes that follow and control jobs."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from functools import partial
from threading import Event
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from app.http import reports
from app.http.access import Owner
from app.http.errors import problems
from app.http.responses import relayed
from app.http.service import CurrentService
from app.jobs.database import StoreUnavailable
from app.jobs.documents import spool
from app.jobs.job import Job, JobList, Status
from app.operations.catalogue import OPERATIONS
from app.problems import Refusal

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=problems(422, 503))
JobId = Annotated[str, Path(alias="id", description="The job's id.")]
_EVENT_SECONDS = 0.25
_KEEP_ALIVE_SECONDS = 10.0


@router.get("", operation_id="list_jobs")
def list_jobs(
    service: CurrentService,
    owner: Owner,
    limit: Annotated[int, Query(ge=1, le=200, description="Jobs on a page.")] = 50,
    cursor: Annotated[str | None, Query(description="The `next_cursor` of the page before.")] = None,
    status: Annotated[Status | None, Query(description="List only the jobs with this status.")] = None,
) -> JobList:
    """The caller's jobs, newest first."""
    return service.jobs.page(owner=owner, limit=limit, cursor=cursor, status=status)


@router.get("/{id}", operation_id="get_job", responses=problems(404))
def get_job(job_id: JobId, service: CurrentService, owner: Owner) -> Job:
    """Answers 200 whatever the job's state."""
    return service.jobs.get(job_id, owner=owner)


@router.get(
    "/{id}/result",
    operation_id="get_job_result",
    responses={200: {"content": reports.CONTENT}} | problems(404, 409),
    openapi_extra={"parameters": reports.PARAMETERS},
)
def get_job_result(job_id: JobId, request: Request, service: CurrentService, owner: Owner) -> Response:
    """The body that the operation would have answered with 200."""
    form = reports.wanted(request)
    size, pieces = service.jobs.result(job_id, owner=owner)
    if not form:
        response = relayed(size, pieces)
        response.headers.update(reports.VARY)
        return response
    try:
        with spool() as body:
            return reports.respond(form, OPERATIONS[service.jobs.request(job_id, body)], body, pieces)
    except OSError as error:
        raise StoreUnavailable(f"a temporary file cannot be written: {error}") from None


@router.get(
    "/{id}/events",
    operation_id="follow_job",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}} | problems(404),
)
def follow_job(job_id: JobId, request: Request, service: CurrentService, owner: Owner) -> StreamingResponse:
    """Server-sent events. Each holds the job, with its running estimates, and one is sent at every change.

    The stream ends with the job. If it ends sooner, the server is stopping or the job was deleted: ask again.
    """
    read = partial(service.jobs.get, job_id, owner=owner)
    events = _events(read(), read, request.state.draining)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}  # The second keeps nginx from holding them.
    return StreamingResponse(events, media_type="text/event-stream", headers=headers)


@router.post("/{id}/cancel", operation_id="cancel_job", responses=problems(404))
def cancel_job(job_id: JobId, service: CurrentService, owner: Owner) -> Job:
    """A job that has already ended stays as it is."""
    return service.jobs.cancel(job_id, owner=owner)


@router.delete("/{id}", operation_id="delete_job", status_code=204, responses=problems(404))
def delete_job(job_id: JobId, service: CurrentService, owner: Owner) -> None:
    """Cancel the job if it is unfinished, and remove its request and its result."""
    service.jobs.delete(job_id, owner=owner)


async def _events(job: Job, read: Callable[[], Job], draining: Event) -> AsyncIterator[str]:
    sent, sent_at = None, 0.0
    while True:
        if job != sent or time.monotonic() - sent_at > _KEEP_ALIVE_SECONDS:
            yield ": waiting\n\n" if job == sent else f"data: {job.model_dump_json()}\n\n"
            sent, sent_at = job, time.monotonic()
        if job.ended or draining.is_set():
            return
        await asyncio.sleep(_EVENT_SECONDS)
        try:
            with suppress(StoreUnavailable):  # The job outlasts an outage, and so does its stream.
                job = await run_in_threadpool(read)
        except Refusal:
            return
