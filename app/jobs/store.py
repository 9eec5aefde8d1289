"""Submit, read, cancel and delete jobs. A job is a workflow, with a child for each chunk and one for the merge."""

import re
import secrets
import threading
import time
from collections.abc import Iterable, Iterator
from contextvars import Context
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from typing import IO, Any, cast

from dbos import EnqueueOptions, WorkflowStatus
from pydantic import ValidationError

from app.jobs import documents
from app.jobs.database import CHUNK, FORMAT, JOB, JOB_QUEUE, Database
from app.jobs.job import Claim, Job, JobList, Status
from app.operations.calculation import Calculation, Part
from app.problems import Problem, Refusal, internal_error, refuse_fields

_ID = re.compile(r"[0-9a-f]{32}")
_STATUSES: dict[str, Status] = {
    "ENQUEUED": "queued",
    "PENDING": "running",
    "SUCCESS": "succeeded",
    "CANCELLED": "cancelled",
    "ERROR": "failed",
    "MAX_RECOVERY_ATTEMPTS_EXCEEDED": "failed",
}
_PARTS_A_QUERY = 16
_EPOCH = datetime.fromtimestamp(0, UTC)
_CURSOR = re.compile(r"(\d{1,14})-([0-9a-f]{32})", re.ASCII)


class JobStore:
    def __init__(self, database: Database, *, max_open_jobs: int) -> None:
        self._database, self._max_open_jobs = database, max_open_jobs
        self._submitting = threading.Lock()

    def submit(self, calculation: Calculation, body: IO[bytes], *, owner: str, claim: Claim | None) -> Job:
        """Return once the job is on disk."""
        job_id = f"{time.time_ns():016x}{secrets.token_hex(8)}"
        options: EnqueueOptions = {
            "workflow_name": JOB,
            "queue_name": JOB_QUEUE,
            "workflow_id": job_id,
            "app_version": FORMAT,
            "attributes": {"operation": calculation.operation.name, "chunks": calculation.plan.chunks},
        }
        with self._submitting, self._database.client() as client:
            if len(self._find(name=JOB, status=["ENQUEUED", "PENDING"])) >= self._max_open_jobs:
                detail = f"The limit of {self._max_open_jobs} unfinished jobs is reached (CREDIT_PRICER_MAX_OPEN_JOBS)."
                raise Refusal(429, "queue_full", detail)
            with self._database.transaction() as connection:
                documents.write(connection, job_id, "request", body)
                client.enqueue_in_transaction(connection, options, calculation.plan.chunks)
        return self.get(job_id)

    def get(self, job_id: str) -> Job:
        return self._job(self._workflow(job_id))

    def page(self, *, limit: int, cursor: str | None) -> JobList:
        before: dict[str, Any] = {}
        last = (float("inf"), "")
        if cursor is not None:
            match = _CURSOR.fullmatch(cursor)
            if not match:
                raise refuse_fields("invalid_value", [(("cursor",), "must be the next_cursor of an earlier page")])
            last = (int(match[1]), match[2])
            before["end_time"] = _moment(int(match[1]) + 1).isoformat()
        # The store orders by a clock that may tick only once a second. Read on until the page's last tie is in.
        reach = limit + 1
        while True:
            reach *= 2
            found = self._find(name=JOB, sort_desc=True, limit=reach, **before)
            rows = sorted((row for row in found if _position(row) < last), key=_position, reverse=True)
            if len(found) < reach or (len(rows) > limit and rows[-1].created_at != rows[limit].created_at):
                break
        next_cursor = "{}-{}".format(*_position(rows[limit - 1])) if len(rows) > limit else None
        return JobList(items=[self._job(row) for row in rows[:limit]], next_cursor=next_cursor)

    def result(self, job_id: str) -> tuple[int, Iterator[bytes]]:
        """Return the size and the pieces of the result's JSON, as it was stored."""
        job = self.get(job_id)
        if job.status == "succeeded":
            return self._document(job_id, "result")
        if job.error:
            raise Refusal(409, "job_failed", f"The job failed: {job.error.detail}", job.error.errors)
        if job.ended:
            raise Refusal(409, "job_cancelled", "The job was cancelled, so it has no result.")
        raise Refusal(409, "job_unfinished", f"The job is {job.status}. Ask again when it has succeeded.")

    def cancel(self, job_id: str) -> Job:
        if not self.get(job_id).ended:
            with self._database.client() as client:
                client.cancel_workflow(job_id, cancel_children=True)
        return self.get(job_id)

    def delete(self, job_id: str) -> None:
        self.cancel(job_id)
        with self._database.client() as client:
            client.delete_workflow(job_id, delete_children=True)
        with self._database.transaction() as connection:
            documents.delete(connection, job_id)

    def request(self, job_id: str, body: IO[bytes]) -> str:
        """Write the request to `body`, and return its operation's name."""
        for piece in self._document(job_id, "request")[1]:
            body.write(piece)
        return self.get(job_id).operation

    def save_result(self, job_id: str, result: Iterable[bytes]) -> None:
        """The result is spooled first, so that the store is not locked while its rows are made."""
        with documents.spool() as document:
            for piece in result:
                document.write(piece)
            with self._database.transaction() as connection:
                documents.write(connection, job_id, "result", document)

    def is_wanted(self, job_id: str) -> bool:
        return bool(self._find(workflow_ids=[job_id], status=["ENQUEUED", "PENDING"]))

    def unfinished_children(self, job_id: str) -> tuple[int, Problem | None]:
        """Count them, and return the problem of one that failed, if any did."""
        statuses = [stored for stored, status in _STATUSES.items() if status != "succeeded"]
        children = self._find(parent_workflow_id=job_id, status=statuses, load_output=True)
        failed = (_stored_problem(child) for child in children if _STATUSES[child.status] == "failed")
        return len(children), next(failed, None)

    def has_skipped_chunk(self, job_id: str) -> bool:
        latest = {"sort_desc": True, "limit": 32, "load_output": True}
        return any(
            c.output is None for c in self._find(parent_workflow_id=job_id, name=CHUNK, status="SUCCESS", **latest)
        )

    def parts(self, job_id: str) -> list[Part]:
        """Return the chunks' outputs in order, up to the first that has none."""
        names = sorted(chunk.workflow_id for chunk in self._find(parent_workflow_id=job_id, name=CHUNK))
        # A few at a time, because a query holds its outputs twice.
        pages = (names[start : start + _PARTS_A_QUERY] for start in range(0, len(names), _PARTS_A_QUERY))
        outputs = {c.workflow_id: c.output for page in pages for c in self._find(workflow_ids=page, load_output=True)}
        return cast(list[Part], list(takewhile(bool, map(outputs.get, names))))

    def _document(self, job_id: str, kind: documents.Kind) -> tuple[int, Iterator[bytes]]:
        with self._database.transaction() as connection:
            size = documents.size(connection, job_id, kind)
        if not size:
            raise _not_found()
        return size, self._pieces(job_id, kind, size)

    def _pieces(self, job_id: str, kind: documents.Kind, size: int) -> Iterator[bytes]:
        start = 0
        while start < size:
            with self._database.transaction() as connection:
                piece = documents.read(connection, job_id, kind, start)
            if not piece:
                raise _not_found()
            start += len(piece)
            yield piece

    def _find(self, **filters: Any) -> list[WorkflowStatus]:
        filters = {"load_input": False, "load_output": False, **filters}
        with self._database.client() as client:
            # Inside a workflow DBOS would record the answer, and replay it after a restart.
            return Context().run(client.list_workflows, **filters)

    def _workflow(self, job_id: str, **options: bool) -> WorkflowStatus:
        found = self._find(workflow_ids=[job_id], name=JOB, **options) if _ID.fullmatch(job_id) else []
        if not found:
            raise _not_found()
        return found[0]

    def _job(self, workflow: WorkflowStatus) -> Job:
        job_id, status, attributes = (workflow.workflow_id, _STATUSES[workflow.status], workflow.attributes or {})
        if status == "succeeded":
            progress = 1.0
        else:
            # The merge is the last step, so only a result makes it 1.
            progress = len(self._find(parent_workflow_id=job_id, name=CHUNK, status="SUCCESS")) / (
                attributes["chunks"] + 1
            )
        return Job(
            id=job_id,
            operation=attributes["operation"],
            status=status,
            progress=min(progress, 1.0),
            error=_stored_problem(self._workflow(job_id, load_output=True)) if status == "failed" else None,
            created_at=_moment(workflow.created_at or 0),
        )


def child_id(job_id: str, chunk: int | None) -> str:
    """Name a chunk, or with None the merge. Chunks sort in order."""
    return f"{job_id}.merge" if chunk is None else f"{job_id}.{chunk:09}"


def _not_found() -> Refusal:
    return Refusal(404, "job_not_found", "There is no job with this id. `GET /v1/jobs` lists them.")


def _stored_problem(workflow: WorkflowStatus) -> Problem:
    """A workflow fails with a problem document as its message, unless it failed by killing its workers."""
    if workflow.status == "MAX_RECOVERY_ATTEMPTS_EXCEEDED":
        return Refusal(500, "worker_lost", "Each worker that took this job died, perhaps for lack of memory.").problem
    try:
        return Problem.model_validate_json(str(workflow.error))
    except ValidationError:
        return internal_error().problem


def _position(workflow: WorkflowStatus) -> tuple[int, str]:
    return workflow.created_at or 0, workflow.workflow_id


def _moment(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)
