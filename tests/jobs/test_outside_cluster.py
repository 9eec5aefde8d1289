"""A cluster that Dask's own commands start, with TLS: its settings, the service on it, and the command."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import yaml
from pydantic import ValidationError

from app.jobs.cluster.embedded import temporary_security
from app.jobs.database import Database
from app.settings import Settings
from tests.data import ROOT, calculate
from tests.jobs.cases import DEADLY, ENDLESS, FAILING, PRICE, STAGED, cva, figures
from tests.jobs.processes import Dask, Family, running, wait_for_dask_workers
from tests.server import Server, free_port, has_ended, wait_until


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Dask(stack, tmp_path_factory.mktemp("dask"), dict(os.environ))
        cluster.add_worker()
        cluster.add_worker(threads=2)
        yield cluster


@pytest.fixture(scope="module")
def api(dask, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("api"), max_seconds=1e6, **dask.settings) as server:
        yield server


def environment_of(settings):
    return os.environ | {f"CREDIT_PRICER_{name.upper()}": str(value) for name, value in settings.items()}


def command(case, **settings):
    environment = environment_of(settings)
    line = [sys.executable, "-m", "app", "run", case[0], "-"]
    return subprocess.run(line, input=json.dumps(case[1]), cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"scheduler": "dask:8786"}, "must look like tls://host:8786"),
        ({"scheduler": "tls://dask:99999"}, "must look like tls://host:8786"),
        ({"scheduler": "tcp://dask:8786"}, "has no TLS"),
        ({"scheduler": "tls://dask:8786", "scheduler_insecure": True}, "needs the files"),
        ({"scheduler_key": "nowhere.pem"}, "scheduler_key\n  Path does not point to a file"),
    ],
)
def test_a_cluster_is_not_used_without_tls_by_accident(given, words):
    with pytest.raises(ValidationError, match=words):
        Settings(**given)


@pytest.mark.slow
def test_one_job_takes_every_slot_and_a_cancel_frees_them(dask, api):
    wait_for_dask_workers(api, 2)
    assert len(api.children()) == 1  # It has no cluster of its own.
    calculating = [process for node in dask.workers for process in node.dask_workers()]
    with closing(Database(Settings(data_dir=api.environment["CREDIT_PRICER_DATA_DIR"]))) as database:
        location = api.submit(*ENDLESS)
        wait_until(lambda: running(database) == 3)
    api.http.delete(location)
    wait_until(lambda: all(map(has_ended, calculating)))
    assert figures(api.result(api.submit(*STAGED))) == figures(calculate(*STAGED))


@pytest.mark.thorough
def test_a_deadly_job_fails_there_too(api):
    wait_for_dask_workers(api, 2)
    location = api.submit(*DEADLY)
    assert wait_until(lambda: api.http.get(location).json()["error"], seconds=600)["code"] == "worker_lost"
    assert figures(api.result(api.submit(*PRICE))) == figures(calculate(*PRICE))


def test_the_command_calculates_there(dask, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    case, heard = cva(40_000), dask.log.read_text().count("'forget'")
    done = command(case, **dask.settings)
    assert (figures(json.loads(done.stdout)), done.stderr) == (figures(calculate(*case)), "")
    assert not list(tmp_path.iterdir())
    assert dask.log.read_text().count("'forget'") > heard  # Dask logs the call that ends a job's stay on a worker.


@pytest.mark.thorough
def test_an_interrupted_command_stops_its_work_there(dask):
    calculating = wait_until(
        lambda: len(found := [own for node in dask.workers for own in node.dask_workers()]) == 2 and found
    )
    line, before = (
        [sys.executable, "-m", "app", "run", ENDLESS[0], "-"],
        sum(own.cpu_times().user for own in calculating),
    )
    with subprocess.Popen(line, stdin=subprocess.PIPE, cwd=ROOT, env=environment_of(dask.settings)) as process:
        process.stdin.write(json.dumps(ENDLESS[1]).encode())
        process.stdin.close()
        wait_until(lambda: sum(own.cpu_times().user for own in calculating) > before + 12)
        process.terminate()
    wait_until(lambda: all(map(has_ended, calculating)))


@pytest.mark.thorough
def test_the_command_shows_a_refusal_from_there(dask, api):
    wait_for_dask_workers(api, 2)  # Or the command may also say that it waits for one.
    assert command(FAILING, **dask.settings).stderr == command(FAILING).stderr != ""


@pytest.mark.parametrize("fault", ["another key", pytest.param("no scheduler", marks=pytest.mark.thorough)])
def test_the_command_says_why_it_cannot_reach_a_cluster(dask, tmp_path, fault):
    stranger, file = temporary_security(), tmp_path / "stranger.pem"
    file.write_text(stranger.tls_client_cert + stranger.tls_client_key)
    wrong = {"scheduler": f"tls://127.0.0.1:{free_port()}"} if fault == "no scheduler" else {"scheduler_ca_file": file}
    done = command(PRICE, **dask.settings | wrong)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1)
    assert "cannot be reached" in done.stderr
    # Dask names the fault of its last try, which its deadline may cut short.
    causes = ("refused", "not answering") if fault == "no scheduler" else ("certificate",)
    assert any(cause in done.stderr for cause in causes)


@pytest.mark.thorough
def test_the_commands_of_compose_make_a_cluster(tmp_path):
    services, port = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"], str(free_port())

    def here(text):
        text = text.replace("/data", str(tmp_path)).replace("8786", port).replace("credit-pricer", "python -m app")
        text = text.replace("dask worker", "dask worker --host 127.0.0.1")
        return re.sub(r"(?<=--host )scheduler|(?<=//)scheduler", "127.0.0.1", text)

    with Server(tmp_path, workers=0) as api, ExitStack() as stack:
        api.environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        for name in ("key", "driver", "worker", "scheduler"):
            given = services[name].get("environment", {})
            environment = api.environment | {key: here(given[key]) for key in given if "SCHEDULER" in key}
            started = stack.enter_context(Family(shlex.split(here(services[name]["command"])), environment, api.log))
            assert name != "key" or started.process.wait(60) == 0
        assert figures(api.result(api.submit(*STAGED))) == figures(calculate(*STAGED))
