"""The stored format. A change to it needs a new FORMAT, and a migration in `Database._open`."""

from typing import Any

import sqlalchemy as sql
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import FunctionElement

FORMAT = 1
SECOND = 1_000_000  # Times are microseconds since 1970.
OPEN = ("queued", "running")
MERGE = -1  # The position of a job's last task. The others are its chunks, from 0.

METADATA = sql.MetaData()

FORMATS = sql.Table("credit_pricer_format", METADATA, sql.Column("version", sql.Integer, nullable=False))

JOBS = sql.Table(
    "credit_pricer_jobs",
    METADATA,
    sql.Column("id", sql.Text, primary_key=True),
    sql.Column("owner", sql.Text, nullable=False),
    sql.Column("key_hash", sql.Text),
    sql.Column("digest", sql.Text),
    sql.Column("operation", sql.Text, nullable=False),
    sql.Column("status", sql.Text, nullable=False),
    sql.Column("created_at", sql.BigInteger, nullable=False),
    sql.Column("finished_at", sql.BigInteger),
    # The plan: the release that made it, its chunks and their estimated time.
    sql.Column("release", sql.Text, nullable=False),
    sql.Column("chunks", sql.Integer, nullable=False),
    sql.Column("seconds", sql.Double, nullable=False),
    sql.Column("chunks_done", sql.Integer, nullable=False),
    # The estimates come from the first `surveyed` chunks, and are made again every `survey_every` chunks.
    sql.Column("surveyed", sql.Integer, nullable=False),
    sql.Column("survey_every", sql.Integer, nullable=False),
    sql.Column("estimates", sql.JSON, nullable=False),
    sql.Column("error", sql.JSON(none_as_null=True)),
    sql.Column("warnings", sql.JSON, nullable=False),
    sql.Index("credit_pricer_jobs_by_key", "owner", "key_hash", unique=True),
    sql.Index("credit_pricer_jobs_by_age", "owner", "created_at", unique=True),
    sql.Index("credit_pricer_jobs_by_status", "status", "owner", "created_at"),
    sql.Index("credit_pricer_jobs_by_end", "finished_at"),
)

# An open job has a row for each task that is running or was given back, and one for the next to start.
TASKS = sql.Table(
    "credit_pricer_tasks",
    METADATA,
    sql.Column("job_id", sql.Text, primary_key=True),
    sql.Column("position", sql.Integer, primary_key=True),
    sql.Column("worker", sql.Text),
    sql.Column("started", sql.Boolean, nullable=False),
    sql.Column("losses", sql.Integer, nullable=False),
    sql.Column("queued_at", sql.BigInteger, nullable=False),
)

# What the finished chunks of open jobs returned, as JSON.
PARTS = sql.Table(
    "credit_pricer_parts",
    METADATA,
    sql.Column("job_id", sql.Text, primary_key=True),
    sql.Column("position", sql.Integer, primary_key=True),
    sql.Column("part", sql.LargeBinary, nullable=False),
)

DOCUMENTS = sql.Table(
    "credit_pricer_documents",
    METADATA,
    sql.Column("job_id", sql.Text, primary_key=True),
    sql.Column("kind", sql.Text, primary_key=True),
    sql.Column("start", sql.BigInteger, primary_key=True),
    sql.Column("piece", sql.LargeBinary, nullable=False),
)

HEARTBEATS = sql.Table(
    "credit_pricer_heartbeats",
    METADATA,
    sql.Column("worker", sql.Text, primary_key=True),
    sql.Column("release", sql.Text, nullable=False),
    sql.Column("seen_at", sql.BigInteger, nullable=False),
)


class _Now(FunctionElement[int]):
    type = sql.BigInteger()
    inherit_cache = True


@compiles(_Now, "postgresql")
def _now_in_postgres(*_: Any, **__: Any) -> str:
    return "CAST(extract(epoch FROM statement_timestamp()) * 1000000 AS bigint)"


@compiles(_Now, "sqlite")
def _now_in_sqlite(*_: Any, **__: Any) -> str:
    return "(CAST(round((julianday('now') - 2440587.5) * 86400000) AS integer) * 1000)"


# The database's clock, so that the machines' own need not agree.
NOW = _Now()
SILENCE_SECONDS = 10
# A beat from the future is no sign of life: the clock has been set back since.
ALIVE = sql.func.abs(NOW - HEARTBEATS.c.seen_at) < SILENCE_SECONDS * SECOND
