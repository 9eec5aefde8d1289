"""The API's child processes. They run for as long as it does, and no longer."""

import logging
import os
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from app.jobs.database import Database, StoreUnavailable
from app.settings import Settings

_log = logging.getLogger(__name__)
_GRACE_SECONDS = 3.0


class Supervisor:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings, self._database = settings, database
        self._workers: dict[str, subprocess.Popen[bytes]] = {}
        self._compiler: subprocess.Popen[bytes] | None = None
        self._stopping, self._changing = threading.Event(), threading.Lock()

    def compile_kernels(self) -> None:
        """Compile in a process that then ends. The compiler keeps 200 MB for good, and holds the GIL."""
        with self._changing:
            if self._stopping.is_set():
                return
            self._compiler = self._start("warm", "--supervised")
        self._compiler.wait()

    @property
    def stopping(self) -> bool:
        return self._stopping.is_set()

    def run(self) -> None:
        """Start the workers, and replace any that ends, until `stop`."""
        while True:
            with self._changing, suppress(StoreUnavailable):
                if self._stopping.is_set():
                    return
                self._replace_missing()
            self._stopping.wait(1.0)

    def stop(self) -> None:
        self._stopping.set()
        with self._changing:
            if self._compiler:
                self._compiler.kill()
                self._compiler.wait()
            for process in self._workers.values():
                process.terminate()
            deadline = time.monotonic() + _GRACE_SECONDS
            for name, process in self._workers.items():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(max(deadline - time.monotonic(), 0.0))
                process.kill()
                process.communicate()
                with suppress(StoreUnavailable):
                    self._database.declare_dead(name)

    def _replace_missing(self) -> None:
        for name, process in list(self._workers.items()):
            if process.poll() is not None:
                self._database.declare_dead(name)  # Sooner than its silence would.
                if process.returncode:
                    _log.warning("Worker %s ended with status %s; starting another.", name, process.returncode)
                self._workers.pop(name).communicate()
        while len(self._workers) < self._settings.workers:
            name = secrets.token_hex(8)
            self._database.workers(alive=True)  # No worker can start while the store is down.
            self._workers[name] = self._start("worker", "--supervised-as", name)

    def _start(self, *arguments: str) -> subprocess.Popen[bytes]:
        paths = [str(Path(__file__).resolve().parents[2]), os.environ.get("PYTHONPATH")]
        environment = os.environ | {
            "CREDIT_PRICER_DATA_DIR": str(self._settings.data_dir),
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        }
        # The pipe closes however this process ends, and the child then follows it. A group of its own keeps
        # Ctrl-C from reaching it first. -P keeps an `app` in the current directory from standing in for ours.
        command = [sys.executable, "-P", "-m", "app", *arguments]
        return subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, process_group=0)


def follow_supervisor(stop: Callable[[], object]) -> None:
    """In a child, call `stop` when the supervisor has gone."""

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        stop()

    threading.Thread(target=watch, daemon=True).start()
