"""What a worker does with a job: queue its chunks, wait for them, and merge them in order."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from dbos import DBOS, SetEnqueueOptions, SetWorkflowID

from app.jobs.database import CHUNK, CHUNK_QUEUE, JOB, JOB_QUEUE, StoreUnavailable
from app.jobs.store import JobStore, stored_problem
from app.operations.calculation import Calculation, Part
from app.operations.catalogue import OPERATIONS
from app.problems import Refusal, internal_error

_JOBS_PER_WORKER = 4
_POLL_SECONDS = 0.05
_log = logging.getLogger(__name__)


class JobFailed(Exception):
    """Its message is a problem document."""


def register_workflows(store: JobStore) -> None:
    """Call before `DBOS.launch`."""

    # Chunks carry the job's id, so that a large request is stored once and read once per worker.
    @lru_cache(maxsize=_JOBS_PER_WORKER)
    def calculation(job_id: str) -> Calculation:
        operation, text = store.request(job_id)
        return Calculation(OPERATIONS[operation], text)

    # Every stop of the service costs a running chunk one attempt, and so does a chunk that kills its worker.
    @DBOS.workflow(name=CHUNK, max_recovery_attempts=4)
    def chunk(job_id: str, index: int) -> Part | None:
        with _failures_as_problems():
            return calculation(job_id).run_chunk(index) if store.is_wanted(job_id) else None

    @DBOS.workflow(name=JOB, max_recovery_attempts=None)
    def job(_operation: str, _text: str) -> str | None:
        job_id = DBOS.workflow_id or ""
        with _failures_as_problems():
            work = calculation(job_id)
        for index in range(work.plan.chunks):
            # Early chunks go first, whosever they are, so a long job cannot starve a short one.
            with SetWorkflowID(f"{job_id}.{index:09}"), SetEnqueueOptions(priority=index + 1):
                DBOS.enqueue_workflow(CHUNK_QUEUE, chunk, job_id, index)
        with _failures_as_problems():
            parts = _wait_for_parts(store, job_id, work.plan.chunks)
            return None if parts is None else work.finish(parts).model_dump_json()


def register_queues() -> None:
    """Call after `DBOS.launch`."""
    DBOS.register_queue(JOB_QUEUE, worker_concurrency=_JOBS_PER_WORKER, polling_interval_sec=4 * _POLL_SECONDS)
    DBOS.register_queue(CHUNK_QUEUE, worker_concurrency=1, polling_interval_sec=_POLL_SECONDS)


def _wait_for_parts(store: JobStore, job_id: str, count: int) -> list[Part] | None:
    """Return None if the job is cancelled or deleted. DBOS's own wait would never end for a deleted chunk."""
    while True:
        try:
            if not store.is_wanted(job_id):
                return None
            for failed in store.chunks(job_id, status=["ERROR", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"], load_output=True):
                raise JobFailed(stored_problem(failed).model_dump_json())
            if not store.chunks(job_id, status=["ENQUEUED", "PENDING"], limit=1):
                done = store.chunks(job_id, status="SUCCESS", load_output=True)
                if len(done) == count and all(chunk.output for chunk in done):
                    return [chunk.output for chunk in sorted(done, key=lambda c: c.workflow_id) if chunk.output]
        except StoreUnavailable as error:
            _log.warning("The job store is unavailable: %s", error)
        time.sleep(2 * _POLL_SECONDS)


@contextmanager
def _failures_as_problems() -> Iterator[None]:
    try:
        yield
    except JobFailed:
        raise
    except Refusal as refusal:
        raise JobFailed(refusal.problem.model_dump_json()) from None
    except Exception:
        _log.exception("Job %s failed", DBOS.workflow_id)
        raise JobFailed(internal_error().problem.model_dump_json()) from None
