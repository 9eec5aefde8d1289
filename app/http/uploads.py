"""A request as a multipart form: its JSON, and a file for each table."""

from typing import IO, Any

from fastapi import Request

from app.formats.tables import Origin
from app.operations.operation import Operation
from app.problems import Refusal
from app.settings import Settings


def described(operation: Operation) -> dict[str, Any]:
    """Return the form's entry in the `content` of the operation's OpenAPI request body."""
    return {}


def is_upload(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def read(request: Request, operation: Operation, settings: Settings, body: IO[bytes]) -> Origin:
    """Write the request that the form amounts to, as JSON, and leave `body` at its end."""
    raise Refusal(400, "malformed_json", "Send the request as JSON.")
