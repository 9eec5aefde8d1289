"""FinancePy's recorded tranches and CDS."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from validation.cds_conventions import Convention, PlainCds
from validation.checks import Comparison, Comparisons, Difference, Exhibit, Part, Table, Tolerance, compare, worst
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
    "Six conventions of its legs, above all the length of the first coupon",
    "FinancePy's legs are not the standard model's. `validation/cds_conventions.py` bootstraps and values the trade "
    "plainly, with a switch for each of six conventions that we read in FinancePy's source. With all six it gives "
    "FinancePy's values to the cent, and with none it gives ours, which are Markit's. The next tables show each step.",
)
_CENT = Tolerance(0.01)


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
                "Both take expected losses at the payment dates (`default_timing: midpoint`).",
                "FinancePy",
                [row for name, case in known.items() if not name.startswith("cds") for row in _tranches(case)],
                ",.4f",
            ),
            *_cds_tables({name: case for name, case in known.items() if name.startswith("cds")}),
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
        "default_timing": "midpoint",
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


def _cds_tables(known: Json) -> Iterator[Table]:
    labels = [name.removeprefix("cds_").replace("_", " ").capitalize() for name in known]
    theirs = [case["expected"]["clean_pv"] for case in known.values()]
    ours = [_clean_value(case["inputs"]) for case in known.values()]
    conventions = list(Convention)
    plain = np.array(
        [
            [_plain_value(case["inputs"], conventions[:k]) for case in known.values()]
            for k in range(len(conventions) + 1)
        ]
    )
    gaps = [compare(*row, _CENT).allowing(_CDS_LEGS, -150, 0) for row in zip(labels, theirs, ours, strict=True)]
    yield Comparisons(
        "A seven-year CDS on 10 million, from quotes",
        "The clean value. The tolerance is a cent, as for the standard model.",
        "FinancePy",
        gaps,
        ",.2f",
    )
    yield Comparisons(
        "The same trades, valued plainly",
        "Here the second figure is the plain valuation's. The tolerance is a cent.",
        "Theirs",
        [
            worst("FinancePy, and all six conventions", theirs, plain[-1], _CENT),
            worst("`cds/price`, and none of them", ours, plain[0], _CENT),
        ],
        ",.2f",
    )
    changes = zip(conventions, np.diff(plain, axis=0), strict=True)
    yield Exhibit(
        "From our value to FinancePy's",
        "What each convention adds to those above it, in both the bootstrap and the trade.",
        ("Convention", *labels),
        [(convention.value, *(f"{change:+,.2f}" for change in row)) for convention, row in changes],
    )


def _clean_value(inputs: Json) -> float:
    quotes = [{"maturity": day, "spread_bp": bp} for day, bp in inputs["quotes_bp"].items()]
    request = {"valuation_date": inputs["today"], "discount": {"rate": inputs["rate"]}, "trade": inputs["trade"]}
    return calculate("cds/price", request | {"credit": {"recovery": inputs["recovery"], "quotes": quotes}})["clean_pv"]


def _plain_value(inputs: Json, conventions: list[Convention]) -> float:
    cds = PlainCds(today=inputs["today"], rate=inputs["rate"], recovery=inputs["recovery"], conventions=conventions)
    trade = inputs["trade"]
    return trade["notional"] * cds.clean_value(
        cds.bootstrap(inputs["quotes_bp"]), trade["maturity"], trade["coupon_bp"]
    )
