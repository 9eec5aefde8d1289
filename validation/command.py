"""The command that makes the report."""

import sys

import click
from threadpoolctl import threadpool_limits

from validation.parts import PARTS
from validation.report import render
from validation.sources import ROOT

PAGE = ROOT / "docs" / "validation.md"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(PARTS)))
def main(names: tuple[str, ...]) -> None:
    """Write docs/validation.md, or print only the named parts. The exit status is 1 if a check fails."""
    parts = []
    with threadpool_limits(1):
        for name in names or PARTS:
            parts.append(part := PARTS[name]())
            click.echo(f"{name}: {len(part.checks)} checks, {part.count('fails')} failed", err=True)
    if names:
        click.echo(render(parts), nl=False)
    else:
        PAGE.write_text(render(parts), encoding="utf-8")
        click.echo(f"Wrote {PAGE}", err=True)
    sys.exit(any(part.count("fails") for part in parts))
