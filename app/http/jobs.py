"""Routes that follow and control jobs."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from app.http.errors import problems
from app.http.responses import relayed
from app.http.service import CurrentService
from app.jobs.database import StoreUnavailable
from app.jobs.job import Job, JobList
from app.problems import Refusal

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=problems(422, 503))
JobId = Annotated[str, Path(alias="id", description="The job's id.")]
_EVENT_SECONDS = 0.25
_KEEP_ALIVE_POLLS = 40


@router.get("", operation_id="list_jobs")
def list_jobs(
    service: CurrentService,
    limit: Annotated[int, Query(ge=1, le=200, description="Jobs on a page.")] = 50,
    cursor: Annotated[str | None, Query(description="The `next_cursor` of the page before.")] = None,
) -> JobList:
    return service.jobs.page(limit=limit, cursor=cursor)


@router.get("/{id}", operation_id="get_job", responses=problems(404))
def get_job(job_id: JobId, service: CurrentService) -> Job:
    """Answers 200 whatever the job's state."""
    return service.jobs.get(job_id)


@router.get("/{id}/result", operation_id="get_job_result", responses=problems(404, 409))
def get_job_result(job_id: JobId, service: CurrentService) -> Response:
    """The body that the operation would have answered with 200."""
    return relayed(*service.jobs.result(job_id))


@router.get(
    "/{id}/events",
    operation_id="follow_job",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}} | problems(404),
)
def follow_job(job_id: JobId, service: CurrentService) -> StreamingResponse:
    """Server-sent events. Each holds the job, and one is sent at every change until the job ends."""

    async def events(job: Job) -> AsyncIterator[str]:
        sent, polls = None, 0
        while True:
            if job != sent:
                yield f"data: {job.model_dump_json()}\n\n"
            elif polls % _KEEP_ALIVE_POLLS == 0:
                yield ": waiting\n\n"
            if job.ended:
                return
            await asyncio.sleep(_EVENT_SECONDS)
            try:
                sent, polls, job = job, polls + 1, await run_in_threadpool(service.jobs.get, job_id)
            except (Refusal, StoreUnavailable):
                return  # A client that reconnects is told why.

    first = service.jobs.get(job_id)
    return StreamingResponse(events(first), media_type="text/event-stream", headers={"Cache-Control": "no-store"})


@router.post("/{id}/cancel", operation_id="cancel_job", responses=problems(404))
def cancel_job(job_id: JobId, service: CurrentService) -> Job:
    """A job that has already ended stays as it is."""
    return service.jobs.cancel(job_id)


@router.delete("/{id}", operation_id="delete_job", status_code=204, responses=problems(404))
def delete_job(job_id: JobId, service: CurrentService) -> None:
    """Cancel the job if it is unfinished, and remove its request and its result."""
    service.jobs.delete(job_id)
