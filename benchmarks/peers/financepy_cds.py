"""FinancePy's CDS: a bootstrap, a price, and bucketed CS01 by bumps."""

import json
import sys
from typing import Any

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.discount_curve import DiscountCurve
from financepy.products.credit.cds import CDS
from financepy.utils.date import Date

from benchmarks.measure import best_seconds


def main(job: dict[str, Any]) -> dict[str, float]:
    today = Date(*job["today"])
    discount = DiscountCurve(today, [today.add_days(days) for days in job["rate_days"]], np.array(job["factors"]))

    def contracts(bump: float = 0.0) -> list[Any]:
        quotes = zip(job["maturity_days"], job["spreads"], strict=True)
        return [CDS(today.add_days(1), today.add_days(days), spread + bump) for days, spread in quotes]

    def bootstrap(quoted: list[Any]) -> Any:
        return CDSCurve(today, quoted, discount, job["recovery"])

    base, bumped = contracts(), contracts(1e-4)
    curve, trade = bootstrap(base), CDS(today.add_days(1), today.add_days(job["trade_days"]), job["coupon"], 1e7)

    def buckets() -> list[Any]:
        curves = (bootstrap([*base[:k], bumped[k], *base[k + 1 :]]) for k in range(len(base)))
        return [trade.value(today, moved, job["recovery"]) for moved in curves]

    return {
        "from_dates": best_seconds(lambda: bootstrap(contracts())),
        "bootstrap": best_seconds(lambda: bootstrap(base)),
        "price": best_seconds(lambda: trade.value(today, curve, job["recovery"])),
        "buckets": best_seconds(buckets),
    }


if __name__ == "__main__":
    print(json.dumps(main(json.load(sys.stdin))))
