"""FinancePy's recorded tranches and CDS."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from validation.checks import Comparison, Comparisons, Difference, Part, Tolerance, compare, worst
from validation.parts.cdo_paper import spreads
from validation.sources import Json, calculate, reference

_GRID = Tolerance(0.01)
_FIRST_COUPON = Difference(
    "FinancePy's tranche product is 0.2% to 0.3% above ours",
    "It gives the first coupon the length of the second",
    "Its first coupon has 91 days here, in place of 94. The last row takes those three days off our annuity. Its "
    "tolerance is 0.03%, a tenth of the gap, because that correction leaves out the first period's losses.",
)
_CDS_LEGS = Difference(
    "FinancePy's CDS values are up to 130 on 10 million from ours",
    None,
    "FinancePy's legs are not the standard model's: the first coupon is as above, the accrual has no half-day bias, "
    "and protection is summed in fixed steps. We have not reconciled them term by term. Ours give Markit's figures.",
)


def check() -> Part:
    recorded = reference("financepy")
    known = recorded["cases"]
    return Part(
        title="FinancePy",
        source=f"{recorded['source']} It needs an environment of its own, so its figures are recorded.",
        origin="recorded",
        tables=[
            Comparisons(
                "Five tranches on 125 names, bp",
                "FinancePy has 400 nodes, and we have our default grid, whose accuracy of 0.01 bp is the tolerance. "
                "Both take expected losses at the payment dates (`legs: midpoint`).",
                "FinancePy",
                [row for name, case in known.items() if not name.startswith("cds") for row in _tranches(case)],
                ",.4f",
            ),
            Comparisons(
                "A seven-year CDS on 10 million, from quotes",
                "The clean value. The tolerance is a cent, as for the standard model.",
                "FinancePy",
                [_cds(name, case) for name, case in known.items() if name.startswith("cds")],
                ",.2f",
            ),
        ],
    )


def _tranches(case: Json) -> Iterator[Comparison]:
    inputs, theirs = case["inputs"], case["expected"]["par_spread_bp"]
    hazards = np.geomspace(inputs["lowest_hazard"], inputs["highest_hazard"], inputs["names"])
    names = [
        {"notional": int(size), "credit": {"recovery": inputs["recovery"], "hazard_rate": hazard}}
        for size, hazard in zip(np.resize(inputs["sizes"], hazards.size), hazards, strict=True)
    ]
    request = {"discount": {"rate": inputs["rate"]}, "names": names, "copula": {"correlation": inputs["correlation"]}}
    request |= {
        "tranches": [{"attachment": a, "detachment": d} for a, d in pairwise(inputs["strikes"])],
        "legs": "midpoint",
    }
    if "today" not in inputs:
        sizes = "equal" if len(inputs["sizes"]) == 1 else "unequal"
        label = f"Its recursion, {sizes} sizes, correlation {inputs['correlation']}"
        yield worst(label, theirs, spreads(request | {"maturity": 5}), _GRID)
        return
    rows = calculate("cdo/tranches", request | {"valuation_date": inputs["today"], "maturity": inputs["maturity"]})[
        "tranches"
    ]
    found = worst("`CDSTranche.value_bc`, with dates", theirs, (row["par_spread_bp"] for row in rows), _GRID)
    yield found.allowing(_FIRST_COUPON, -0.0035 * found.theirs.value, 0)
    shortened = (1e4 * row["protection_leg"] / (row["risky_annuity"] - 3 / 360) for row in rows)
    yield worst("The same, with its first coupon", theirs, shortened, Tolerance(relative=3e-4))


def _cds(name: str, case: Json) -> Comparison:
    inputs = case["inputs"]
    quotes = [{"maturity": day, "spread_bp": bp} for day, bp in inputs["quotes_bp"].items()]
    request = {"valuation_date": inputs["today"], "discount": {"rate": inputs["rate"]}, "trade": inputs["trade"]}
    ours = calculate("cds/price", request | {"credit": {"recovery": inputs["recovery"], "quotes": quotes}})["clean_pv"]
    label = name.removeprefix("cds_").replace("_", " ").capitalize()
    return compare(label, case["expected"]["clean_pv"], ours, Tolerance(0.01)).allowing(_CDS_LEGS, -150, 0)
