"""Whole books over HTTP, from the first byte sent to the last byte of the result."""

import io
import json
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median_low
from typing import NamedTuple

import pyarrow.parquet as pq

from app.calculation import Calculation
from app.formats.tables import TableFile, assemble
from app.operations.catalogue import OPERATIONS
from benchmarks.measure import QUICK, Row, scaled
from benchmarks.server import Running, idle_memory, serve
from benchmarks.workloads import LOAN_FACTORS, as_parquet, cds_book, loan_book

_TRADES = (10_000, 100_000) if QUICK else (10_000, 100_000, 1_000_000)
_LOANS, _PATHS = 20_000 if QUICK else 1_000_000, 256
_ROUNDS = 1 if QUICK else 3


def run() -> Iterator[Row]:
    with serve() as server:
        yield from _cds_books(server)
        if not QUICK:
            yield idle_memory(server, "those books")
        yield from _loan_books(server)
        if not QUICK:
            yield idle_memory(server, "those loans")
        yield from _parquet_books(server)
        if not QUICK:
            yield idle_memory(server, "Parquet")


def _cds_books(server: Running) -> Iterator[Row]:
    for trades in _TRADES:
        server.wait_until_idle()
        seconds, megabytes, answer = server.measure("cds/portfolio", cds_book(trades))
        assert b'"left_out":[]' in answer[:2000]
        scale = trades / 100_000
        allowed_seconds, allowed_megabytes = 5 * scale, 1000 * max(scale, 1)
        workload = f"{trades:,} CDS on {trades // 100:,} curves, with all risk, over HTTP"
        yield Row(
            scaled(workload, "the million is left out") if trades == _TRADES[-1] else workload,
            f"{seconds:.2g} s, {megabytes:,.0f} MB",
            f"{allowed_seconds:g} s, {allowed_megabytes:,.0f} MB",
            seconds < allowed_seconds and megabytes < allowed_megabytes,
        )


def _loan_books(server: Running) -> Iterator[Row]:
    simulated = {"factors": LOAN_FACTORS, "simulation": {"paths": _PATHS}, "levels": [0.9]}
    for operation, options, workload in (
        ("loans", {}, "with four moments and two tail levels"),
        ("portfolio", simulated, f"as a portfolio on {_PATHS:,} paths"),
    ):
        server.wait_until_idle()
        seconds, megabytes, answer = server.measure(f"collateral-loss/{operation}", loan_book(_LOANS, **options))
        assert f'"loans_priced":{_LOANS},'.encode() in answer[:2000]
        label = scaled(f"{_LOANS:,} loans {workload}, over HTTP", "not a million")
        yield Row(label, f"{seconds:.3g} s, {megabytes:,.0f} MB", "1,000 MB", megabytes < 1000)


def _parquet_books(server: Running) -> Iterator[Row]:
    def cds(count: int) -> bytes:
        return json.dumps(cds_book(count), separators=(",", ":")).encode()

    usual, also_stored = {"": ""}, {"": "", "respond-async": " as a job"}
    for operation, table, book, workload, ways in (
        ("cds/portfolio", "trades", cds, "CDS with all risk", also_stored),
        ("collateral-loss/loans", "loans", loan_book, "loans with four moments and two tail levels", usual),
        ("collateral-loss/loans", "loans", lambda count: loan_book(count, levels=[]), "loans with no tail", usual),
    ):
        in_turns = partial(_in_turns, server, operation, table, book, ways)
        in_turns(count=10_000, rounds=1)  # This loads pyarrow and the kernels.
        for way, runs in in_turns(count=_LOANS, rounds=_ROUNDS).items():
            _, seconds, kernel = median_low((run.seconds / run.kernel, run.seconds, run.kernel) for run in runs)
            megabytes = max(run.megabytes for run in runs)
            yield Row(
                scaled(f"{_LOANS:,} {workload}, as Parquet both ways, over HTTP{way}", "not a million"),
                f"{seconds:.3g} s, {seconds / kernel:.1f}× the kernel's {kernel:.3g} s; {megabytes:,.0f} MB",
                "2×; 1,000 MB",
                seconds <= 2 * kernel and megabytes < 1000,
            )


class _Run(NamedTuple):
    seconds: float
    megabytes: float
    kernel: float


def _in_turns(
    server: Running,
    operation: str,
    table: str,
    book: Callable[[int], bytes],
    ways: dict[str, str],
    *,
    count: int,
    rounds: int,
) -> dict[str, list[_Run]]:
    """Each way is a `Prefer` header and its label. A round times the kernel, and then each way."""
    (request, file), runs = as_parquet(book(count), table), {way: list[_Run]() for way in ways.values()}
    for _ in range(rounds):
        kernel = _kernel_seconds(operation, request, table, file)
        for prefer, way in ways.items():
            server.wait_until_idle()
            seconds, megabytes, answer = server.measure(operation, request, {table: file}, prefer)
            faults = pq.read_table(io.BytesIO(answer), columns=["error.code"])[0]
            assert faults.null_count == len(faults) == count
            runs[way].append(_Run(seconds, megabytes, kernel))
    return runs


def _kernel_seconds(operation: str, request: bytes, table: str, file: bytes) -> float:
    """Return `meta.seconds` on one thread of this process."""
    rest, body = io.BytesIO(json.dumps(json.loads(request) | {"omit": [table]}).encode()), io.BytesIO()
    assemble(
        OPERATIONS[operation], rest, [TableFile(table, table, io.BytesIO(file))], body, options={}, max_file_mb=256
    )
    body.seek(0)
    return json.loads(Calculation(OPERATIONS[operation], body).run())["meta"]["seconds"]
