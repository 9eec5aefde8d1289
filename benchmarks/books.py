"""Whole books over HTTP, from the first byte sent to the last byte of the result."""

from collections.abc import Iterator

from benchmarks.measure import QUICK, Row, scaled
from benchmarks.server import Running, idle_memory, serve
from benchmarks.workloads import LOAN_FACTORS, cds_book, loan_book

_TRADES = (10_000, 100_000) if QUICK else (10_000, 100_000, 1_000_000)
_LOANS, _PATHS = 20_000 if QUICK else 1_000_000, 256


def run() -> Iterator[Row]:
    with serve() as server:
        yield from _cds_books(server)
        if not QUICK:
            yield idle_memory(server, "those books")
        yield from _loan_books(server)
        if not QUICK:
            yield idle_memory(server, "those loans")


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
