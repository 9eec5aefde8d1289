"""What a worker does with a job.

The job's own workflow only queues its children and waits. They do all the work, one at a time per worker: each
chunk, and last the merge, which stores the result.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from dbos import DBOS, SetEnqueueOptions, SetWorkflowID

from app.jobs.database import CHUNK, CHUNK_QUEUE, JOB, JOB_QUEUE, MERGE, ROOM, StoreUnavailable
from app.jobs.documents import spool
from app.jobs.store import JobStore, child_id
from app.memory import release_memory
from app.operations.calculation import Calculation, Part
from app.operations.catalogue import OPERATIONS
from app.problems import Refusal, internal_error

_JOBS_PER_WORKER = 64
_QUEUED_CHUNKS_PER_JOB = 32
_POLL_SECONDS = 0.05
_IDLE_SECONDS = 2.0
_LARGE_REQUEST = 10_000_000
# Every stop of the service costs a running child one attempt, and so does a child that kills its worker.
_ATTEMPTS = 4
_log = logging.getLogger(__name__)


class JobFailed(Exception):
    """Its message is a problem document."""


class Workflows:
    """Make one before `DBOS.launch`."""

    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._waiting: set[str] = set()
        self._last_worked, self._busy, self._held_large_request = 0.0, False, False
        # Children carry the job's id, so that a large request is stored once and read once per worker.
        self._calculation = lru_cache(maxsize=4)(self._read)

        @DBOS.workflow(name=CHUNK, max_recovery_attempts=_ATTEMPTS)
        def chunk(job_id: str, index: int) -> Part | None:
            with self._working():
                if not store.is_wanted(job_id):
                    return None
                work = self._calculation(job_id)
                return None if work.plan.needed and work.needed(store.parts(job_id)) else work.run_chunk(index)

        @DBOS.workflow(name=MERGE, max_recovery_attempts=_ATTEMPTS)
        def merge(job_id: str) -> None:
            with self._working():
                if store.is_wanted(job_id):
                    store.save_result(job_id, self._calculation(job_id).write(store.parts(job_id)))

        # A step, so that a recovered job queues the same children as before.
        @DBOS.step(name=ROOM)
        def room_for_chunks(job_id: str) -> int:
            """Return 0 if no more are wanted. A chunk with no output found that the earlier ones suffice."""
            room = self._wait(job_id, room_among=_QUEUED_CHUNKS_PER_JOB)
            with suppress(StoreUnavailable):
                return 0 if store.has_skipped_chunk(job_id) else room
            return room

        @DBOS.workflow(name=JOB, max_recovery_attempts=None)
        def job(chunks: int) -> None:
            job_id, room = DBOS.workflow_id or "", 0
            for index in range(chunks):
                room = room or room_for_chunks(job_id)
                if not room:
                    break
                room -= 1
                # Early chunks go first, whosever they are, so a long job does not hold up a short one.
                with SetWorkflowID(child_id(job_id, index)), SetEnqueueOptions(priority=index + 1):
                    DBOS.enqueue_workflow(CHUNK_QUEUE, chunk, job_id, index)
            if self._wait(job_id, room_among=1):
                with SetWorkflowID(child_id(job_id, None)):
                    DBOS.enqueue_workflow(CHUNK_QUEUE, merge, job_id)
                self._wait(job_id, room_among=1)

    def register_queues(self) -> None:
        """Call after `DBOS.launch`."""
        DBOS.register_queue(JOB_QUEUE, worker_concurrency=_JOBS_PER_WORKER, polling_interval_sec=4 * _POLL_SECONDS)
        DBOS.register_queue(CHUNK_QUEUE, worker_concurrency=1, polling_interval_sec=_POLL_SECONDS)

    def tidy(self) -> None:
        """Drop the requests that an idle worker still holds."""
        if self._last_worked and time.monotonic() - self._last_worked > _IDLE_SECONDS:
            self._last_worked = 0.0
            self._calculation.cache_clear()
            release_memory()

    @property
    def worn_out(self) -> bool:
        """Whether this worker is idle, and has held a request so large that some of its memory never comes back."""
        idle = not (self._busy or self._waiting or self._calculation.cache_info().currsize)
        return idle and self._held_large_request

    def _read(self, job_id: str) -> Calculation:
        with spool() as body:
            operation = self._store.request(job_id, body)
            self._held_large_request |= body.tell() > _LARGE_REQUEST
            body.seek(0)
            return Calculation(OPERATIONS[operation], body)

    def _wait(self, job_id: str, *, room_among: int) -> int:
        """Wait until at most half of `room_among` children are unfinished, and return the room that is left.

        Return 0 if the job is cancelled or deleted. DBOS's own wait would never end for a deleted child.
        """
        self._waiting.add(job_id)
        try:
            while True:
                try:
                    unfinished, problem = self._store.unfinished_children(job_id)
                    if not self._store.is_wanted(job_id):
                        return 0
                    if problem:
                        raise JobFailed(problem.model_dump_json())  # Its queued chunks then skip their work.
                    if unfinished <= room_among // 2:
                        return room_among - unfinished
                except StoreUnavailable as error:
                    _log.warning("The job store is unavailable: %s", error)
                time.sleep(_POLL_SECONDS * (1 + len(self._waiting)))
        finally:
            self._waiting.discard(job_id)

    @contextmanager
    def _working(self) -> Iterator[None]:
        self._last_worked, self._busy = 0.0, True
        try:
            yield
        except Refusal as refusal:
            raise JobFailed(refusal.problem.model_dump_json()) from None
        except Exception:
            _log.exception("%s failed", DBOS.workflow_id)
            raise JobFailed(internal_error().problem.model_dump_json()) from None
        finally:
            self._last_worked, self._busy = time.monotonic(), False
