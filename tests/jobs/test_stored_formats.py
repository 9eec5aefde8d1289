"""What earlier releases stored opens whole, and what a later one stored is left alone."""

import io
import json
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from app.arrow.stored import peeked
from app.formats.reports import render
from app.jobs import documents, heartbeats
from app.jobs.database import Database, StoreUnusable
from app.jobs.job import Claim
from app.jobs.store import JobStore
from app.jobs.tables import FORMAT, FORMATS
from app.operations.catalogue import OPERATIONS
from app.settings import Settings
from tests.data import ROOT, calculate
from tests.formats.report_cases import words
from tests.jobs.cases import PRICE, figures, result, submit
from tests.jobs.inprocess import finish_all


def restored(name, store):
    """Fill the store from a sample, and return what its caller saw."""
    sample = Path(__file__).parent / "stores" / name
    if "database_url" in store:
        with psycopg.connect(store["database_url"]) as connection:
            connection.execute((sample / "postgres.sql").read_text())
    else:
        store["data_dir"].mkdir()
        shutil.copy(sample / "jobs.sqlite", store["data_dir"])
    return json.loads((sample / "seen.json").read_text())["postgres" if "database_url" in store else "sqlite"]


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_sample_opens_and_its_unfinished_jobs_finish(new_cluster, store, version):
    seen = restored(f"format-{version}", store)
    succeeded, *_, running, queued = seen["jobs"]
    assert [job["status"] for job in seen["jobs"]] == ["succeeded", "failed", "cancelled", "running", "queued"]

    with closing(Database(Settings(**store))) as database:
        jobs = JobStore(database, max_open_jobs=9)
        listed = jobs.page(owner="ann", limit=9, cursor=None).items[::-1]
        assert [job.model_dump(mode="json", include=set(queued)) for job in listed] == seen["jobs"]
        assert result(database, succeeded["id"], "ann") == seen["result"]
        assert submit(database, PRICE, owner="ann", claim=Claim("order-1", "digest-1")).id == succeeded["id"]

        heartbeats.dismiss_silent(database)
        finish_all(new_cluster(), store, database)
        for job in (running, queued):
            request = jobs.request(job["id"], owner="ann")
            expected = calculate(request.operation, json.loads(b"".join(request.pieces)))
            assert figures(result(database, job["id"], "ann")) == figures(expected)


def test_a_job_of_the_first_format_has_a_report(tmp_path):
    store = {"data_dir": tmp_path / "data"}
    seen = restored("format-1", store)
    with closing(Database(Settings(**store))) as database:
        request, found = (documents.read(database, seen["jobs"][0]["id"], kind)[1] for kind in ("request", "result"))
        text = words(b"".join(render("html", OPERATIONS["cva/cds"], io.BytesIO(b"".join(request)), found)).decode())
    assert f"Horizon 5 years Size Notional 10,000,000 CVA {seen['result']['cva']['value']:,.0f} ±" in text


@pytest.mark.parametrize("version", range(2, FORMAT + 1))
def test_books_that_were_stored_as_columns_open_and_finish(new_cluster, store, version):
    seen = restored(f"format-{version}-columns", store)
    with closing(Database(Settings(**store))) as database:
        heartbeats.dismiss_silent(database)
        finish_all(new_cluster(workers=1), store, database)
        for job in seen:
            assert all(peeked(documents.read(database, job["id"], kind)[1])[0] for kind in ("request", "result"))
            expected = job.get("result") or calculate(job["operation"], job["request"])
            assert figures(result(database, job["id"], "ann")) == figures(expected)
    assert ["result" in job for job in seen] == [True, True, False, False]


def test_a_later_format_is_refused_even_by_those_who_opened_the_store_before(store, database):
    job = submit(database, PRICE)
    with database.changing() as connection:
        connection.execute(FORMATS.update().values(version=FORMAT + 1))
    with closing(Database(Settings(**store))) as newcomer:
        for use in (lambda: submit(database, PRICE), lambda: result(newcomer, job.id)):
            with pytest.raises(StoreUnusable, match=f"has format {FORMAT + 1}, and this release reads format {FORMAT}"):
                use()


def test_a_worker_says_why_it_cannot_use_a_store(monkeypatch):
    monkeypatch.setenv("CREDIT_PRICER_DATABASE_URL", "mysql://me:hunter2@127.0.0.1/jobs")
    worker = subprocess.run([sys.executable, "-m", "app", "worker"], cwd=ROOT, capture_output=True, text=True)
    assert (worker.returncode, len(worker.stderr.splitlines())) == (1, 1)
    assert "must look like postgresql://" in worker.stderr
    assert "hunter2" not in worker.stderr
