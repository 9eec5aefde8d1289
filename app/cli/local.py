"""Calculate in this process."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from typing import IO

import click

from app.cli.chunks import run_chunks, thread_count
from app.cli.progress import Bar, headline
from app.cli.service import read_settings
from app.cli.task import Outcome, Task, readable_json, refused, spooled
from app.memory import relax_collector
from app.operations.calculation import Calculation, Part
from app.operations.catalogue import OPERATIONS
from app.problems import Refusal

_LOOK_SECONDS = 0.1
_ESTIMATE_SECONDS = 1.0


def calculate(task: Task, bar: Bar) -> Outcome:
    """The work has a thread of its own: neither a kernel nor the compiler would stop for Ctrl-C."""
    work = _Work(task, wants_estimates=bar.enabled)
    threading.Thread(target=work.run, daemon=True).start()
    while not wait([work.outcome], _LOOK_SECONDS).done:
        bar.show(work.share, work.note)
    return work.outcome.result()


class _Work:
    def __init__(self, task: Task, *, wants_estimates: bool) -> None:
        self.outcome: Future[Outcome] = Future()
        self.share: float | None = None
        self.note = ""
        self._task, self._operation, self._settings = task, OPERATIONS[task.operation], read_settings()
        self._next_estimate = 0.0 if wants_estimates else float("inf")

    def run(self) -> None:
        try:
            self.outcome.set_result(self._outcome())
        except Refusal as refusal:
            self.outcome.set_exception(refused(refusal.problem.model_dump()))
        except BaseException as error:
            self.outcome.set_exception(error)

    def _outcome(self) -> Outcome:
        relax_collector()
        task = self._task
        body = spooled(_pieces(task.request)) if task.request else spooled()
        if task.tables or task.format != "json":
            raise click.UsageError("tables and reports need --url.")
        with body:
            calculation = Calculation(self._operation, body)
            calculation.check_limits(self._settings)
            threads = thread_count(calculation, self._settings)
            result = calculation.write(run_chunks(calculation, threads, lambda parts: self._note(calculation, parts)))
            return Outcome(readable_json(spooled(result)))

    def _note(self, calculation: Calculation, parts: list[Part]) -> None:
        if len(parts) < calculation.plan.chunks or self.share is not None:
            self.share = len(parts) / calculation.plan.chunks
        if time.monotonic() >= self._next_estimate:
            self.note = headline({at: figure.model_dump() for at, figure in calculation.running(parts).items()})
            self._next_estimate = time.monotonic() + _ESTIMATE_SECONDS


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(1 << 20), b"")
