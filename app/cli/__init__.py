"""The `credit-pricer` command. Each subcommand imports only what it needs, so that it starts quickly."""

import os

import click

from app import VERSION
from app.cli import service
from app.cli.example import example
from app.cli.run import run
from app.memory import relax_collector

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")


@click.group(
    commands=[run, example, service.serve, service.worker, service.warm, service.openapi],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(VERSION)
def main() -> None:
    """Price credit risk: CDS, CVA, CDO tranches, loan loss and structural models."""
    # One thread gives the same sums everywhere. Unlike threadpoolctl, this also holds a BLAS that is loaded later.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    relax_collector()
