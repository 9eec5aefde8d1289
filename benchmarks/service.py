"""Start-up, memory, and small requests during a long job."""

import json
import statistics
import time
from collections.abc import Iterator

from benchmarks.measure import ROOT, Row, seconds
from benchmarks.server import idle_memory, serve


def run() -> Iterator[Row]:
    with serve():
        pass  # The first start may compile.
    with serve() as server:
        ready = server.seconds_to_ready
        yield Row("Second start, until `/readyz`", f"{ready:.1f} s", "5 s", ready < 5)

        small = (ROOT / "examples/cds/price/basic.json").read_bytes()
        large = json.loads((ROOT / "examples/cva/cds/paper-copula-jumps.json").read_text())
        started, waits = time.perf_counter(), []
        job = server.http.post("/v1/cva/cds", json=large | {"simulation": {"paths": 10**6}})
        while server.http.get(job.headers["Location"]).json()["status"] in ("queued", "running"):
            waits.append(seconds(lambda: server.http.post("/v1/cds/price", content=small).raise_for_status()))
            time.sleep(0.1)
        server.result(job)
        measured = f"{time.perf_counter() - started:.0f} s; meanwhile `cds/price` takes"
        measured += f" {1e3 * statistics.median(waits):.0f} ms, at worst {1e3 * max(waits):.0f} ms"
        yield Row("A million-path CVA job", measured, "small requests under 1 s", max(waits) < 1)

        yield idle_memory(server, "that job")

        few, many = (server.measure("cva/cds", large | {"simulation": {"paths": paths}})[1] for paths in (10**4, 10**7))
        measured = f"{few:.0f} MB and {many:.0f} MB"
        yield Row("Largest process at 10,000 and 10 million CVA paths", measured, "500 MB", max(few, many) < 500)
