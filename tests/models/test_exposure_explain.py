"""`cva/explain`. Each cause must be the difference of two requests of `cva/portfolio`."""

import copy

import pytest

from tests.data import calculate, changed, example
from tests.formats.tables import assembled
from tests.models.exposure_cases import assert_close, refusal

_EXAMPLE = example("cva/explain")
PARTIES = {
    "own": {"credit": {"recovery": 0.4, "spread_bp": 50}},
    "funding": {"borrow_spread_bp": 70, "lend_spread_bp": 30},
}
SMALL = PARTIES | {"simulation": {"paths": 128}, "horizon": "6Y", "revaluations_per_year": 2}
BEFORE, AFTER = (_EXAMPLE[day] | SMALL for day in ("before", "after"))
HELD = BEFORE["trades"][:2]
CAUSES = ("time", "rates", "fx", "equities", "volatilities", "correlations", "credit", "funding", "agreements")
CAUSES += ("new_trades", "ended_trades", "amended_trades", "unexplained")


def explain(before=BEFORE, after=AFTER, **options):
    return calculate("cva/explain", {"before": before, "after": after} | options)


def total(request, measure="cva"):
    return calculate("cva/portfolio", request)["totals"][measure]["value"]


def values(block):
    return {name: own["value"] for name, own in block.items()}


def moving(block):
    return {name for name in CAUSES if abs(block[name]["value"]) > 1e-6}


def test_each_cause_is_the_difference_of_two_portfolios():
    found = explain()
    cva, held = values(found["cva"]), BEFORE | {"trades": HELD}
    rolled = held | {"valuation_date": AFTER["valuation_date"]}
    short, long = [
        {"zero_rates": [AFTER["discount"]["zero_rates"][k], BEFORE["discount"]["zero_rates"][1 - k]]} for k in (0, 1)
    ]
    alone = [
        {"discount": short},
        {"discount": long},
        *({name: AFTER[name]} for name in ("hull_white", "foreign", "counterparties")),
    ]
    expected = [total(rolled | own) - total(rolled) for own in alone]
    assert [row["cva"]["value"] for row in found["inputs"]] == pytest.approx(expected)
    assert [(row["kind"], row["name"], row.get("maturity"), row.get("after")) for row in found["inputs"]] == [
        ("rate", "EUR", "2Y", 0.0255),
        ("rate", "EUR", "10Y", 0.0322),
        ("volatility", "rate:EUR", None, 0.0104),
        ("fx", "USD", None, 0.912),
        ("spread", "counterparty", None, None),
    ]
    assert cva["ended_trades"] == pytest.approx(total(held) - total(BEFORE))
    assert cva["time"] == pytest.approx(total(rolled) - total(held))
    assert cva["new_trades"] == pytest.approx(total(AFTER) - total(AFTER | {"trades": HELD}))
    assert 0 < abs(cva["unexplained"]) < 0.1 * sum(map(abs, expected))
    for measure in ("cva", "dva", "bilateral_cva", "fva"):
        own = values(found[measure])
        assert [own["before"], own["after"]] == pytest.approx([total(BEFORE, measure), total(AFTER, measure)])
        assert sum(map(own.get, CAUSES)) == pytest.approx(own["after"] - own["before"])
    for name, value in cva.items():
        assert sum(row["cva"][name]["value"] for row in found["counterparties"]) == pytest.approx(value, abs=1e-6)
    assert [found[name] for name in ("days", "trades_held", "trades_new", "trades_ended")] == [7, 2, 1, 1]


def test_a_curve_can_count_as_one_input():
    rows = explain(by_quote=False)["inputs"]
    assert [row.get("maturity") for row in rows if row["kind"] == "rate"] == [None]


_BIGGER = [changed(HELD[0], swap__notional=2e7), *BEFORE["trades"][1:]]
_SHARES = {"equities": [{"name": "ACME", "spot": 100, "volatility": 0.2}]}
_CALL = {
    "counterparty": "Utility",
    "equity_option": {"equity": "ACME", "kind": "call", "expiry": 2, "strike": 100, "shares": 1e3},
}
_CDS = {"counterparty": "Utility", "cds": {"name": "A", "notional": 1e7, "coupon_bp": 100, "maturity": "2028-06-20"}}
_NEWCOMER = [*BEFORE["counterparties"], {"name": "Bank", "credit": {"recovery": 0.4, "spread_bp": 90}}]


def _named(spread):
    return {"names": [{"name": "A", "credit": {"recovery": 0.4, "spread_bp": spread}}], "trades": [_CDS]}


@pytest.mark.parametrize(
    ("first", "second", "causes"),
    [
        ({}, {}, set()),
        ({}, {"trades": BEFORE["trades"][::-1]}, set()),
        ({}, {"valuation_date": "2026-04-01"}, {"time"}),
        ({}, {"discount": {"rate": 0.02}}, {"rates"}),
        ({}, {"trades": _BIGGER}, {"amended_trades"}),
        ({}, {"correlations": [{"between": ["fx:USD", "rate:EUR"], "correlation": 0.4}]}, {"correlations"}),
        ({}, {"netting_sets": [{"counterparty": "Utility", "name": "Utility", "collateral": {}}]}, {"agreements"}),
        (
            {},
            {"counterparties": _NEWCOMER, "trades": [*BEFORE["trades"], HELD[0] | {"counterparty": "Bank"}]},
            {"new_trades"},
        ),
        ({}, {"trades": HELD[:1], "netting_sets": [{"counterparty": "Utility", "name": "Utility"}]}, {"ended_trades"}),
        ({"trades": HELD[:1]}, {"trades": HELD[1:]}, {"ended_trades", "new_trades"}),
        (
            _SHARES | {"trades": [_CALL]},
            {"equities": [_SHARES["equities"][0] | {"dividend_yield": 0.02}]},
            {"equities"},
        ),
        (_named(100), _named(130), {"credit"}),
    ],
)
def test_one_change_alone_leaves_nothing_unexplained(first, second, causes):
    assert moving(explain(BEFORE | first, BEFORE | first | second)["cva"]) == causes


def test_our_own_credit_and_funding_move_only_their_adjustments():
    found = explain(after=changed(BEFORE, own__credit__recovery=0.3))
    assert (moving(found["cva"]), moving(found["dva"])) == (set(), {"credit"})
    found = explain(after=changed(BEFORE, funding__borrow_spread_bp=90))
    assert (moving(found["cva"]), moving(found["fva"])) == (set(), {"funding"})


def test_a_new_margin_is_a_change_of_agreement():
    margined = {"counterparty": "Carmaker", "name": "Carmaker", "collateral": {"initial_margin": {"spread_bp": 50}}}
    mva = explain(after=BEFORE | {"netting_sets": [margined]})["mva"]
    assert (mva["before"]["value"], moving(mva)) == (0, {"agreements"})


def test_time_takes_the_new_fixings_and_drops_the_nodes_that_have_passed():
    def curve(*nodes):
        return {"discount": {"zero_rates": [{"maturity": end, "rate": 0.03} for end in nodes]}}

    before = BEFORE | curve("2026-04-01", "2031-06-15") | {"trades": HELD}
    after = before | curve("2031-06-15") | {"valuation_date": "2026-07-01"}
    after["trades"] = [changed(HELD[0], swap__past_fixing=0.031), HELD[1]]
    found = explain(before, after)
    assert (found["trades_held"], found["inputs"], moving(found["cva"])) == (2, [], {"time"})


def test_by_default_a_days_time_is_found_far_more_closely_than_the_cva():
    before = changed(BEFORE, horizon=..., revaluations_per_year=..., simulation__paths=2048)
    found = explain(before, before | {"valuation_date": "2026-03-03"})["cva"]
    assert found["time"]["standard_error"] < 0.3 * found["before"]["standard_error"]
    assert_close(found["unexplained"], 0)


def test_a_counterparty_that_fails_on_either_day_is_in_no_total():
    after = copy.deepcopy(AFTER)
    after["trades"][2]["swap"]["currency"] = "GBP"
    found = explain(after=after)
    failed, other = found["counterparties"]
    assert (failed["error"]["pointer"], found["counterparties_left_out"]) == ("/after/trades/2/swap/currency", 1)
    assert values(found["cva"]) == pytest.approx(values(other["cva"]))
    assert "leave out 1 of 2" in found["warnings"][0]


def test_an_input_that_cannot_move_alone_is_unexplained():
    def pairs(*levels):
        names = (["rate:EUR", "fx:USD"], ["rate:USD", "fx:USD"], ["rate:EUR", "rate:USD"])
        return {
            "correlations": [{"between": own, "correlation": level} for own, level in zip(names, levels, strict=True)]
        }

    found = explain(BEFORE | pairs(0.8, 0.8, 0.8), BEFORE | pairs(-0.8, -0.8, 0.8))
    assert ["cva" in row for row in found["inputs"]] == [False, False]
    assert moving(found["cva"]) == {"unexplained"}
    assert any("moved alone" in warning for warning in found["warnings"])


def test_trades_that_cannot_age_earn_a_warning():
    undated = {"trades": [changed(HELD[0], swap__start=...)]}
    assert any("do not age" in own for own in explain(BEFORE | undated, AFTER | undated)["warnings"])


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"valuation_date": "2026-03-01"}, "/after/valuation_date"),
        ({"valuation_date": ...}, "/after/valuation_date"),
        ({"currency": "CHF"}, "/after/currency"),
        ({"hull_white": ...}, "/after/hull_white"),
    ],
)
def test_refusals_name_the_day(changes, pointer):
    assert refusal("cva/explain", {"before": BEFORE, "after": changed(AFTER, **changes)})[1] == pointer


@pytest.mark.parametrize(
    ("empty", "other", "cause"), [("before", "after", "new_trades"), ("after", "before", "ended_trades")]
)
def test_a_day_with_no_trades_has_no_cva(empty, other, cause):
    days = {"before": BEFORE, "after": AFTER}
    found = explain(**days | {empty: changed(days[empty], trades=...)})
    for measure in ("cva", "fva"):
        own = values(found[measure])
        assert (own[empty], moving(found[measure])) == (0, {cause})
        assert [own[other], own[cause]] == pytest.approx([total(days[other], measure), own["after"] - own["before"]])
    assert any(f"/{empty}" in own and "no trades" in own for own in found["warnings"])


def test_the_last_trade_can_mature_and_stay_in_the_book():
    last = {"trades": [{"counterparty": "Utility", "cash_flows": [{"maturity": "2026-03-05", "amount": 1e6}]}]}
    found = explain(*(changed(day | last, horizon=..., revaluations_per_year=...) for day in (BEFORE, AFTER)))["cva"]
    assert (found["after"]["value"], moving(found)) == (0, {"time"})


def test_one_of_the_days_needs_a_trade():
    days = {"before": changed(BEFORE, trades=...), "after": changed(AFTER, trades=...)}
    assert refusal("cva/explain", days) == ("missing_field", "/after/counterparties")


def test_each_days_tables_load_from_spreadsheets():
    text = "Id,Counterparty,Side,Notional,Fixed rate,Start,Tenor\nS1,Carmaker,Pay,{},3%,2026-06-15,5Y"
    files = {f"{day}.trades": text.format(size) for day, size in (("before", "10m"), ("after", "12m"))}
    request = assembled("cva/explain", {"before": BEFORE, "after": BEFORE}, files)[0]
    assert moving(calculate("cva/explain", request)["cva"]) == {"amended_trades"}
