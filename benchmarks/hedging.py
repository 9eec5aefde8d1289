"""The value and all the market risk of a netting set, beside the value alone and beside bumps."""

import json
import math
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np

from app.calculation import Calculation
from app.operations.exposure.netting_set import NETTING_SET
from benchmarks.measure import QUICK, Row, cpu_seconds, duration, run_command, speed_up

_TODAY, _CURRENCIES = date(2026, 1, 5), {"EUR": (0.025, 1.0), "USD": (0.04, 0.9), "GBP": (0.035, 1.15)}
_LISTS = ("rate_deltas_by_maturity", "fx_deltas", "vegas", "correlation_deltas")
_VALUATIONS, _OVER_BUMPS, _MEMORY = 4, 100, 2


def run() -> Iterator[Row]:
    request = hedged_book()
    plain, with_risk = (json.dumps(request | {"risk": risk}) for risk in (False, True))
    risk = json.loads(Calculation(NETTING_SET, with_risk).run())["risk"]
    inputs, seconds = sum(len(risk[name]) for name in _LISTS), dict.fromkeys((plain, with_risk), math.inf)
    for text in [plain, with_risk] * (1 if QUICK else 3):
        seconds[text] = min(seconds[text], cpu_seconds(lambda text=text: Calculation(NETTING_SET, text).run()))  # type: ignore[misc]
    workload, ratio = (
        f"100 swaps in three currencies, with risk to {inputs} inputs",
        seconds[with_risk] / seconds[plain],
    )
    measured = f"{ratio:.2f} valuations ({duration(seconds[with_risk])} against {duration(seconds[plain])})"
    yield Row(f"{workload}, and cross-gammas", measured, f"{_VALUATIONS} valuations", ratio <= _VALUATIONS)
    bumps, note = (2 * inputs + 1) * seconds[plain], f"counted as {2 * inputs + 1} plain runs"
    yield speed_up(
        "The same", ours=seconds[with_risk], theirs=bumps, rival="our central bumps", target=_OVER_BUMPS, note=note
    )
    (_, alone), (_, both) = (run_command(NETTING_SET.name, text) for text in (plain, with_risk))
    measured = f"{both / alone:.2g}× a plain run's ({both:,.0f} MB against {alone:,.0f} MB)"
    yield Row("Its peak memory", measured, f"{_MEMORY}×", both <= _MEMORY * alone)


def hedged_book() -> dict[str, Any]:
    """Each currency has two curves of 30 quotes and ten swaptions, and each exchange rate has five options."""
    random, blocks = np.random.default_rng(0), list[dict[str, Any]]()
    for currency, (rate, spot) in _CURRENCIES.items():
        swaptions = [{"expiry": years, "tenor": 5, "normal_volatility_bp": 90 - years} for years in range(1, 11)]
        options = [{"maturity": years, "volatility": 0.1 + years / 400} for years in (1, 2, 3, 5, 10)]
        blocks.append(
            {
                "currency": currency,
                "discount": _curve("overnight_swap", rate),
                "projection_curves": [{"name": "6M", "curve": _curve("swap", rate + 0.002)}],
                "hull_white": {"mean_reversion": 0.03, "swaptions": swaptions},
            }
            | ({"fx": {"spot": spot, "volatilities": options}} if blocks else {})
        )
    trades = [
        {
            "side": str(random.choice(["pay_fixed", "receive_fixed"])),
            "notional": round(random.uniform(2e6, 2e7), -5),
            "fixed_rate": round(rate + random.uniform(0, 0.008), 4),
            "start": str(_TODAY + timedelta(int(random.integers(7, 180)))),
            "tenor": int(random.integers(1, 30)),
            "currency": currency,
            "index": "6M",
        }
        for currency, (rate, _) in (list(_CURRENCIES.items()) * 34)[:100]
    ]
    pairs = (("rate:EUR", "rate:USD", 0.5), ("rate:EUR", "rate:GBP", 0.6), ("fx:USD", "fx:GBP", 0.4))
    quotes = [{"maturity": f"{years}Y", "spread_bp": 80 + 10 * years} for years in (1, 3, 5, 7, 10)]
    return blocks[0] | {
        "valuation_date": str(_TODAY),
        "foreign": blocks[1:],
        "correlations": [{"between": [one, other], "correlation": value} for one, other, value in pairs],
        "counterparty": {"credit": {"recovery": 0.4, "quotes": quotes}},
        "trades": [{"swap": terms} for terms in trades],
    }


def _curve(kind: str, rate: float) -> dict[str, Any]:
    return {"instruments": [{"kind": kind, "maturity": f"{n}Y", "rate": rate + 2e-4 * n} for n in range(1, 31)]}
