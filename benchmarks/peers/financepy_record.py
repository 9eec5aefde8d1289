"""Record FinancePy's figures for the validation report: `.venv-financepy/bin/python -m` this module."""

import json
from importlib.metadata import version
from typing import Any

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.discount_curve_flat import DiscountCurveFlat
from financepy.products.credit.cds import CDS, CLEAN
from financepy.utils.date import Date

from benchmarks.measure import ROOT
from benchmarks.peers.financepy_cdo import by_kernel, by_product

_NODES, _RATE = 400, 0.03
_POOL = {"names": 125, "lowest_hazard": 0.0025, "highest_hazard": 0.05, "recovery": 0.4, "rate": _RATE}
_STRIKES = [0, 0.03, 0.06, 0.09, 0.12, 0.22]
_QUOTES = {"2026-06-20": 32, "2028-06-20": 60, "2030-06-20": 92, "2035-06-20": 135}


def _date(text: str) -> list[int]:
    return [int(part) for part in reversed(text.split("-"))]


def _tranches(sizes: list[int], correlation: float, **dates: str) -> dict[str, Any]:
    inputs = _POOL | {"sizes": sizes, "correlation": correlation, "strikes": _STRIKES} | dates
    hazards = np.geomspace(_POOL["lowest_hazard"], _POOL["highest_hazard"], int(_POOL["names"]))
    job = (
        inputs | {"hazards": hazards, "units": np.resize(sizes, hazards.size)} | {k: _date(v) for k, v in dates.items()}
    )
    spreads = by_product(job)(_NODES) if dates else by_kernel(job, _NODES)
    return {"inputs": inputs, "expected": {"par_spread_bp": spreads.round(6).tolist()}}


def _cds(scale: int, coupon_bp: int) -> dict[str, Any]:
    quotes, today, maturity = {day: scale * bp for day, bp in _QUOTES.items()}, "2025-05-14", "2032-06-20"
    start = Date(*_date(today))
    contracts = [CDS(start.add_days(1), Date(*_date(day)), bp / 1e4) for day, bp in quotes.items()]
    curve = CDSCurve(start, contracts, DiscountCurveFlat(start, _RATE), 0.4)
    trade = CDS(start.add_days(1), Date(*_date(maturity)), coupon_bp / 1e4, 1e7)
    inputs = {"today": today, "rate": _RATE, "recovery": 0.4, "quotes_bp": quotes}
    inputs |= {"trade": {"maturity": maturity, "coupon_bp": coupon_bp, "notional": 1e7}}
    return {"inputs": inputs, "expected": {"clean_pv": round(float(trade.value(start, curve, 0.4)[CLEAN]), 2)}}


def main() -> None:
    cases = {
        f"recursion_{len(sizes)}_sizes_{correlation}": _tranches(sizes, correlation)
        for sizes in ([1], [2, 3, 4, 5, 6])
        for correlation in (0.3, 0.9)
    }
    cases["value_bc"] = _tranches([1], 0.3, today="2025-06-19", maturity="2030-06-20")
    cases |= {"cds_investment_grade": _cds(1, 100), "cds_high_yield": _cds(6, 500)}
    source = f"FinancePy {version('financepy')}, run by benchmarks/peers/financepy_record.py."
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(case)}" for name, case in cases.items())
    (ROOT / "tests/reference/financepy.json").write_text(f'{{"source": "{source}",\n"cases": {{\n{lines}\n}}}}\n')


if __name__ == "__main__":
    main()
