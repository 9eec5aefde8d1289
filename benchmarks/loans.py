"""A floored loan in a book beside the paper's formulas under `quad`, which have no floor; and a million over HTTP."""

import json
import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.loans import paper_moments
from benchmarks.measure import Row, best_of_each, speed_up
from benchmarks.server import idle_memory, serve
from pricing.collateral.book import Book
from pricing.collateral.loans import Setting, losses
from pricing.market.curves import Curve

_LOANS, _SAMPLE, _RATE = 100_000, 200, 0.01
_MILLION = 1_000_000
_RANGES = {
    "balance": (50, 150),
    "maturity": (0.5, 10),
    "collateral": (50, 200),
    "recovery": (0.4, 0.9),
    "drift": (-0.02, 0.05),
    "volatility": (0.05, 0.4),
    "initial": (-0.05, 0.05),
    "alpha": (0.05, 0.3),
    "beta": (-0.01, 0.01),
    "kappa": (0.1, 10),
    "sigma": (0.02, 0.2),
    "correlation": (-1, 1),
}


def run() -> Iterator[Row]:
    yield _beside_quad()
    os.sched_setaffinity(0, range(os.cpu_count() or 1))
    yield from _million_loans()


def _beside_quad() -> Row:
    random, discount = np.random.default_rng(0), Curve.flat(_RATE)
    columns: dict[str, Any] = {name: random.uniform(*bounds, _LOANS) for name, bounds in _RANGES.items()}
    book = Book.of(**columns)
    sample = [{name: float(values[i]) for name, values in columns.items()} for i in range(_SAMPLE)]
    paper = np.array([paper_moments(loan, _RATE) for loan in sample])
    unfloored = losses(book, Setting(discount=discount, floor_at_zero=False)).expected_loss[:_SAMPLE]
    gap = np.abs((unfloored - paper[:, 1]) / paper[:, 0] / columns["balance"][:_SAMPLE]).max()
    work = {
        "ours": lambda: losses(book, Setting(discount=discount)),
        "theirs": lambda: [paper_moments(loan, _RATE) for loan in sample],
    }
    best = best_of_each(work, rounds=7)
    return speed_up(
        "A floored loan in a book of 100,000, two moments",
        ours=best["ours"] / _LOANS,
        theirs=best["theirs"] / _SAMPLE,
        rival="`quad`",
        target=500,
        note=f"unfloored, they agree to {gap:.0e} of balance × PD",
    )


def _million_loans() -> Iterator[Row]:
    loans = _written_loans(_MILLION)
    factors = {"intensity_correlation": 0.04, "collateral_correlation": 0.04, "factor_correlation": 0}
    with serve() as server:
        for operation, options, workload in (
            ("loans", {}, "with four moments and two tail levels"),
            ("portfolio", {"factors": factors, "simulation": {"paths": 1024}, "levels": [0.95]}, "and 1,024 paths"),
        ):
            time.sleep(12)  # The workers are still starting, or being replaced.
            head = json.dumps({"discount": {"rate": _RATE}} | options).removesuffix("}")
            seconds, megabytes, answer = server.measure(f"collateral-loss/{operation}", f"{head},{loans}}}".encode())
            assert f'"loans_priced":{_MILLION},'.encode() in answer[:2000]
            measured = f"{seconds:.0f} s, {megabytes:,.0f} MB"
            yield Row(f"A million `{operation}` loans {workload}, over HTTP", measured, "1,000 MB", megabytes < 1000)
        yield idle_memory(server, "those loans")


def _written_loans(count: int) -> str:
    random, ranges = np.random.default_rng(0), _RANGES | {"correlation": (-0.9, 0.9)}
    columns = [random.uniform(low, high, count).round(4).tolist() for low, high in ranges.values()]
    row = (
        '{{"id":"{}","balance":{},"maturity":{},"collateral":{{"value":{},"recovery":{},"drift":{},"volatility":{}}},'
        '"intensity":{{"initial":{},"alpha":{},"beta":{},"kappa":{},"sigma":{}}},"correlation":{}}}'
    )
    return f'"loans":[{",".join(map(row.format, range(count), *columns))}]'
