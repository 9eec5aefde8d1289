"""The database that holds jobs, their documents and the workers' heartbeats."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sql
from dbos import DBOSClient, DBOSPortableJSONSerializer, run_dbos_database_migrations

from app.jobs import documents
from app.settings import Settings

# These names are part of the stored format. Changing one strands the jobs that users already hold.
APPLICATION = "credit-pricer"
FORMAT = "jobs-1"
JOB, ROOM, JOB_QUEUE = "job.v1", "room.v1", "jobs"
CHUNK, MERGE, CHUNK_QUEUE = "chunk.v1", "merge.v1", "chunks"

HEARTBEAT_SECONDS = 1.0
_SILENCE_SECONDS = 15.0

_WORKERS = sql.Table(
    "credit_pricer_workers",
    sql.MetaData(),
    sql.Column("id", sql.String, primary_key=True),
    sql.Column("seen_at", sql.Float, nullable=False),
)


class StoreUnavailable(Exception):
    pass


class Database:
    """Opens on first use, and tries again after a failure, so the API can run while the store cannot."""

    def __init__(self, settings: Settings) -> None:
        self._file = settings.data_dir.expanduser().resolve() / "jobs.sqlite"
        self.url = sql.URL.create("sqlite", database=str(self._file)).render_as_string()
        self._engine = sql.create_engine(self.url, connect_args={"timeout": 10})
        self._client: DBOSClient | None = None
        self._opening = threading.Lock()

    @contextmanager
    def client(self) -> Iterator[DBOSClient]:
        try:
            with self._opening:
                self._client = self._client or self._open()
            yield self._client
        except (sql.exc.SQLAlchemyError, OSError) as error:
            raise StoreUnavailable(f"{self._file}: {getattr(error, 'orig', error)}") from error

    def close(self) -> None:
        if self._client:
            self._client.destroy()
        self._engine.dispose()

    def beat(self, worker: str) -> None:
        self._set_seen(worker, time.time())

    def declare_dead(self, worker: str) -> None:
        self._set_seen(worker, 0.0)

    def forget(self, workers: list[str]) -> None:
        with self.transaction() as connection:
            connection.execute(_WORKERS.delete().where(_WORKERS.c.id.in_(workers)))

    def workers(self, *, alive: bool) -> list[str]:
        recent = _WORKERS.c.seen_at > time.time() - _SILENCE_SECONDS
        with self.transaction() as connection:
            return list(connection.scalars(sql.select(_WORKERS.c.id).where(recent if alive else ~recent)))

    def _set_seen(self, worker: str, moment: float) -> None:
        with self.transaction() as connection:
            connection.execute(_WORKERS.delete().where(_WORKERS.c.id == worker))
            connection.execute(_WORKERS.insert().values(id=worker, seen_at=moment))

    @contextmanager
    def transaction(self) -> Iterator[sql.Connection]:
        with self.client(), self._engine.begin() as connection:
            yield connection

    def _open(self) -> DBOSClient:
        self._file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with self._engine.begin() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode=WAL")  # Readers then never wait for a writer.
            for table in (_WORKERS, documents.TABLE):
                connection.execute(sql.schema.CreateTable(table, if_not_exists=True))
        run_dbos_database_migrations(self.url)
        return DBOSClient(
            system_database_url=self.url,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            retry_connection_errors=False,
        )
