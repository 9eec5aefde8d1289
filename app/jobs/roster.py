"""Which workers are alive, and what becomes of the tasks of those that are not."""

import logging

import sqlalchemy as sql

from app.jobs import lifecycle
from app.jobs.database import Database
from app.jobs.release import RELEASE
from app.jobs.tables import ALIVE, HEARTBEATS, NOW, TASKS
from app.problems import Refusal

# A task that kills its worker looks just like one whose worker is killed for another reason. So it gets a few tries.
MOST_LOSSES = 6
_LOST = Refusal(500, "worker_lost", "Each worker that took this job died, perhaps for lack of memory.").problem

COUNT_ALIVE = sql.select(sql.func.count()).select_from(HEARTBEATS).where(ALIVE)
_ME = sql.bindparam("me", type_=sql.Text)
_BEAT = HEARTBEATS.update().where(HEARTBEATS.c.worker == _ME).values(seen_at=NOW)
_HAS_TASK = sql.select(sql.exists().where(TASKS.c.worker == _ME))
_ANY_SILENT = sql.select(sql.exists().where(~ALIVE))
_log = logging.getLogger(__name__)


def beat(database: Database, worker: str) -> None:
    with database.transaction() as connection:
        if not connection.execute(_BEAT, {"me": worker}).rowcount:
            connection.execute(HEARTBEATS.insert().values(worker=worker, release=RELEASE, seen_at=NOW))


def count_alive(database: Database) -> int:
    with database.reading() as connection:
        return connection.execute(COUNT_ALIVE).scalar_one()


def has_task(database: Database, worker: str) -> bool:
    with database.reading() as connection:
        return bool(connection.scalar(_HAS_TASK, {"me": worker}))


def give_back(database: Database, worker: str, *, lost: bool) -> None:
    """Return the worker's task to the queue. Only one that was `lost`, and not stopped on purpose, uses up a try."""
    if has_task(database, worker):
        with database.changing() as connection:
            _give_back(connection, worker, lost)


def dismiss(database: Database, worker: str, *, lost: bool) -> None:
    with database.changing() as connection:
        connection.execute(HEARTBEATS.delete().where(HEARTBEATS.c.worker == worker))
        _give_back(connection, worker, lost)


def dismiss_silent(database: Database) -> None:
    with database.reading() as connection:
        if not connection.scalar(_ANY_SILENT):
            return
    with database.changing() as connection:
        for worker in connection.scalars(HEARTBEATS.delete().where(~ALIVE).returning(HEARTBEATS.c.worker)).all():
            _log.warning("Worker %s has fallen silent, so others take over its work.", worker)
            _give_back(connection, worker, lost=True)


def _give_back(connection: sql.Connection, worker: str, lost: bool) -> None:
    freed = TASKS.update().where(TASKS.c.worker == worker)
    freed = freed.values(worker=None, losses=TASKS.c.losses + int(lost), queued_at=NOW)
    for job_id, losses in connection.execute(freed.returning(TASKS.c.job_id, TASKS.c.losses)).all():
        if losses >= MOST_LOSSES:
            _log.warning("Job %s has failed: %d workers died on one of its chunks.", job_id, losses)
            lifecycle.end(connection, job_id, "failed", _LOST)
