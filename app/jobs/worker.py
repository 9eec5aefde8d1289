"""A worker process: it runs one chunk at a time, says that it is alive, and takes over from those that are not."""

import logging
import os
import secrets
import signal
import threading
from contextlib import suppress
from typing import NoReturn

from dbos import DBOS, DBOSPortableJSONSerializer
from dbos import error as dbos_errors
from threadpoolctl import threadpool_limits

from app.jobs.database import APPLICATION, FORMAT, HEARTBEAT_SECONDS, Database, StoreUnavailable
from app.jobs.store import JobStore
from app.jobs.supervisor import follow_supervisor
from app.jobs.workflows import JobFailed, Workflows
from app.memory import relax_collector
from app.operations.catalogue import warm_kernels
from app.settings import Settings

_log = logging.getLogger(__name__)


def run_worker(settings: Settings, *, supervised_as: str | None = None) -> NoReturn:
    """Work until a signal comes or, under a supervisor, until it closes our standard input or dies."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if supervised_as:
        follow_supervisor(stop.set)
        os.nice(10)  # The API shares these cores, and its callers are waiting.
    threadpool_limits(1)
    warm_kernels()  # Loaded in the midst of a large request, they would pin its memory for good.

    name, database = supervised_as or secrets.token_hex(8), Database(settings)
    database.beat(name)  # Before taking any work, so that none is ever held by a worker unknown to the others.
    DBOS(
        config={
            "name": APPLICATION,
            "application_version": FORMAT,
            "executor_id": name,
            "system_database_url": database.url,
            "serializer": DBOSPortableJSONSerializer(),
            "log_level": "WARNING",
        }
    )
    workflows = Workflows(JobStore(database, max_open_jobs=settings.max_open_jobs))
    DBOS.launch()
    workflows.register_queues()
    logging.getLogger("dbos").addFilter(_is_news)
    relax_collector()

    while not stop.is_set():
        try:
            database.beat(name)
            if dead := [other for other in database.workers(alive=False) if other != name]:
                DBOS.recover_workflows(dead)
                database.forget(dead)
        except StoreUnavailable as error:
            _log.warning("The job store is unavailable: %s", error)
        workflows.tidy()
        if supervised_as and workflows.worn_out:
            break  # The supervisor starts a fresh one.
        stop.wait(HEARTBEAT_SECONDS)

    DBOS.destroy()  # Take no more work, or some could be left with a worker that the others have forgotten.
    with suppress(StoreUnavailable):
        database.declare_dead(name)
    os._exit(0)  # A running chunk cannot be interrupted. Another worker will redo it.


def _is_news(record: logging.LogRecord) -> bool:
    """DBOS logs a traceback for each job that is refused, cancelled or deleted. Those are ordinary ends."""
    ordinary = (JobFailed, dbos_errors.DBOSAwaitedWorkflowCancelledError, dbos_errors.DBOSNonExistentWorkflowError)
    return not (record.exc_info and isinstance(record.exc_info[1], ordinary))
