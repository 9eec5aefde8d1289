"""A job's request and its result. As a workflow's input and output, they would be escaped and copied many times."""

from tempfile import SpooledTemporaryFile
from typing import IO, Literal

import sqlalchemy as sql

Kind = Literal["request", "result"]

_PIECE_BYTES = 8_000_000  # Databases limit the size of one value.
TABLE = sql.Table(
    "credit_pricer_documents",
    sql.MetaData(),
    sql.Column("job_id", sql.String, primary_key=True),
    sql.Column("kind", sql.String, primary_key=True),
    sql.Column("start", sql.BigInteger, primary_key=True),
    sql.Column("piece", sql.LargeBinary, nullable=False),
)


def spool() -> IO[bytes]:
    """Hold a document in memory or, once it is large, in a temporary file."""
    return SpooledTemporaryFile(_PIECE_BYTES)


def write(connection: sql.Connection, job_id: str, kind: Kind, document: IO[bytes]) -> None:
    """Replace the document. A result whose request has been deleted is dropped."""
    connection.execute(TABLE.delete().where(TABLE.c.job_id == job_id, TABLE.c.kind == kind))
    if kind == "result" and not connection.scalar(sql.select(sql.exists().where(TABLE.c.job_id == job_id))):
        return
    start = document.seek(0)
    while piece := document.read(_PIECE_BYTES):
        connection.execute(TABLE.insert(), {"job_id": job_id, "kind": kind, "start": start, "piece": piece})
        start += len(piece)


def size(connection: sql.Connection, job_id: str, kind: Kind) -> int:
    """Return 0 if there is none."""
    total = sql.select(sql.func.sum(sql.func.length(TABLE.c.piece)))
    return connection.scalar(total.where(TABLE.c.job_id == job_id, TABLE.c.kind == kind)) or 0


def read(connection: sql.Connection, job_id: str, kind: Kind, start: int) -> bytes:
    """Return the piece that begins at `start`, or no bytes."""
    piece = sql.select(TABLE.c.piece).where(TABLE.c.job_id == job_id, TABLE.c.kind == kind, TABLE.c.start == start)
    return connection.scalar(piece) or b""


def delete(connection: sql.Connection, job_id: str) -> None:
    connection.execute(TABLE.delete().where(TABLE.c.job_id == job_id))
