"""A progress bar on standard error. It appears only on a terminal, and only once the work proves long."""

import sys
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE_SECONDS = 2.0


class Bar:
    def __init__(self, title: str) -> None:
        self.enabled = sys.stderr is not None and sys.stderr.isatty()
        self._title, self._started = title, time.monotonic()
        self._shown: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            self._shown.stop()

    def show(self, share: float | None, note: str = "") -> None:
        """`share` is None while it is not known how far the work has come."""
        if not self.enabled or time.monotonic() - self._started < _PATIENCE_SECONDS:
            return
        if self._shown is None:
            self._shown = _progress()
            self._shown.add_task(self._title, total=None, note="")
            self._shown.start()
        self._shown.update(self._shown.task_ids[0], total=None if share is None else 1, completed=share, note=note)


def headline(estimates: Mapping[str, Mapping[str, float]]) -> str:
    """Return the first of a simulation's figures so far."""
    for pointer, figure in estimates.items():
        value, error = (
            f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.{digits}g}"
            for number, digits in ((figure["value"], 5), (figure["standard_error"], 3))
        )
        return f"{pointer.lstrip('/')} {value} ± {error}"
    return ""


def _progress() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
