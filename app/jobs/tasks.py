"""Do one task: a chunk, or the merge that makes the result."""

import logging
import math
import time
from typing import Any

from pydantic_core import to_json

from app.jobs.database import StoreUnavailable
from app.jobs.queue import Calculated, Merged, Outcome, Queue, Survey, Task
from app.jobs.release import RELEASE
from app.jobs.tables import MERGE
from app.operations.calculation import Calculation, Part
from app.operations.catalogue import OPERATIONS
from app.operations.schema import Estimate
from app.problems import Refusal, internal_error
from app.spooling import spooled

_PLANS_KEPT = 3
_SURVEY_SHARE = 0.01  # Of the time spent on chunks.
_log = logging.getLogger(__name__)


class Tasks:
    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._calculations: dict[str, Calculation] = {}  # The least recently used comes first.

    def do(self, task: Task) -> Outcome:
        """A lack of store, disk or memory is no outcome. It is raised, and the task can be done again."""
        try:
            calculation = self._calculation(task.job_id)
            if (task.release, task.chunks) != (RELEASE, calculation.plan.chunks):
                _log.info("Job %s was planned by release %s, so it starts again.", task.job_id, task.release)
                return calculation.plan
            return self._merge(task, calculation) if task.position == MERGE else self._chunk(task, calculation)
        except (StoreUnavailable, OSError, MemoryError):  # For memory, other jobs' plans may be to blame.
            raise
        except Refusal as refusal:
            return refusal.problem
        except Exception:
            if self._queue.holds(task):  # If not, the cause is that its job has just been cancelled.
                _log.exception("Job %s failed.", task.job_id)
            return internal_error().problem

    def _calculation(self, job_id: str) -> Calculation:
        kept = self._calculations
        if job_id not in kept:
            recent = [other for other in kept if self._queue.is_open(other)][1 - _PLANS_KEPT :]
            self._calculations = kept = {other: kept[other] for other in recent}
            request = self._queue.request(job_id)
            with spooled(request.pieces) as body:
                kept[job_id] = Calculation(OPERATIONS[request.operation], body, warnings=request.warnings)
        kept[job_id] = kept.pop(job_id)
        return kept[job_id]

    def _chunk(self, task: Task, calculation: Calculation) -> Calculated:
        started = time.process_time()
        part = calculation.run_chunk(task.position)
        text, plan = to_json(part), calculation.plan
        if not (plan.running or plan.needed) or task.position % task.survey_every:
            return Calculated(text, None)
        try:
            return Calculated(text, self._survey(task, calculation, part, time.process_time() - started))
        except StoreUnavailable:
            return Calculated(text, None)

    def _survey(self, task: Task, calculation: Calculation, part: Part, chunk_seconds: float) -> Survey:
        """Read the job's first parts. The dearer that gets, the rarer it is, so it never grows as their square."""
        started = time.process_time()
        parts = self._queue.parts(task.job_id)
        if len(parts) == task.position:
            parts += [part, *self._queue.parts(task.job_id, task.position + 1)]
        needed = calculation.needed(parts)
        estimates = _estimates(calculation, parts[:needed])
        affordable = math.ceil((time.process_time() - started) / max(_SURVEY_SHARE * chunk_seconds, 1e-6))
        return Survey(len(parts), estimates, bool(needed), every=max(1, min(affordable, len(parts) // 2)))

    def _merge(self, task: Task, calculation: Calculation) -> Merged:
        parts = self._queue.parts(task.job_id)
        needed = calculation.needed(parts)
        if not needed and len(parts) != task.chunks:
            raise LookupError(f"only {len(parts)} of {task.chunks} parts are stored")
        del self._calculations[task.job_id]
        result = spooled(calculation.write(parts))  # So that the store is not locked while the rows are made.
        return Merged(result, _estimates(calculation, parts[:needed]))


def _estimates(calculation: Calculation, parts: list[Part]) -> dict[str, Any]:
    """A figure that few paths cannot yet give is no reason to fail the job."""
    try:
        return {name: Estimate.model_validate(found).model_dump() for name, found in calculation.running(parts).items()}
    except Exception:
        _log.debug("There is no running estimate.", exc_info=True)
        return {}
