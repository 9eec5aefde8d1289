"""Run the named parts, or all, and print their tables. The exit status is 1 if a target is missed or a part fails."""

import subprocess
import sys
import time

import click

from benchmarks import page, parts
from benchmarks.measure import ROOT, Row


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(parts.find()))
@click.option("--quick", is_flag=True, help="Repeat less, and leave out or scale the very long runs.")
@click.option("--write", is_flag=True, help="Replace these parts' tables in docs/performance.md.")
def main(names: tuple[str, ...], quick: bool, write: bool) -> None:
    if write and quick:
        raise click.UsageError("the page holds full runs only: leave out --quick or --write")
    if write and not all(marker in page.PAGE.read_text(encoding="utf-8") for marker in (page.START, page.END)):
        raise click.UsageError(f"{page.PAGE} needs the lines {page.START} and {page.END} around its tables")
    subprocess.run([sys.executable, "-m", "app", "warm"], cwd=ROOT, check=True)  # So that no part times the compiler.
    missed, started = [], time.perf_counter()
    for name in names or parts.find():
        rows = _printed(name, quick)
        missed += [row.workload for row in rows if not row.met]
        if write:
            text = page.updated(page.PAGE.read_text(encoding="utf-8"), {name: rows}, parts.find())
            page.PAGE.write_text(text, encoding="utf-8")
    click.echo(f"All took {time.perf_counter() - started:.0f} s.")
    click.echo(f"Missed: {'; '.join(missed)}." if missed else "Every target is met.")
    sys.exit(bool(missed))


def _printed(name: str, quick: bool) -> list[Row]:
    started = time.perf_counter()
    rows: list[Row] = []
    for row in parts.rows(name, quick=quick):
        if not rows:
            click.echo(page.heading(name, row))
        click.echo(page.line(row))
        rows.append(row)
    click.echo(f"\n`{name}` took {time.perf_counter() - started:.0f} s{' in its quick form' if quick else ''}.\n")
    return rows


main()
