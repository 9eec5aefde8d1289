"""`credit-pricer example`."""

import sys
from io import BytesIO

import click

from app.cli.names import operation_name, unknown
from app.cli.output import write_standard_output
from app.operations.catalogue import OPERATIONS
from app.operations.examples import example_files


@click.command()
@click.argument("operation", required=False, callback=operation_name)
@click.argument("name", required=False)
def example(operation: str | None, name: str | None) -> None:
    """Print a request to start from.

    NAME is `basic` unless you give another. With no OPERATION, list the operations and their examples.
    """
    if operation is None:
        width = max(map(len, OPERATIONS))
        lines = (f"{each:{width}}  {' '.join(example_files(each))}\n" for each in OPERATIONS)
        write_standard_output(BytesIO("".join(lines).encode()))
        return
    files, wanted = example_files(operation), (name or "basic").removesuffix(".json")
    if wanted not in files:
        raise click.BadParameter(unknown("example", wanted, files), param_hint="NAME")
    write_standard_output(BytesIO(files.pop(wanted).read_bytes()))
    if name is None and files and sys.stderr.isatty():
        click.echo(f"Other examples: {', '.join(files)}", err=True)
