"""Calculate in this process."""

import shutil
import threading
import time
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import IO

from app.cli.chunks import run_chunks, thread_count
from app.cli.progress import Bar, headline
from app.cli.service import read_settings
from app.cli.task import Outcome, Task, readable_json, refused, spooled
from app.formats.tables import Origin, TableFile, assemble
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
        task, operation = self._task, self._operation
        if task.format != "json":
            from app.formats import reports

            reports.check_table(task.format, operation, task.csv_table)
        with spooled() as body:
            origin = self._assemble(body)
            body.seek(0)
            with origin.locating():
                calculation = Calculation(operation, body, warnings=origin.warnings, limits=self._settings)
                threads = thread_count(calculation, self._settings)
                parts = run_chunks(calculation, threads, partial(self._note, calculation))
                result = map(origin.located, calculation.write(parts))
            if task.format == "json":
                return Outcome(readable_json(spooled(result)))
            report = reports.render(task.format, operation, body, result, table=task.csv_table)
            return Outcome(spooled(report), report.warnings)

    def _assemble(self, body: IO[bytes]) -> Origin:
        task = self._task
        if not task.tables:
            assert task.request
            shutil.copyfileobj(task.request, body)
            return Origin()
        files = [
            TableFile(field, Path(file.name).name if isinstance(file.name, str) else field, file)
            for field, file in task.tables.items()
        ]
        options, limit = task.table_options, self._settings.max_file_mb
        return assemble(self._operation, task.request, files, body, options=options, max_file_mb=limit)

    def _note(self, calculation: Calculation, parts: list[Part]) -> None:
        if len(parts) < calculation.plan.chunks or self.share is not None:
            self.share = len(parts) / calculation.plan.chunks
        if time.monotonic() >= self._next_estimate:
            self.note = headline({at: figure.model_dump() for at, figure in calculation.running(parts).items()})
            self._next_estimate = time.monotonic() + _ESTIMATE_SECONDS
