"""A job's request and its result. As a workflow's input and output, they would be escaped and copied many times."""

from typing import Literal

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


def write(connection: sql.Connection, job_id: str, kind: Kind, document: bytes) -> None:
    """Replace the document. A result whose request has been deleted is dropped."""
    connection.execute(TABLE.delete().where(TABLE.c.job_id == job_id, TABLE.c.kind == kind))
    if kind == "result" and not connection.scalar(sql.select(sql.exists().where(TABLE.c.job_id == job_id))):
        return
    for start in range(0, len(document), _PIECE_BYTES):
        piece = document[start : start + _PIECE_BYTES]
        connection.execute(TABLE.insert(), {"job_id": job_id, "kind": kind, "start": start, "piece": piece})


def read(connection: sql.Connection, job_id: str, kind: Kind) -> bytes:
    """Return no bytes if there is none."""
    pieces = sql.select(TABLE.c.piece).where(TABLE.c.job_id == job_id, TABLE.c.kind == kind).order_by(TABLE.c.start)
    return b"".join(connection.scalars(pieces))


def delete(connection: sql.Connection, job_id: str) -> None:
    connection.execute(TABLE.delete().where(TABLE.c.job_id == job_id))
