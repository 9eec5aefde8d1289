"""The paper on CDO tranches by trees."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from scipy.optimize import brentq

from validation.checks import SAMPLING, Comparison, Comparisons, Difference, Figure, Part, Tolerance, compare, worst
from validation.sources import Json, calculate, cases, example

_POOLS, _PAPER_PATHS = (1, 2), 10**6
_CONVENTION = Difference(
    "The CDO paper's spreads are up to 5.7 bp, or 2.9%, above ours on its stated terms",
    "**Narrowed, not established.** ACT/360, and a rule for hazard rates that it does not state",
    "All ten gaps have one sign. The paper gives no day count, and says only that hazard rates are backed out of "
    "spreads. ACT/360 alone leaves 7 bp. A least-squares fit of any one of the hazard rates' level, the day count, the "
    "correlation, the interest rate and the maturity leaves over 2 bp, and the paper's ten Gauss-Hermite nodes fit "
    "worse than converged ones. What closes the gap is ACT/360 with each hazard rate h raised by about 3h²/8, as the "
    "next table shows. Two different rules do that, and the spreads cannot tell them apart. We found them by "
    "searching, and they miss the paper's last digit, so neither is a default.",
)
_ACT_360, _PERIOD = 365 / 360, 0.25
_OWN_GAP = Tolerance(0.4)


def check() -> Part:
    known = cases("cdo")
    return Part(
        title="The CDO paper",
        source='Shinya Yokoya, "CDOプライシングの離散高速アプローチ(1)" (Bank of Japan, 金融研究 26, 2007). Its two '
        "pools of 50 names, the second with the notionals of its table 1, are the `paper-pool-*` examples. Spreads "
        "are in basis points.",
        origin="printed",
        tables=[
            Comparisons(
                "Tables 2 to 4: spreads on the stated terms",
                "The tolerance is 0.4 bp, the largest gap between the paper's own tree and its simulation.",
                "Paper",
                list(_stated(known)),
                ",.2f",
            ),
            Comparisons(
                "Tables 2 to 4: spreads on ACT/360, with two rules for hazard rates",
                "No constant is fitted. The first rule solves a CDS that pays no accrued premium, and takes the answer "
                "as a year's default probability. The second counts the premium accrued at a default in periods, "
                "where it should be in years. The tolerance is 0.4 bp again. The paper prints no error for its "
                "million paths, so we give it that of ours on as many, and its rounding.",
                "Paper",
                list(_unstated(known)),
                ",.2f",
            ),
            Comparisons(
                "Its theorem and its short cuts",
                "Each row sets two of our routes side by side, on both pools. They get 10⁻⁶ bp, for rounding; 0.01 bp, "
                "the accuracy of the default grid, where the grids differ; and 0.01% for the curvature of a bump.",
                "Other route",
                list(_equivalences(known)),
            ),
            Comparisons(
                "Beside the independent calculation",
                "The tolerance is 0.01 bp, the accuracy of the default grid, or 10⁻⁵ of a correlation.",
                "Independent",
                list(_independent(known)),
            ),
        ],
        left_out=[
            "The times of tables 2 to 5 need a quiet machine. `./run bench cdo` sets them beside ours, in "
            "[Performance](performance.md).",
            "Its ten Gauss-Hermite nodes (section 6, note 15) are not offered: ours follow the pool's size and "
            "correlation.",
            "Figures 1 and 2 are diagrams of the trees, and have no results.",
        ],
    )


def pool_request(inputs: Json) -> Json:
    """Restate a reference case under the Gaussian copula as a request."""
    return {
        "discount": {"rate": inputs["rate"]},
        "names": [{"notional": n, "credit": {"recovery": r, "hazard_rate": h}} for n, r, h in inputs["names"]],
        "copula": {"correlation": inputs["copula"]["correlation"]},
        "tranches": [
            {"attachment": a, "detachment": d, "coupon_bp": 1e4 * inputs["coupon"]} for a, d in inputs["tranches"]
        ],
    } | {"maturity": inputs["maturity"], "accrual_factor": inputs["accrual_factor"], "default_timing": inputs["legs"]}


def spreads(request: Json) -> list[Any]:
    return [tranche["par_spread_bp"] for tranche in calculate("cdo/tranches", request)["tranches"]]


def _example(pool: int) -> Json:
    return example("cdo/tranches", f"paper-pool-{pool}")


def _stated(known: Json) -> Iterator[Comparison]:
    for pool in _POOLS:
        case = known[f"paper_pool{pool}_stated"]
        rows = zip(case["inputs"]["tranches"], case["expected"]["printed_bp"], spreads(_example(pool)), strict=True)
        for (low, high), printed, ours in rows:
            found = compare(f"Pool {pool}, {100 * low:g}-{100 * high:g}%", printed, ours, _OWN_GAP)
            yield found.allowing(_CONVENTION, -min(case["expected"]["printed_within_bp"], 0.03 * printed), 0)


def _unstated(known: Json) -> Iterator[Comparison]:
    rules = {
        "First rule": lambda bp: -math.log1p(-_par_hazard(bp, accrued_weight=0)),
        "Second rule": lambda bp: _par_hazard(bp, accrued_weight=1 / _PERIOD),
    }
    printed = [bp for pool in _POOLS for bp in known[f"paper_pool{pool}_stated"]["expected"]["printed_bp"]]
    for label, rule in rules.items():
        found = [bp for pool in _POOLS for bp in spreads(_on_act_360(pool, rule))]
        yield worst(f"{label}, tree", printed, found, _OWN_GAP)
    for pool in _POOLS:
        request = _on_act_360(pool, rules["First rule"])
        ours = spreads(request | {"method": "monte_carlo", "simulation": {"paths": _PAPER_PATHS}})
        values = cases("published")["cdo_simulated_bp"][str(pool)]
        theirs = [Figure(value, own["standard_error"]) for value, own in zip(values, ours, strict=True)]
        yield worst(f"First rule, pool {pool}, simulation", theirs, ours, Tolerance(0.05, standard_errors=4))


def _on_act_360(pool: int, hazard_of: Callable[[float], float]) -> Json:
    request = _example(pool)
    for name in request["names"]:
        name["credit"]["hazard_rate"] = hazard_of(name["credit"].pop("spread_bp"))
    return request | {"accrual_factor": _ACT_360}


def _par_hazard(spread_bp: float, *, accrued_weight: float) -> float:
    """On the paper's flat curves every period is alike, so one of them gives the par hazard rate."""

    def value(hazard: float) -> float:
        speed = hazard + 0.0134
        kept = math.exp(-speed * _PERIOD)
        defaults = hazard * (1 - kept) / speed
        accrued = (defaults - hazard * _PERIOD * kept) / speed
        return 0.6 * defaults - spread_bp / 1e4 * _ACT_360 * (_PERIOD * kept + accrued_weight * accrued)

    return float(brentq(value, 0, 1, xtol=1e-15))


def _equivalences(known: Json) -> Iterator[Comparison]:
    requests, rounding = [_example(pool) for pool in _POOLS], Tolerance(1e-6)
    tree = [spread for request in requests for spread in spreads(request)]

    def by(**changes: object) -> list[Any]:
        return [spread for request in requests for spread in spreads(request | changes)]

    yield worst("Section 4(4): the FFT equals the tree", by(method="fft"), tree, rounding)
    yield worst("Section 4(1): so does the backward tree", by(method="backward_tree"), tree, rounding)
    yield worst("Table 2: so does the recursion", by(method="recursion"), tree, rounding)
    yield worst("Table 2: so does simulation", by(method="monte_carlo", simulation={"paths": 2**18}), tree, SAMPLING)
    reverse = [spread for request in requests for spread in spreads(request | {"names": request["names"][::-1]})]
    yield worst("Section 4(5): the names' order does not matter", reverse, tree, rounding)
    singly = [spreads(request | {"tranches": [tranche]})[0] for request in requests for tranche in request["tranches"]]
    yield worst("Section 4(5): one tree serves all tranches", singly, tree, Tolerance(0.01))

    bumped, analytic = [], []
    for pool, name in product(_POOLS, (0, 24, 49)):
        request = pool_request(known[f"paper_pool{pool}_stated"]["inputs"])
        tranches = calculate("cdo/tranches", request | {"risk": True})["tranches"]
        analytic += [tranche["deltas"][name]["hazard_delta"] for tranche in tranches]
        bumped += _bumped_deltas(request, name)
    yield worst("Section 5: a name's delta equals a bump's", bumped, analytic, Tolerance(relative=1e-4))


def _bumped_deltas(request: Json, name: int) -> list[float]:
    credit = request["names"][name]["credit"]
    step, values = 1e-5, []
    for hazard in (credit["hazard_rate"] + step, credit["hazard_rate"] - step):
        credit["hazard_rate"] = hazard
        values.append([tranche["upfront"] for tranche in calculate("cdo/tranches", request)["tranches"]])
    return [(up - down) / (2 * step) for up, down in zip(*values, strict=True)]


def _independent(known: Json) -> Iterator[Comparison]:
    grid = Tolerance(0.01)
    theirs = [bp for pool in _POOLS for bp in known[f"paper_pool{pool}_stated"]["expected"]["par_spread_bp"]]
    yield worst(
        "Both pools on the stated terms", theirs, [bp for pool in _POOLS for bp in spreads(_example(pool))], grid
    )

    case = known["pool1_student_t"]
    request = pool_request(case["inputs"])
    request["copula"] |= {"family": "student_t", "degrees_of_freedom": case["inputs"]["copula"]["dof"]}
    yield worst("Section 7: Student's t copula", case["expected"]["par_spread_bp"], spreads(request), grid)

    case = known["pool1_stochastic_recovery"]
    states = [{"recovery": r, "probability": p} for r, p in case["inputs"]["recovery_states"]]
    ours = spreads(pool_request(case["inputs"]) | {"recovery_states": states})
    yield worst("Section 7: random recovery", case["expected"]["par_spread_bp"], ours, grid)

    case = known["pool1_compound_two_roots"]
    request = pool_request(case["inputs"]) | {"copula": {}}
    request["tranches"][0]["upfront"] = 0
    roots = calculate("cdo/implied-correlation", request)["tranches"][0]["compound_correlations"]
    yield worst("Section 7: compound correlations", case["expected"]["compound_correlations"], roots, Tolerance(1e-5))
