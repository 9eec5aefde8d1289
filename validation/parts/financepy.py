"""FinancePy's recorded tranches and CDS."""

from itertools import pairwise

import numpy as np

from validation.checks import Comparison, Comparisons, Difference, Part, Tolerance, compare, worst
from validation.parts.cdo_paper import spreads
from validation.sources import Json, calculate, reference

_GRID = Tolerance(0.01)
_TRANCHE_LEGS = Difference("FinancePy's tranche product is up to 0.3% from ours", "Its legs", "ACCOUNT")
_CDS_LEGS = Difference("FinancePy's CDS", "Its legs", "ACCOUNT")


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
                [_tranches(case) for name, case in known.items() if not name.startswith("cds")],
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


def _tranches(case: Json) -> Comparison:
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
        label = f"Its recursion, {'equal' if len(inputs['sizes']) == 1 else 'unequal'} sizes, correlation {inputs['correlation']}"
        return worst(label, theirs, spreads(request | {"maturity": 5}), _GRID)
    ours = spreads(request | {"valuation_date": inputs["today"], "maturity": inputs["maturity"]})
    print(theirs, ours)
    found = worst("`CDSTranche.value_bc`, with dates", theirs, ours, _GRID)
    return found.allowing(_TRANCHE_LEGS, -0.0035 * found.theirs.value, 0.0035 * found.theirs.value)


def _cds(name: str, case: Json) -> Comparison:
    inputs = case["inputs"]
    quotes = [{"maturity": day, "spread_bp": bp} for day, bp in inputs["quotes_bp"].items()]
    request = {"valuation_date": inputs["today"], "discount": {"rate": inputs["rate"]}, "trade": inputs["trade"]}
    ours = calculate("cds/price", request | {"credit": {"recovery": inputs["recovery"], "quotes": quotes}})["clean_pv"]
    label = name.removeprefix("cds_").replace("_", " ").capitalize()
    return compare(label, case["expected"]["clean_pv"], ours, Tolerance(0.01)).allowing(_CDS_LEGS, -1000, 1000)
