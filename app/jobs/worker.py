"""A worker process: it runs one chunk at a time, says that it is alive, and takes over from those that are not."""

import logging
import os
import secrets
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn

from dbos import DBOS, DBOSPortableJSONSerializer
from threadpoolctl import threadpool_limits

from app.jobs.database import APPLICATION, FORMAT, HEARTBEAT_SECONDS, Database, StoreUnavailable
from app.jobs.store import JobStore
from app.jobs.workflows import register_queues, register_workflows
from app.settings import Settings

_log = logging.getLogger(__name__)


def run_worker(settings: Settings, *, supervised_as: str | None = None) -> NoReturn:
    """Work until a signal comes or, under a supervisor, until it closes our standard input or dies."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if supervised_as:
        threading.Thread(target=_set_at_end_of_input, args=(stop,), daemon=True).start()
        os.nice(10)  # The API shares these cores, and its callers are waiting.
    threadpool_limits(1)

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
    register_workflows(JobStore(database, max_open_jobs=settings.max_open_jobs))
    DBOS.launch()
    register_queues()

    while not stop.is_set():
        try:
            database.beat(name)
            if dead := [other for other in database.workers(alive=False) if other != name]:
                DBOS.recover_workflows(dead)
                database.forget(dead)
        except StoreUnavailable as error:
            _log.warning("The job store is unavailable: %s", error)
        stop.wait(HEARTBEAT_SECONDS)

    DBOS.destroy()  # Take no more work, or some could be left with a worker that the others have forgotten.
    with suppress(StoreUnavailable):
        database.declare_dead(name)
    os._exit(0)  # A running chunk cannot be interrupted. Another worker will redo it.


def _set_at_end_of_input(stop: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    stop.set()
