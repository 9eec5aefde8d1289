"""The `credit-pricer` command. Each subcommand imports only what it needs, so that it starts quickly."""

import json
import logging
import os
from typing import BinaryIO

import click
from pydantic import ValidationError

from app import VERSION
from app.memory import relax_collector
from app.problems import Refusal
from app.settings import Settings


@click.group()
@click.version_option(VERSION)
def main() -> None:
    """Price credit risk: CDS, CVA, CDO tranches, loan loss and structural models."""
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s:     %(message)s")
    logging.getLogger("app").setLevel(logging.INFO)


@main.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", default=8000, show_default=True, type=click.IntRange(0, 65535))
def serve(host: str, port: int) -> None:
    """Start the API, with its workers and its job store."""
    import uvicorn

    from app.main import create_app

    uvicorn.run(create_app(_settings()), host=host, port=port, timeout_graceful_shutdown=3)


@main.command()
@click.option("--supervised-as", hidden=True)
def worker(supervised_as: str | None) -> None:
    """Start one more worker on the job store."""
    from app.jobs.database import StoreUnavailable
    from app.jobs.worker import run_worker

    try:
        run_worker(_settings(), supervised_as=supervised_as)
    except StoreUnavailable as error:
        raise click.ClickException(f"the job store cannot be opened: {error}") from None


@main.command()
@click.argument("operation")
@click.argument("file", type=click.File("rb"))
def run(operation: str, file: BinaryIO) -> None:
    """Calculate the request in FILE (- for standard input) here, with no server."""
    from threadpoolctl import threadpool_limits

    from app.operations.calculation import Calculation
    from app.operations.catalogue import OPERATIONS

    if operation not in OPERATIONS:
        raise click.BadParameter(f"must be one of {', '.join(OPERATIONS)}", param_hint="OPERATION")
    threadpool_limits(1)
    relax_collector()
    try:
        calculation = Calculation(OPERATIONS[operation], file)
        calculation.check_limits(_settings())
        click.echo(json.dumps(json.loads(calculation.run()), indent=2, ensure_ascii=False).encode())
    except Refusal as refusal:
        faults = [f"{error.pointer or 'the request'}: {error.detail}" for error in refusal.problem.errors]
        raise click.ClickException("\n".join(faults) or refusal.problem.detail) from None


@main.command(hidden=True)
@click.option("--supervised", is_flag=True)
def warm(supervised: bool) -> None:
    """Compile the kernels into their disk cache."""
    from app.jobs.supervisor import follow_supervisor
    from app.operations.catalogue import compile_kernels

    if supervised:
        follow_supervisor(lambda: os._exit(1))
    compile_kernels()


@main.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from app.main import create_app

    click.echo(json.dumps(create_app(_settings()).openapi(), indent=1, ensure_ascii=False).encode())


def _settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (f"CREDIT_PRICER_{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors())
        raise click.ClickException("; ".join(faults)) from None
