"""The part of credit-pricer that lives in a Dask worker: it takes orders, and keeps each job's files between them.

Dask logs the arguments of a call that raises, so a call that carries a file returns its fault instead.
"""

import asyncio
import os
import threading
import time
from functools import cache

from distributed import Worker, get_worker
from threadpoolctl import threadpool_limits

from app.budget import Budget
from app.host import be_killed_first
from app.jobs.cluster.files import FileName, GrowingFile, Link
from app.jobs.cluster.orders import STARTED, Answer, NoDisk, Order
from app.jobs.cluster.plans import Plans
from app.jobs.cluster.tasks import Holdings, Task
from app.jobs.release import RELEASE
from app.memory import relax_collector, release_memory, reuse_freed_memory
from app.settings import Settings
from app.warming import warm_kernels

_WATCH_SECONDS = 0.1
# Of the processor's time, so that a busy machine restarts no worker over an ordinary chunk.
_GRACE_SECONDS = 0.7
# How long a job is remembered after its end, and if its driver has gone without a word.
_REST_SECONDS, _ORPHAN_SECONDS = 2.0, 600.0
_starting = threading.Lock()


class _Resident:
    def __init__(self, worker: Worker) -> None:
        self.plans, self.lock = Plans(Budget(Settings())), threading.Lock()
        self._worker, self._jobs = worker, dict[str, Holdings]()
        threading.Thread(target=self._watch, daemon=True).start()

    def job(self, ticket: str) -> Holdings:
        with self.lock:
            job = self._jobs[ticket] = self._jobs.get(ticket) or Holdings()
            job.used_at = time.monotonic()
        return job

    def _watch(self) -> None:
        while True:
            time.sleep(_WATCH_SECONDS)
            self.plans.make_room()
            with self.lock:
                now, jobs = time.monotonic(), dict(self._jobs)
            self._interrupt(sum(job.running for job in jobs.values() if time.process_time() > job.stop_by))
            for ticket, job in jobs.items():
                # An ended job is remembered for a moment, in case one of its tasks is still on the way.
                if not job.running and now - job.used_at > (_REST_SECONDS if job.ended else _ORPHAN_SECONDS):
                    self.plans.drop(ticket)
                    for file in self._jobs.pop(ticket).files.values():
                        file.close()
            if jobs and not self._jobs:
                release_memory()

    def _interrupt(self, overdue: int) -> None:
        """Only the end of the process stops a kernel. Its nanny starts another. Other people's work is spared."""
        worker = self._worker
        is_alone = overdue and len(worker.active_keys) <= overdue
        if is_alone and worker.nanny and all(str(key).startswith("credit_pricer") for key in list(worker.data)):
            os._exit(1)


@cache
def _resident(worker: Worker) -> _Resident:
    return _Resident(worker)


@cache
def warm() -> None:
    """Make this process ready to calculate. Its forks then are too."""
    reuse_freed_memory()
    relax_collector()
    warm_kernels()
    threadpool_limits(1)
    release_memory()
    relax_collector()


def _warm_once() -> None:
    with _starting:
        warm()


async def enlist(release: str, dask_worker: Worker) -> str:
    """Offer this Dask worker's threads to the jobs of its release, if that is the one asked for, and name it."""
    if release == RELEASE:
        await asyncio.to_thread(_warm_once)
        _resident(dask_worker)
        be_killed_first()
        await dask_worker.set_resources(**{RELEASE: dask_worker.state.nthreads})
    return RELEASE


def perform(order: Order) -> tuple[str, Answer]:
    """Return this Dask worker's address too. The driver first hears of the start, to know whom to blame for a death."""
    worker = get_worker()
    worker.log_event(worker.address, {"action": STARTED, "key": worker.get_current_task()})
    resident = _resident(worker)
    job = resident.job(order.ticket)
    with resident.lock:
        job.running += 1
    try:
        return worker.address, Task(order, job, resident.plans).do()
    finally:
        with resident.lock:
            job.running, job.used_at = job.running - 1, time.monotonic()
        if job.ended:
            resident.plans.drop(order.ticket)


def size_of(ticket: str, name: FileName, dask_worker: Worker) -> int:
    return _resident(dask_worker).job(ticket).files[name].size


def receive(ticket: str, name: FileName, start: int, piece: bytes, dask_worker: Worker) -> NoDisk | None:
    try:
        _resident(dask_worker).job(ticket).files[name].append(piece, at=start)
    except (OSError, ValueError) as error:  # With ValueError, the job has just been dropped.
        return NoDisk(str(error))
    return None


def share(ticket: str, name: FileName, link: Link, dask_worker: Worker) -> bool:
    """Use the driver's own file, if it can be opened from here."""
    if file := GrowingFile.linked(link):
        _resident(dask_worker).job(ticket).files[name] = file
    return bool(file)


def result_link(ticket: str, dask_worker: Worker) -> Link:
    return _result(ticket, dask_worker).link()


def result_piece(ticket: str, start: int, dask_worker: Worker) -> bytes:
    return _result(ticket, dask_worker).read(start)


def _result(ticket: str, worker: Worker) -> GrowingFile:
    """Raise if it has been dropped meanwhile."""
    result = _resident(worker).job(ticket).files["result"]
    if not result.size:
        raise LookupError("the result is no longer there")
    return result


def forget(ticket: str, interrupt: bool, dask_worker: Worker) -> None:
    """Drop a job that has ended. With `interrupt`, a task of it that overstays is stopped."""
    resident = _resident(dask_worker)
    job = resident.job(ticket)
    job.ended = True
    if interrupt:
        job.stop_by = time.process_time() + _GRACE_SECONDS
    resident.plans.drop(ticket)
