"""A real PostgreSQL on loopback."""

import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg

from tests.server import free_port, has_ended, wait_until


def program(name):
    on_path = shutil.which("initdb")
    debians = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda folder: float(folder.parent.name))
    folders = [Path(on_path).resolve().parent] if on_path else debians
    assert folders, "These tests need PostgreSQL's server: install it, or put the folder of its initdb on PATH."
    return folders[-1] / name


class Postgres:
    def __init__(self, *, durable=False):
        """Tests kill only processes, never the machine, so what they write need not reach the disk."""
        self._fsync = "--fsync=on" if durable else "--fsync=off"
        # It refuses to run as root, and another user cannot enter pytest's directories.
        nobody = pwd.getpwnam("nobody")
        self._user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []} if os.geteuid() == 0 else {}
        self._home, self.password = Path(tempfile.mkdtemp(prefix="credit-pricer-postgres-")), secrets.token_hex(12)
        if self._user:
            os.chown(self._home, nobody.pw_uid, nobody.pw_gid)
        self.port = free_port()
        self._process = None

    def __enter__(self):
        try:
            (self._home / "password").write_text(self.password)
            (self._home / "password").chmod(0o644)
            options = ["--username=pricer", "--pwfile=password", "--auth=scram-sha-256", "--no-sync", "--no-locale"]
            assert self._run("initdb", "--pgdata=data", "--encoding=UTF8", *options).wait() == 0, self._log()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self._process and self._process.poll() is None:
            self.thaw()
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait(60)
        shutil.rmtree(self._home)

    def url(self, database):
        return f"postgresql://pricer:{self.password}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"jobs_{secrets.token_hex(4)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def start(self):
        options = ["--listen_addresses=127.0.0.1", f"--port={self.port}", "--unix_socket_directories=", self._fsync]
        self._process = self._run("postgres", "-D", "data", *options)
        wait_until(self._answers)

    def kill(self):
        if self._process.poll() is not None:
            return
        processes = self.freeze()
        _signal(processes, signal.SIGKILL)
        self._process.wait()
        wait_until(lambda: all(map(has_ended, processes)))

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)  # First, so that it starts no more.
        return _signal(self._processes(), signal.SIGSTOP)

    def thaw(self):
        _signal(self._processes(), signal.SIGCONT)

    def _processes(self):
        server = psutil.Process(self._process.pid)
        return [server, *server.children()]

    def _run(self, name, *arguments):
        with (self._home / "log").open("ab") as log:
            return subprocess.Popen([program(name), *arguments], cwd=self._home, stdout=log, stderr=log, **self._user)

    def _answers(self):
        assert self._process.poll() is None, self._log()
        with suppress(psycopg.OperationalError), psycopg.connect(self.url("postgres")):
            return True
        return False

    def _log(self):
        return (self._home / "log").read_text()


def _signal(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)
    return processes
