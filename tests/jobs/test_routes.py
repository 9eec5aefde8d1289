import json
import signal
from contextlib import suppress

import psutil
import pytest

from app.operations.catalogue import OPERATIONS
from tests.data import calculate, changed, example
from tests.server import Server, has_ended, wait_until
from tests.service.test_refusals import problem


def long_cva(paths):
    return changed(example("cva/cds", "paper-copula-jumps"), simulation={"paths": paths, "seed": 7})


def figures(result):
    return changed(result, meta__seconds=...)


@pytest.fixture(scope="module")
def undisturbed():
    return figures(calculate("cva/cds", long_cva(250_000)))


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_job_gives_the_numbers_of_an_inline_answer(server, operation):
    response = server.http.post(
        f"/v1/{operation}", json=example(operation), headers={"Prefer": "wait=0, respond-async"}
    )
    assert (response.status_code, response.headers["Preference-Applied"]) == (202, "respond-async")
    assert response.json()["operation"] == operation
    inline = server.http.post(f"/v1/{operation}", json=example(operation)).json()
    assert figures(server.result(response.headers["Location"])) == figures(inline)


def test_a_million_paths_become_a_job_while_small_requests_are_answered(server):
    response = server.http.post("/v1/cva/cds", json=long_cva(1_000_000))
    assert (response.status_code, response.headers["Retry-After"]) == (202, "1")
    location, seen = response.headers["Location"], []
    assert problem(server.http.get(f"{location}/result"), 409)["code"] == "job_unfinished"
    with server.http.stream("GET", f"{location}/events") as events:
        for line in events.iter_lines():
            if line.startswith("data: "):
                seen.append(json.loads(line.removeprefix("data: "))["progress"])
                assert server.http.post("/v1/cds/price", json=example("cds/price")).status_code == 200
    assert seen == sorted(seen)
    assert len(set(seen)) > 5
    assert seen[-1] == 1
    result = server.result(location)
    assert result["meta"]["paths"] == 1_000_000
    assert result["cva"]["value"] == pytest.approx(56.631, abs=3 * (0.021 + result["cva"]["standard_error"]))


def test_a_job_with_a_target_stops_where_an_inline_run_does(server):
    request = changed(example("cva/cds"), simulation={"target_relative_error": 3e-4})
    assert figures(server.result(server.submit("cva/cds", request))) == figures(calculate("cva/cds", request))


def test_a_short_job_overtakes_long_ones_which_can_then_be_cancelled(server):
    location, *others = (server.submit("cva/cds", long_cva(20_000_000)) for _ in range(10))
    server.job_when(location, lambda job: job["progress"] > 0)
    server.result(server.submit("cva/cds", example("cva/cds")))
    for each in (*others, location, location):
        assert server.http.post(f"{each}/cancel").json()["status"] == "cancelled"
    assert problem(server.http.get(f"{location}/result"), 409)["code"] == "job_cancelled"
    wait_until(lambda: all(worker.cpu_percent(0.5) < 40 for worker in server.children()), seconds=30)
    assert server.http.get(location).json()["progress"] < 0.5


def test_cancelling_a_finished_job_keeps_its_result(server):
    location = server.submit("cds/price", example("cds/price"))
    result = server.result(location)
    assert server.http.post(f"{location}/cancel").json()["status"] == "succeeded"
    assert server.result(location) == result


def test_deleting_running_jobs_frees_the_workers(server):
    for _ in range(3):
        location = server.submit("cva/cds", long_cva(2_000_000))
        server.job_when(location, lambda job: job["status"] == "running")
        assert server.http.delete(location).status_code == 204
        problem(server.http.get(location), 404)
    server.result(server.submit("cva/cds", example("cva/cds")))
    assert "Traceback" not in server.log.read_text()


def test_a_job_that_fails_holds_the_problem(server):
    request = changed(
        example("cds/price"),
        credit={"recovery": 0.4, "hazard_rate": 1000},
        premium_frequency=1,
        accrual_on_default=False,
    )
    location = server.submit("cds/price", request)
    job = server.ended(location)
    assert (job["status"], job["error"]) == ("failed", problem(server.http.post("/v1/cds/price", json=request), 422))
    assert problem(server.http.get(f"{location}/result"), 409)["code"] == "job_failed"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_a_stop_leaves_no_process_and_a_restart_finishes_the_job(tmp_path, how, undisturbed):
    with Server(tmp_path, workers=1) as first:
        done = first.submit("cds/price", example("cds/price"))
        stored, running = first.result(done), first.submit("cva/cds", long_cva(250_000))
        first.job_when(running, lambda job: job["progress"] > 0)
        workers = first.children()
        first.stop(how)
    assert workers
    wait_until(lambda: all(map(has_ended, workers)), seconds=30 if how == signal.SIGKILL else 0)
    with Server(tmp_path) as second:
        assert second.http.get(running).json()["progress"] < 1
        assert figures(second.result(running)) == undisturbed
        assert second.result(done) == stored


def test_killed_workers_are_replaced_and_their_job_is_unchanged(server, undisturbed):
    location = server.submit("cva/cds", long_cva(250_000))
    server.job_when(location, lambda job: job["progress"] > 0)
    for worker in server.children():
        with suppress(psutil.NoSuchProcess):
            worker.kill()
    assert figures(server.result(location)) == undisturbed


def test_limits_and_paging(tmp_path):
    with Server(tmp_path, workers=0, max_open_jobs=25, max_body_mb=0.01) as server:
        locations = [server.submit("cds/price", example("cds/price")) for _ in range(25)]
        full = server.http.post("/v1/cva/cds", json=long_cva(1_000_000))
        assert (problem(full, 429)["code"], full.headers["Retry-After"]) == ("queue_full", "1")
        for body in (b" " * 20_000, iter([b" " * 5000] * 4)):
            assert problem(server.http.post("/v1/cds/price", content=body), 413)["code"] == "body_too_large"

        listed, query = [], {"limit": 2}
        while query:
            page = server.http.get("/v1/jobs", params=query).json()
            listed += [f"/v1/jobs/{job['id']}" for job in page["items"]]
            query = page["next_cursor"] and query | {"cursor": page["next_cursor"]}
        assert listed == locations[::-1]


def test_without_a_store_jobs_are_refused_and_calculations_still_answer(tmp_path):
    (tmp_path / "data").write_text("a file where the directory should be")
    with Server(tmp_path) as server:
        assert server.http.get("/readyz").json()["store"] == "unavailable"
        assert problem(server.http.post("/v1/cva/cds", json=long_cva(1_000_000)), 503)["code"] == "store_unavailable"
        assert server.http.post("/v1/cds/price", json=example("cds/price")).status_code == 200
        (tmp_path / "data").unlink()
        server.result(server.submit("cds/price", example("cds/price")))
