"""The published figures of the ISDA standard model."""

from validation.checks import Comparisons, Part, Tolerance, compare, worst
from validation.sources import Json, calculate, cases

_CENT = Tolerance(0.01)


def check() -> Part:
    known = cases("cds")

    def both(prefix: str, figure: str) -> tuple[list[float], list[float]]:
        chosen = [case for name, case in known.items() if name.startswith(prefix)]
        return [case["expected"][figure] for case in chosen], [_price(case["inputs"])[figure] for case in chosen]

    ([printed], [ours]) = both("markit_eur", "clean_pv")
    return Part(
        title="Markit and ISDA",
        source="Results of the ISDA standard model that Markit and ISDA published, as QuantLib's test suite gives "
        "them.",
        origin="printed",
        tables=[
            Comparisons(
                "Standard CDS",
                "The tolerance is a cent, or the last printed digit. Discount curves are built from deposits and "
                "swaps.",
                "Published",
                [
                    worst("Markit's upfronts on 10 million dollars, 2009", *both("markit_20", "principal"), _CENT),
                    compare("Markit's value on a million euros at negative rates, 2021", printed, ours, Tolerance(0.1)),
                    worst("ISDA's accrued amounts around coupon dates", *both("isda_accrued", "accrued"), _CENT),
                ],
                ",.3f",
            )
        ],
    )


def _price(inputs: Json) -> Json:
    """An accrued amount needs no curves, so those cases get flat ones."""
    request = {"valuation_date": inputs["trade_date"], "trade": inputs["trade"]}
    if "quotes" not in inputs:
        return calculate(
            "cds/price", request | {"discount": {"rate": 0}, "credit": {"recovery": 0.4, "hazard_rate": 0}}
        )
    rates = inputs["discount"]
    kinds = {"deposits": {"kind": "deposit"}, "swaps": {"kind": "swap", "frequency": 12 // rates["swap_months"]}}
    instruments = [kind | {"maturity": t, "rate": r} for name, kind in kinds.items() for t, r in rates[name].items()]
    credit = {"recovery": inputs["recovery"], "quotes": inputs["quotes"]}
    return calculate("cds/price", request | {"discount": {"instruments": instruments}, "credit": credit})
