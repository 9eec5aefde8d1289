"""Start-up, memory, and small requests during a long job."""

import json
import statistics
import time
from collections.abc import Iterator

from benchmarks.measure import QUICK, Row, scaled, seconds
from benchmarks.server import Running, idle_memory, serve
from benchmarks.workloads import cva_on, example

_JOB_PATHS, _MOST_PATHS = (150_000, 150_000) if QUICK else (1_000_000, 10_000_000)


def run() -> Iterator[Row]:
    with serve() as server:
        ready = server.seconds_to_ready
        yield Row("A start with compiled kernels, until `/readyz`", f"{ready:.1f} s", "5 s", ready < 5)
        yield _beside_a_job(server)
        if not QUICK:
            yield idle_memory(server, "that job")
        few, many = (server.measure("cva/cds", cva_on(paths))[1] for paths in (10_000, _MOST_PATHS))
        workload = scaled(f"Largest process at 10,000 and {_MOST_PATHS:,} CVA paths", "not 10 million")
        yield Row(workload, f"{few:.0f} MB and {many:.0f} MB", "500 MB", max(few, many) < 500)


def _beside_a_job(server: Running) -> Row:
    small, started, waits = json.dumps(example("cds/price")), time.perf_counter(), []
    job = server.http.post("/v1/cva/cds", json=cva_on(_JOB_PATHS), headers={"Prefer": "respond-async"})
    while server.http.get(job.headers["Location"]).json()["status"] in ("queued", "running"):
        waits.append(seconds(lambda: server.http.post("/v1/cds/price", content=small).raise_for_status()))
        time.sleep(0.1)
    server.result(job)
    measured = f"{time.perf_counter() - started:.0f} s; meanwhile `cds/price` takes"
    measured += f" {1e3 * statistics.median(waits):.0f} ms, at worst {1e3 * max(waits):.0f} ms"
    workload = scaled(f"A job of {_JOB_PATHS:,} CVA paths", "not a million")
    return Row(workload, measured, "small requests under 1 s", max(waits) < 1)
