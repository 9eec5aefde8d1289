"""Whole books over HTTP, from the first byte sent to the last byte of the result."""

import json
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measure import ROOT, Row
from benchmarks.server import idle_memory, serve

_QUOTES = {"6M": 25, "1Y": 32, "2Y": 45, "3Y": 60, "4Y": 76, "5Y": 92, "7Y": 115, "10Y": 135}


def run() -> Iterator[Row]:
    with serve() as server:
        time.sleep(8)  # The workers are still starting.
        for trades in (10_000, 100_000, 1_000_000):
            seconds, megabytes, answer = server.measure("cds/portfolio", _cds_book(trades))
            assert b'"left_out":[]' in answer[:2000]
            scale = trades / 100_000
            allowed_seconds, allowed_megabytes = 5 * scale, 1000 * max(scale, 1)
            yield Row(
                f"{trades:,} CDS on {trades // 100:,} curves, with all risk, over HTTP",
                f"{seconds:.2g} s, {megabytes:,.0f} MB",
                f"{allowed_seconds:g} s, {allowed_megabytes:,.0f} MB",
                seconds < allowed_seconds and megabytes < allowed_megabytes,
            )
        yield idle_memory(server, "those books")


def _cds_book(size: int) -> dict[str, Any]:
    random, count = np.random.default_rng(0), size // 100
    names = [
        {
            "name": f"name {i}",
            "credit": {
                "recovery": 0.4,
                "quotes": [{"maturity": t, "spread_bp": scale * s} for t, s in _QUOTES.items()],
            },
        }
        for i, scale in enumerate(random.uniform(0.3, 6, count).tolist())
    ]
    trades = [
        {
            "id": f"trade {i}",
            "name": f"name {name}",
            "maturity": f"{2026 + quarter // 4}-{3 + 3 * (quarter % 4):02}-20",
            "coupon_bp": 100 + 400 * (name % 2),
            "notional": 1e6 * (1 + i % 20),
            "side": "buy" if i % 3 else "sell",
        }
        for i, (name, quarter) in enumerate(random.integers((count, 40), size=(size, 2)).tolist())
    ]
    example = json.loads((ROOT / "examples/cds/portfolio/basic.json").read_text())
    return example | {"names": names, "trades": trades, "risk": True, "scenarios": []}
