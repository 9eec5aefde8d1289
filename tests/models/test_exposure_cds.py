"""CDS in a netting set: against `cds/price`, `cva/cds` and brute force, and beside the set's other options."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from baselines.netted_cds import brute_force_cva
from tests.data import calculate, changed
from tests.models.exposure_cases import assert_close, column, refusal, run, swap
from validation.parts.netted_cds import two_names

DATED = {"valuation_date": "2026-02-10"}
CIR = {"kappa": 0.4, "theta": 0.02, "sigma": 0.12, "initial": 0.018}
JUMPS = CIR | {"jump_rate": 0.08, "jump_mean": 0.04}
THEIRS = {"kappa": 0.4, "theta": 0.008, "sigma": 0.06, "initial": 0.008, "jump_rate": 0.05, "jump_mean": 0.02}
QUOTES = {
    "recovery": 0.35,
    "quotes": [{"maturity": f"{y}Y", "spread_bp": s} for y, s in ((1, 150), (3, 190), (7, 230))],
}
COPULA = {"brownian_correlation": 0.3, "copula": {"correlation": 0.3}}
TWO_WAY = {"own_threshold": 0}


def flat(spread):
    return {"recovery": 0.4, "spread_bp": spread}


def cds(name="A", **terms):
    return {"cds": {"name": name, "notional": 1e7, "coupon_bp": 200, "maturity": "5Y"} | terms}


def between(first, second, correlation):
    return {"between": [first, second], "correlation": correlation}


A, B = {"name": "A", "credit": flat(200), "intensity": JUMPS}, {"name": "B", "credit": QUOTES}
PARTIES = {"discount": {"rate": 0.03}, "counterparty": {"credit": flat(100)}, "own": {"credit": flat(50)}}
MARKET = PARTIES | {"hull_white": {"mean_reversion": 0.03, "volatility": 0.01}, "names": [A, B]}
STILL = changed(MARKET, hull_white__volatility=0)
LINKED = MARKET | DATED | {"wrong_way": {"model": "intensity", "intensity": THEIRS} | COPULA}
LINKED |= {"correlations": [between("rate:base", "credit:A", -0.4), between("rate:base", "credit", -0.2)]}
BOOK = [swap(maturity="3Y"), cds(maturity="3Y"), cds(side="sell", maturity="2Y", notional=4e6), cds("B", maturity="2Y")]


@pytest.mark.parametrize("dates", [{}, DATED])
@pytest.mark.parametrize(
    ("name", "terms"),
    [(A, {"maturity": "10Y"}), (B, {"side": "sell", "coupon_bp": 500}), (B, {"start": "1Y", "maturity": "4Y"})],
)
def test_todays_value_is_that_of_the_cds_pricer(dates, name, terms):
    curve = {"discount": {"zero_rates": [{"maturity": 1, "rate": 0.01}, {"maturity": 10, "rate": 0.04}]}} | dates
    trade = cds(name["name"], **{"coupon_bp": 100} | terms)
    alone = calculate("cds/price", curve | {"credit": name["credit"], "trade": changed(trade["cds"], name=...)})
    found = run([trade], MARKET | curve, 64, revaluations_per_year=1)
    assert found["pv"]["value"] == pytest.approx(alone["pv"], abs=1e-6)
    assert [found["trades"][0][end] for end in ("start", "end")] == [alone["start"], alone["end"]]


@pytest.mark.parametrize(
    ("links", "changes", "terms"),
    [
        (None, {}, {}),
        (None, DATED | {"collateral": TWO_WAY}, {"side": "sell"}),
        ({}, DATED, {}),
        ({"intensity_correlation": 0.4, "common_jumps": False}, {"collateral": {"threshold": 1e5}}, {}),
        (COPULA, DATED, {}),
        ({"copula": {"family": "clayton", "theta": 1}}, {"collateral": TWO_WAY}, {"start": 0.5}),
    ],
)
def test_one_cds_alone_agrees_with_the_cva_of_cds(links, changes, terms):
    trade = cds(maturity="3Y", **terms)
    theirs = changed(PARTIES, counterparty__intensity=THEIRS) | changes | {"simulation": {"paths": 8192}}
    theirs |= {"reference": changed(A, name=...), "trade": changed(trade["cds"], name=...), "wrong_way": links}
    expected = calculate("cva/cds", theirs)
    link = None if links is None else {"model": "intensity", "intensity": THEIRS} | links
    found = run([trade], STILL | changes, 4096, wrong_way=link)
    # In plain years `cva/cds` has monthly premiums and settles a default at its period's end, which moves it by 0.3%.
    for name in ("cva", "dva", "cva_first_to_default", "dva_first_to_default"):
        value, error = expected[name].values()
        assert_close(found[name], value, error=error, slack=value * (0.001 if "valuation_date" in changes else 0.004))


@pytest.mark.parametrize("correlation", [-0.8, 0.8])
def test_discounted_values_are_martingales_when_rates_and_the_intensity_move_together(correlation):
    market = changed(MARKET, hull_white__volatility=0.015, names=[A | {"intensity": CIR}])
    market |= {"correlations": [between("rate:base", "credit:A", correlation)], "revaluation_dates": [1e-3, 2, 4, 7]}
    found = run([cds(maturity=10, coupon_bp=100)], market, 65536)["profile"]
    forward = PARTIES | {"credit": A["credit"], "trade": {"notional": 1e7, "coupon_bp": 100, "maturity": 10}}
    for row in found:
        later = calculate("cds/price", changed(forward, counterparty=..., own=..., trade__start=row["years"]))["pv"]
        assert_close(row["discounted_ee"], later + row["discounted_negative_ee"]["value"], slack=100)


def test_a_counterparty_that_moves_with_rates_keeps_its_hazard_rate_under_each_bonds_measure():
    """So its survival under the last bond's is e^C times the curve's, and a certain claim loses that much less."""
    market = changed(MARKET, hull_white__volatility=0.015, correlations=[between("rate:base", "credit", 0.8)])
    link = {"model": "intensity", "intensity": {"kappa": 0.4, "theta": 0.015, "sigma": 0.04, "initial": 0.015}}
    found = run([{"cash_flows": [{"maturity": 8, "amount": 1e6}]}], market, 8192, wrong_way=link)
    # The covariance of the short rate with the cumulative intensity, were that Gaussian.
    growth = quad(lambda u: (8 - u) * math.exp(-0.03 * u) * -math.expm1(-0.4 * u) / 0.4, 0, 8)[0]
    growth *= 0.8 * 0.015 * 0.04 * 0.015**0.5
    gap = 0.6 * found["pv"]["value"] * (1 - sum(row["default_probability"] for row in found["profile"])) * growth
    assert_close(found["cva"], found["cva_independent"]["value"] - gap, slack=0.08 * gap)


@pytest.mark.parametrize("correlation", [-0.5, 0.5])
def test_flows_and_cds_on_two_names_agree_with_brute_force(correlation):
    """That leaves the correlation out of each CDS's value. The two CVAs are about 1,280 and 2,000."""
    setting, request = two_names(correlation)
    expected, error = brute_force_cva(setting, 20_000)
    found = calculate("cva/netting-set", request | {"simulation": {"paths": 8192}})
    assert_close(found["cva"], expected, error=error, slack=0.01 * expected)


def test_a_name_that_defaults_on_a_path_leaves_no_exposure():
    risky = {"name": "A", "credit": {"recovery": 0.4, "hazard_rate": 0.5}, "intensity": CIR | {"sigma": 0}}
    found = run([cds(coupon_bp=0)], STILL, 4096, names=[risky], revaluation_dates=[1, 2], pfe_level=0.5)
    alive, halved = column(found["profile"], "pfe")
    assert alive == pytest.approx(0.6e7 * 0.5 / 0.53 * -math.expm1(-0.53 * 4), rel=1e-3)
    assert halved == 0


def test_a_frozen_payout_is_owed_for_a_margin_period():
    still = [{"name": "A", "credit": {"recovery": 0.4, "hazard_rate": 0.2}, "intensity": CIR | {"sigma": 0}}]
    agreement = TWO_WAY | {"flows_in_margin_period": "frozen", "margin_period_days": 73}
    trade = cds(coupon_bp=1200, premium_frequency=12)
    found = run(
        [trade], STILL, 16384, names=still, collateral=agreement, revaluation_dates=[1, 2], discount={"rate": 0}
    )
    chances = np.exp(-0.2 * np.array([0.8, 1.8])) * -math.expm1(-0.2 * 0.2)
    assert_close([row["ee"] for row in found["profile"]], 0.6e7 * chances, slack=200)


@pytest.mark.parametrize("collateral", [None, {"threshold": 5e4, "own_threshold": 2e4, "independent_amount": 1e4}])
def test_the_parts_add_up_and_move_no_other_figure(collateral):
    plain = run(BOOK, LINKED, 128, collateral=collateral)
    found = run(BOOK, LINKED, 128, collateral=collateral, allocation=True, netting_benefit=True)
    assert found["cva"] == pytest.approx(plain["cva"])
    rest = found.get("cva_unallocated", {"value": 0})["value"]
    # Each CDS alone has a power series of its own length.
    assert column(found["trades"], "allocated_cva").sum() + rest == pytest.approx(found["cva"]["value"], rel=1e-4)
    assert abs(rest) < 1e4 * 0.6 * 0.06
    assert found["netting_benefit"]["value"] > 0


def test_each_trade_alone_and_new_trades_are_what_their_own_requests_give():
    market = changed(LINKED, revaluations_per_year=4, horizon="3Y", simulation={"seed": 3})
    whole = run(BOOK, market, 512, netting_benefit=True)
    part = run(BOOK[:2], market, 512, new_trades=BOOK[2:])
    assert part["cva"]["value"] + part["incremental"]["cva"]["value"] == pytest.approx(whole["cva"]["value"], rel=1e-4)
    alone = run(BOOK[1:2], market, 8192)["cva"]
    assert_close(whole["trades"][1]["standalone_cva"], alone["value"], error=alone["standard_error"])


def test_offsetting_cds_leave_nothing():
    assert run([cds(), cds(side="sell")], LINKED, 64)["cva"]["value"] == 0


def test_risk_is_the_change_from_the_request_with_one_input_moved():
    market = changed(LINKED, revaluations_per_year=2)
    found = run(BOOK, market, 256, risk=True)

    def moved(name="cva", **changes):
        return run(BOOK, market, 256, **changes)[name]["value"] - found[name]["value"]

    wider = QUOTES | {"quotes": [own | {"spread_bp": own["spread_bp"] + 1} for own in QUOTES["quotes"]]}
    assert [row["name"] for row in found["risk"]["name_cs01"]] == ["A", "B"]
    expected = [moved(names=[A | {"credit": flat(201)}, B]), moved(names=[A, B | {"credit": wider}])]
    assert column(found["risk"]["name_cs01"], "cs01") == pytest.approx(expected, rel=1e-4)
    bilateral = moved("bilateral_cva", names=[A | {"credit": flat(201)}, B])
    assert found["bilateral_risk"]["name_cs01"][0]["cs01"]["value"] == pytest.approx(bilateral, rel=1e-4)
    theirs = moved(counterparty={"credit": flat(101)})
    assert found["risk"]["counterparty_cs01"]["value"] == pytest.approx(theirs, rel=1e-4)
    rates = (moved(discount={"rate": 0.0305}) - moved(discount={"rate": 0.0295})) / 10
    assert found["risk"]["rate_deltas"][0]["delta"]["value"] == pytest.approx(rates, rel=1e-3)


def test_a_counterpartys_correlation_at_its_limit_is_moved_the_one_way_that_it_can_be():
    def scenario(change):
        return [{"id": "moved", "moves": [{"kind": "correlation", "name": "rate:base,credit", "change": change}]}]

    request = MARKET | {"wrong_way": {"model": "intensity", "intensity": THEIRS}, "trades": [swap(maturity=1)]}
    request |= {"correlations": [between("rate:base", "credit", 1)], "simulation": {"paths": 64}}
    found = calculate("cva/netting-set", request | {"risk": True, "scenarios": scenario(-0.01)})
    [delta], [lower] = found["risk"]["correlation_deltas"], found["scenarios"]
    assert 0 < delta["delta"]["value"] == pytest.approx(-lower["cva_change"]["value"])
    request["correlations"] = [between("rate:base", "credit", 0.7), between("rate:base", "credit:A", 0.6)]
    request["trades"].append(cds(maturity=1))
    assert refusal("cva/netting-set", request | {"scenarios": scenario(0.2)})[1] == "/scenarios/0"


def test_a_portfolio_has_the_figures_of_its_sets_alone_and_adds_up_each_names_cs01():
    market = changed(LINKED, counterparty=..., wrong_way=..., revaluations_per_year=2, risk=True, simulation__paths=512)
    sets = [
        {"name": "mixed", "trades": BOOK[:2]},
        {"name": "other", "trades": BOOK[3:]},
        {"name": "bad", "trades": [cds("C")]},
    ]
    first = {"name": "first", "credit": flat(100), "wrong_way": LINKED["wrong_way"], "netting_sets": sets}
    second = {"name": "second", "credit": flat(300), "netting_sets": sets[1:2]}
    third = {"name": "third", "credit": flat(50), "netting_sets": [{"name": "swap", "trades": BOOK[:1]}]}
    found = calculate("cva/portfolio", market | {"counterparties": [first, second, third]})
    mixed, _, bad = found["counterparties"][0]["netting_sets"]
    alone = run(BOOK[:2], LINKED, 4096, revaluations_per_year=2)["cva"]
    assert_close(mixed["cva"], alone["value"], error=alone["standard_error"])
    assert bad["error"]["pointer"] == "/counterparties/0/netting_sets/2/trades/0/cds/name"
    (a, b), (more,) = (column(own["risk"]["name_cs01"], "cs01") for own in found["counterparties"][:2])
    assert column(found["totals"]["risk"]["name_cs01"], "cs01") == pytest.approx([a, b + more])


def test_counterparties_on_other_dates_see_the_same_paths_of_a_name():
    parties = [
        {
            "name": name,
            "credit": flat(100),
            "netting_sets": [{"name": "set", "trades": [cds(maturity=2)], "collateral": own}],
        }
        for name, own in (("monthly", None), ("fortnightly", TWO_WAY))
    ]
    request = changed(MARKET, counterparty=..., counterparties=parties, path_values=64, simulation__paths=64)
    rows = [row for row in calculate("cva/portfolio", request)["path_values"] if row["years"] == 1]
    first, second = np.reshape([row["value"] for row in rows], (2, 64))
    assert np.corrcoef(first, second)[0, 1] > 0.99


def test_capital_takes_a_cds_at_its_names_rating():
    capital = {"capital": {"sector": "financial", "investment_grade": True}}
    found = run([cds()], MARKET | capital, 64, names=[A | {"capital_rating": "BBB"}, B])["capital"]["sa_ccr"]
    assert found["add_on"] == pytest.approx(0.0054 * 1e7 * -math.expm1(-0.25) / 0.05)
    misspelt = {"trades": [cds()], "names": [A | {"capital_rating": "BBBB"}]}
    assert refusal("cva/netting-set", MARKET | capital | misspelt)[1] == "/names/0/capital_rating"


_PROXY = {"rating": "B", "peers": [{"name": f"P{k}", "rating": "B", "spread_bp": 300 + k} for k in range(3)]}


@pytest.mark.parametrize(
    ("given", "factor"),
    [({}, 0.0106), ({"capital_rating": "NR"}, 0.0106), ({"credit": {"recovery": 0.4, "proxy": _PROXY}}, 0.016)],
)
def test_an_unrated_name_counts_as_bb_and_refuses_no_portfolio(given, factor):
    party = {"name": "Bank", "capital": {"sector": "financial", "investment_grade": True}} | MARKET["counterparty"]
    parties = [party | {"netting_sets": [{"name": "CDS", "trades": [cds()]}]}]
    request = changed(MARKET, counterparty=..., counterparties=parties, names=[B, A | given], simulation__paths=64)
    found = calculate("cva/portfolio", request)
    add_on = found["counterparties"][0]["netting_sets"][0]["capital"]["sa_ccr"]["add_on"]
    assert add_on == pytest.approx(factor * 1e7 * -math.expm1(-0.25) / 0.05)
    warnings = [own for own in found["warnings"] if "/names/1/capital_rating" in own and "as BB" in own]
    assert len(warnings) == ("credit" not in given)


def test_names_with_no_cds_move_no_digit():
    unused = changed(LINKED, wrong_way=..., correlations=LINKED["correlations"][:1])
    found, plain = (run([swap()], own, 64, risk=True) for own in (unused, changed(unused, names=..., correlations=...)))
    assert (found["cva"], found["risk"]["vegas"]) == (plain["cva"], plain["risk"]["vegas"])
    assert run([swap()], unused, 64, risk=True, new_trades=[cds()])["incremental"]["cva"]["value"] != 0


@pytest.mark.parametrize(
    ("changes", "code", "pointer"),
    [
        ({"trades": [cds("C")]}, "unknown_name", "/trades/0/cds/name"),
        ({"names": [A, B, A]}, "duplicate_name", "/names/2/name"),
        ({"names": [A | {"intensity": CIR | {"theta": 0.5}}]}, "negative_shift", "/names/0/intensity"),
        ({"wrong_way": ...}, "unknown_name", "/correlations/1/between/1"),
        ({"wrong_way__brownian_correlation": 0.99}, "bad_correlation_matrix", "/wrong_way"),
        ({"wrong_way__links": [{"name": "C"}]}, "unknown_name", "/wrong_way/links/0/name"),
        ({"wrong_way__intensity_correlation": 0.1}, "invalid_value", "/wrong_way"),
        ({"wrong_way__b": 1}, "invalid_value", "/wrong_way"),
        ({"method": "swaption_strip", "wrong_way": ..., "correlations": ...}, "invalid_value", "/trades/0/cds"),
    ],
)
def test_refusals_name_the_field(changes, code, pointer):
    assert refusal("cva/netting-set", changed(LINKED | {"trades": [cds()]}, **changes)) == (code, pointer)
