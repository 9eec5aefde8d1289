"""A job's request and its result, stored in pieces so that neither is ever whole in memory."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import IO, Literal

import sqlalchemy as sql

from app.jobs.database import Database
from app.jobs.job import not_found
from app.jobs.tables import DOCUMENTS

Kind = Literal["request", "result"]

_PIECE_BYTES = 8_000_000


def spool() -> IO[bytes]:
    """Hold a document in memory or, once it is large, in a temporary file."""
    return SpooledTemporaryFile(_PIECE_BYTES)


def write(connection: sql.Connection, job_id: str, kind: Kind, document: IO[bytes]) -> None:
    start = document.seek(0)
    while piece := document.read(_PIECE_BYTES):
        connection.execute(DOCUMENTS.insert(), {"job_id": job_id, "kind": kind, "start": start, "piece": piece})
        start += len(piece)


def read(database: Database, job_id: str, kind: Kind) -> tuple[int, Iterator[bytes]]:
    """Return the size and the pieces. No connection is held between pieces, so a slow reader holds up nobody."""
    wanted = (DOCUMENTS.c.job_id == job_id) & (DOCUMENTS.c.kind == kind)
    with database.reading() as connection:
        size = connection.scalar(sql.select(sql.func.sum(sql.func.length(DOCUMENTS.c.piece))).where(wanted))
    if not size:
        raise not_found()

    def pieces() -> Iterator[bytes]:
        start = 0
        while start < size:
            with database.reading() as connection:
                piece = connection.scalar(sql.select(DOCUMENTS.c.piece).where(wanted, DOCUMENTS.c.start == start))
            if not piece:
                raise not_found()
            start += len(piece)
            yield piece

    return size, pieces()
