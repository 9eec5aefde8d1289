"""Responses whose JSON is already written."""

from collections.abc import Iterator, Mapping
from itertools import chain

from fastapi import Response
from fastapi.responses import StreamingResponse
from starlette.background import BackgroundTask
from starlette.types import Receive, Scope, Send

from app.memory import release_memory

# After a request and an answer of more than this, their memory is handed back.
LARGE_BYTES = 2_000_000
_PIECE_BYTES = 1_000_000


class Written(Response):
    """Sends a large body in pieces, so that the server buffers no copy of it, and then gives its memory back."""

    media_type = "application/json"

    def __init__(
        self, content: bytes, status_code: int = 200, headers: Mapping[str, str] | None = None, request_bytes: int = 0
    ) -> None:
        large = len(content) + request_bytes > LARGE_BYTES
        super().__init__(content, status_code, headers, background=BackgroundTask(release_memory) if large else None)

    async def __call__(self, _scope: Scope, _receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        for start in range(0, len(self.body), _PIECE_BYTES):
            end = start + _PIECE_BYTES
            await send({"type": "http.response.body", "body": self.body[start:end], "more_body": end < len(self.body)})
        self.body = b""
        if self.background:
            await self.background()


def relayed(size: int, pieces: Iterator[bytes]) -> Response:
    """Send a stored document as it is read. Should the store fail midway, the body falls short of its length.

    This blocks: it reads the first piece, so that most faults come in time for a problem document.
    """
    first = next(pieces)
    if len(first) == size:
        return Written(first)
    background = BackgroundTask(release_memory) if size > LARGE_BYTES else None
    return StreamingResponse(chain([first], pieces), 200, {"Content-Length": str(size)}, Written.media_type, background)
