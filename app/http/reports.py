"""A result in the format that the caller asks for."""

from collections.abc import Iterable
from typing import IO, Any

from fastapi import Request, Response

from app.operations.operation import Operation

Form = str

# For OpenAPI: the query parameters of a route that gives a result, and the media types of its 200 besides JSON.
PARAMETERS: list[dict[str, Any]] = []
CONTENT: dict[str, Any] = {}


def wanted(request: Request) -> Form | None:
    """Return None for JSON. This runs on the event loop for every calculation."""
    return None


def respond(form: Form, operation: Operation, request: IO[bytes], result: Iterable[bytes]) -> Response:
    """Render the pieces of a result's JSON. This blocks. `request` may be at any position, and closes afterwards."""
    return Response(b"".join(result), media_type="application/json")
