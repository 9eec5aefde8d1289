"""ORE's recorded CVAs and DVAs of netting sets."""

from collections.abc import Iterator
from itertools import product

from validation.checks import SAMPLING, Comparison, Comparisons, Difference, Exhibit, Figure, Part, compare
from validation.sources import Json, calculate, cases, reference

_SIZE = {"paths": 65536, "training_paths": 65536}
_FIGURES = ("cva", "dva")
_WORKLOADS = {
    "swap": "A 20-year swap",
    "book": "100 swaps",
    "cross_currency": "A cross-currency swap",
    "cancellable": "A cancellable swap",
}
_LIKE_ORE = {"timing": "look_ahead", "amounts_in": "lgm_numeraire"}
_BASIS = Difference(
    "ORE's DVA of a cancellable swap is 6% below ours",
    "Its regression on polynomials of order 4",
    "This DVA is about 1% of the CVA: it is what little is left below zero once the right to cancel offsets the swap. "
    "So it shows the regression's error, and a polynomial follows that bend poorly. As the next table shows, ORE's "
    "figure rises to ours with the order of its basis, though its CVA then falls half a per cent short.",
)
_NUMERAIRE = Difference(
    "Under a collateral agreement, ORE's CVA is half as large again as ours",
    "It compares thresholds with values divided by its numeraire",
    "ORE's thresholds grow with its numeraire, and most on paths with high rates. A price cannot depend on the "
    "numeraire, yet with only that changed (`ShiftHorizon` 20) its CVA is {cva:,.0f} and its DVA {dva:,.0f}. We "
    "offer its convention, for reconciling only, as `amounts_in: lgm_numeraire`, with its `timing: look_ahead`.",
)
_MARGIN_PERIOD = Difference(
    "With ORE's two options and no thresholds, ORE's CVA is still 5% above ours",
    "Three conventions of its margin period, which we do not offer",
    "ORE moves the curve through the margin period but not the date, fixes a coupon on the first revaluation after "
    "its date, and makes no call on the last date. `tests/models/test_exposure_ore_collateral.py` values the swap "
    "plainly, with no code of the engine. With those three it gives ORE's figures, and without them ours.",
)


def check() -> Part:
    recorded, known = reference("netting_set_ore"), cases("netting_set")
    ours = {name: _calculate(known[name]["inputs"]) for name in _WORKLOADS}
    return Part(
        title="ORE",
        source=f"{recorded['source']} It needs an environment of its own and six minutes, so its figures are recorded.",
        origin="recorded",
        tables=[
            Comparisons(
                "Without collateral",
                f"The same trades, model and quarterly dates. We take {_SIZE['paths']:,} paths.",
                "ORE",
                list(_uncollateralised(recorded["cases"], ours)),
                ",.0f",
            ),
            _by_order(recorded["cases"]["cancellable"], known["cancellable"], ours["cancellable"]),
            Comparisons(
                "The 20-year swap under a collateral agreement",
                "Thresholds are 2.5% of the notional unless the row has none, and the margin period is two weeks.",
                "Theirs",
                list(_collateralised(recorded["cases"], known["csa_frozen"])),
                ",.0f",
            ),
        ],
        left_out=["PFE depends on the measure, and ORE's is not ours, so the two cannot be compared."],
    )


def recorded_figure(case: Json, name: str) -> Figure:
    return Figure(case["expected"][name], case["expected"].get("standard_error", {}).get(name, 0.0))


def _calculate(request: Json, **terms: object) -> Json:
    agreement = {"collateral": request["collateral"] | terms} if terms else {}
    return calculate("cva/netting-set", request | agreement | {"simulation": _SIZE})


def _uncollateralised(recorded: Json, ours: dict[str, Json]) -> Iterator[Comparison]:
    for (case, label), name in product(_WORKLOADS.items(), _FIGURES):
        found = compare(f"{label}: {name.upper()}", recorded_figure(recorded[case], name), ours[case][name], SAMPLING)
        yield found.allowing(_BASIS, 10, 30) if (case, name) == ("cancellable", "dva") else found


def _by_order(quartic: Json, independent: Json, ours: Json) -> Exhibit:
    orders = {case["inputs"]["basis_order"]: case for case in cases("netting_set_ore_orders").values()} | {4: quartic}
    columns = [orders[order] for order in sorted(orders)] + [independent]
    return Exhibit(
        "The cancellable swap, by the order of ORE's basis",
        "The independent calculation has exact continuation values, and no regression.",
        ("", *map(str, sorted(orders)), "Independent", "Ours"),
        [
            (
                name.upper(),
                *(f"{recorded_figure(case, name):,.0f}" for case in columns),
                f"{Figure.of(ours[name]):,.0f}",
            )
            for name in _FIGURES
        ],
    )


def _collateralised(recorded: Json, independent: Json) -> Iterator[Comparison]:
    request, shifted = independent["inputs"], recorded["csa_shifted_numeraire"]
    account = _NUMERAIRE.account.format(**{name: recorded_figure(shifted, name) for name in _FIGURES})
    numeraire = Difference(_NUMERAIRE.title, _NUMERAIRE.cause, account)
    plain, like_ore = _calculate(request), _calculate(request, **_LIKE_ORE)
    unlimited = _calculate(request, **_LIKE_ORE, threshold=0, own_threshold=0)
    for name in _FIGURES:
        yield compare(
            f"Independent, our conventions: {name.upper()}", recorded_figure(independent, name), plain[name], SAMPLING
        )
    for label, case, ours, known, gaps in (
        ("our conventions", "csa", plain, numeraire, {"cva": (-9900, -9500), "dva": (800, 950)}),
        ("with its two options", "csa", like_ore, _MARGIN_PERIOD, {"cva": (0, 200), "dva": (0, 100)}),
        (
            "those, and no thresholds",
            "csa_no_thresholds",
            unlimited,
            _MARGIN_PERIOD,
            {"cva": (-500, -400), "dva": (-300, 0)},
        ),
    ):
        for name in _FIGURES:
            found = compare(
                f"ORE, {label}: {name.upper()}", recorded_figure(recorded[case], name), ours[name], SAMPLING
            )
            yield found.allowing(known, *gaps[name])
