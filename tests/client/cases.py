"""Requests that the client's and the command's tests share."""

import json

from tests.data import changed, example

PRICE = example("cds/price")
# A job of many minutes, for tests that must stop one.
ENDLESS = changed(example("cva/cds"), simulation__paths=100_000_000)
# It passes every check, and fails only in its merge.
FAILS_LATE = changed(
    PRICE, credit={"recovery": 0.4, "hazard_rate": 1000}, premium_frequency=1, accrual_on_default=False
)
POOL_CSV = "Name;Notional;Recovery;Spread\nA;1000000;40%;125bp\nB;2000000;0,35;80bp\nC;1000000;40%;60bp\n"
POOL = [
    {"name": name, "notional": notional, "credit": {"recovery": recovery, "spread_bp": spread}}
    for name, notional, recovery, spread in (("A", 1e6, 0.4, 125), ("B", 2e6, 0.35, 80), ("C", 1e6, 0.4, 60))
]
DEAL = changed(example("cdo/tranches"), names=...)


def numbers(result):
    """All of a result but the time that it took."""
    return changed(json.loads(result) if isinstance(result, bytes | str) else result, meta__seconds=...)
