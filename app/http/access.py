"""Who is calling."""

from typing import Annotated

from fastapi import Depends


async def _owner() -> str:
    return ""


# Whose jobs the caller sees. It is empty on a server without keys.
Owner = Annotated[str, Depends(_owner)]
