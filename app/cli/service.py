"""The commands that run the service."""

import json
import os
import sys
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from app.settings import Settings


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", default=8000, show_default=True, type=click.IntRange(0, 65535))
def serve(host: str, port: int) -> None:
    """Start the API, with its workers and its job store."""
    _need_unix("serve")
    from app.main import serve

    serve(read_settings(), host=host, port=port)


@click.command()
@click.option("--supervised-as", hidden=True)
def worker(supervised_as: str | None) -> None:
    """Run the store's jobs, on a Dask cluster of its own or on CREDIT_PRICER_SCHEDULER."""
    _need_unix("worker")
    from app import logs
    from app.jobs.cluster.connection import ClusterLost
    from app.jobs.database import StoreUnavailable
    from app.jobs.worker import run_worker

    settings = read_settings()
    logs.configure(settings)
    logs.warn_of_misspelt_settings()
    try:
        run_worker(settings, supervised_as=supervised_as)
    except StoreUnavailable as error:
        raise click.ClickException(f"the job store cannot be opened: {error}") from None
    except (ClusterLost, OSError) as error:
        raise click.ClickException(f"the worker ends: {error}") from None


@click.command()
@click.option("--supervised", is_flag=True, hidden=True)
def warm(supervised: bool) -> None:
    """Compile the kernels now, so that no first start waits for them."""
    from app.jobs.supervisor import follow_supervisor
    from app.warming import compile_kernels

    if supervised:
        follow_supervisor(lambda: os._exit(1))
    compile_kernels()


@click.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from app.main import create_app

    click.echo(json.dumps(create_app(read_settings()).openapi(), indent=1, ensure_ascii=False).encode())


def _need_unix(command: str) -> None:
    """Workers are forked, stopped by signals, and share memory through file locks."""
    if sys.platform == "win32":
        raise click.ClickException(
            f"`{command}` needs Linux or macOS. On Windows, start it in WSL or Docker. `run` works here."
        )


def read_settings() -> "Settings":
    from pydantic import ValidationError

    from app.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        faults = (
            "".join(f"CREDIT_PRICER_{str(name).upper()}: " for name in fault["loc"][:1])
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        )
        raise click.ClickException("; ".join(faults)) from None
