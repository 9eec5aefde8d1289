"""Names typed on the command line."""

import difflib
from collections.abc import Collection

import click

from app.operations.catalogue import OPERATIONS


def operation_name(_context: click.Context, _parameter: click.Parameter, typed: str | None) -> str | None:
    if typed is None:
        return None
    name = typed.strip("/").removeprefix("v1/")
    if name not in OPERATIONS:
        raise click.BadParameter(unknown("operation", name, OPERATIONS), param_hint="OPERATION")
    return name


def unknown(kind: str, typed: str, known: Collection[str]) -> str:
    close = [name for name in known if typed and typed.lower() in name]
    close = close or difflib.get_close_matches(typed.lower(), known, n=1)
    advice = f"Did you mean {' or '.join(close)}?" if close else f"Choose from {', '.join(known)}."
    return f"there is no {kind} {typed!r}. {advice}"
