"""A dynamic initial margin: its size, the exposure that it leaves, its cost, and each trade's part in both."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.data import changed, reference
from tests.models.exposure_cases import EUROS, FORWARD, MARKET, assert_close, column, fx_option, refusal, run, swap
from tests.models.test_exposure_portfolio import netted, party, priced
from validation.margin_cases import SETS, margins
from validation.parts.margin import beside_ore

PLAIN = {"own_threshold": 0}
MARGINED = PLAIN | {"initial_margin": {"level": 0.99, "horizon_days": 14, "spread_bp": 50}}
OURS = changed(MARKET, revaluations_per_year=...)
BOOK = [swap(maturity=2), swap(side="receive_fixed", currency="USD", maturity=1.5), FORWARD, fx_option(expiry=1.2)]


@pytest.mark.parametrize("label", SETS)
def test_the_margin_is_that_of_a_nested_simulation_on_every_path(label):
    ours, nested = margins(SETS[label], outer=64 if "straddle" in label else 16, inner=8192)
    # It does not see a trade age within the horizon, which is worth about 1% with a year or two left.
    assert ours.mean(axis=1) == pytest.approx(nested.mean(axis=1), rel=0.02)
    assert np.abs(ours - nested).max() < 0.04 * nested.mean()


@pytest.mark.parametrize("maturity", [0.1, 3])
def test_a_foreign_payment_has_the_margin_and_the_cost_of_a_lognormal(maturity):
    still = {"mean_reversion": 0.03, "volatility": 0}
    market = changed(OURS, hull_white=still, foreign=[OURS["foreign"][0] | {"hull_white": still}])
    trades = [{"cash_flows": [{"maturity": maturity, "amount": 1e6, "currency": "USD"}]}]
    found, deviation = run(trades, market, 1024, collateral=MARGINED), market["foreign"][0]["fx"]["volatility"]
    deviation *= math.sqrt(14 / 365)
    posted, received = (abs(math.expm1(side * norm.ppf(0.99) * deviation - deviation**2 / 2)) for side in (-1, 1))
    value, first = found["pv"]["value"], found["profile"][0]
    assert first["initial_margin_posted"]["value"] == pytest.approx(value * posted, rel=1e-3)
    assert first["initial_margin_received"]["value"] == pytest.approx(value * received, rel=1e-3)
    # Its discounted value is a martingale, and both parties' hazard rates add up to 3%.
    expected = 0.005 * value * posted * -math.expm1(-0.03 * maturity) / 0.03
    assert_close(found["mva"], expected, slack=1e-3 * expected)


def test_todays_margin_on_a_distant_payment_comes_from_its_exact_values():
    market = changed(EUROS, revaluations_per_year=..., hull_white={"mean_reversion": 0, "volatility": 0.01})
    terms, z = changed(MARGINED, initial_margin__horizon_days=92), norm.ppf(0.99)
    found = run([{"cash_flows": [{"maturity": 30, "amount": 1e6}]}], market, 64, collateral=terms)
    move = 30 * z * 0.01 * math.sqrt(92 / 365)
    expected = found["pv"]["value"] * (math.sinh(move) + (math.cosh(move) - 1) * (1 - 1 / z**2))
    assert found["profile"][0]["initial_margin_received"]["value"] == pytest.approx(expected, rel=1e-7)


def test_a_swaps_margin_falls_by_a_period_at_each_fixing():
    still = {"discount": {"rate": 0}, "hull_white": {"mean_reversion": 0, "volatility": 0.001}}
    market = changed(EUROS, revaluations_per_year=..., own=..., counterparty__credit__hazard_rate=0, **still)
    found = run([swap(maturity=2, fixed_rate=0)], market, 256, collateral=MARGINED)
    # Half-years with 1.5, 1, 0.5 and no years still to be fixed.
    expected = 0.005 * 1e7 * 0.001 * math.sqrt(14 / 365) * norm.ppf(0.99) * 1.5
    assert found["mva"]["value"] == pytest.approx(expected, rel=1e-3)


def test_the_margin_leaves_a_normal_moves_tail():
    # Between payments, E[(X - z)+] / E[X+] for a standard normal X.
    z, same = norm.ppf(0.99), {"paths": 16384, "revaluation_dates": [0.3, 0.8, 1.3, 1.8]}
    market = changed(EUROS, revaluations_per_year=...)
    bare, margined = (run([swap()], market, collateral=terms, **same) for terms in (PLAIN, MARGINED))
    for name in ("cva", "dva"):
        expected = bare[name]["value"] * (norm.pdf(z) - z * 0.01) / norm.pdf(0)
        assert_close(margined[name], expected, slack=0.03 * expected)
    assert margined["cva_uncollateralised"] == bare["cva_uncollateralised"]


def test_each_part_is_the_slope_in_the_trades_size_and_they_add_up():
    collateral = PLAIN | {"initial_margin": {"level": 0.7, "spread_bp": 50}}
    same = {"paths": 256, "collateral": collateral, "funding": {"borrow_spread_bp": 70, "lend_spread_bp": 30}}
    found = run(BOOK, allocation=True, **same)
    up, down = (run([swap(maturity=2, notional=size), *BOOK[1:]], **same) for size in (1.001e7, 0.999e7))
    for name in ("cva", "fca", "fba", "mva"):
        parts, whole = column(found["trades"], f"allocated_{name}"), found[name]["value"]
        assert parts[0] == pytest.approx((up[name]["value"] - down[name]["value"]) / 0.002, abs=2e-3 * whole)
        assert parts.sum() == pytest.approx(whole, rel=5e-3)
        assert parts.sum() + found[f"{name}_unallocated"]["value"] == pytest.approx(whole)


def test_a_new_trade_changes_the_margin_too():
    same = {"paths": 256, "collateral": MARGINED, "horizon": 3}
    new = [FORWARD, swap(side="receive_fixed", maturity=2)]
    found, after = run(BOOK[:1], new_trades=new, **same), run([BOOK[0], FORWARD], **same)
    forward, hedge = (row["incremental"] for row in found["new_trades"])
    for name in ("cva", "mva"):
        assert forward[name]["value"] == pytest.approx(after[name]["value"] - found[name]["value"])
        assert hedge[name]["value"] == pytest.approx(-found[name]["value"], abs=1e-4)
    first = run([], new_trades=BOOK[:1], **same)
    assert (first["mva"]["value"], first["incremental"]["mva"]["value"]) == pytest.approx((0, found["mva"]["value"]))


def test_deltas_include_the_margins_own_move():
    same = {"paths": 256, "collateral": PLAIN | {"initial_margin": {"level": 0.8, "spread_bp": 50}}}
    market = changed(MARKET, equities=..., correlations=...)
    [delta] = run([FORWARD], market, risk=True, **same)["risk"]["fx_deltas"]
    up, down = (
        run(
            [FORWARD],
            market,
            foreign=[changed(own, fx__spot=own["fx"]["spot"] * move) for own in market["foreign"]],
            **same,
        )
        for move in (1 + 1e-6, 1 - 1e-6)
    )
    assert delta["delta"]["value"] == pytest.approx((up["cva"]["value"] - down["cva"]["value"]) / 2e-4, rel=1e-3)


@pytest.mark.parametrize(
    "terms", [{}, {"minimum_transfer": 1e4, "timing": "look_ahead"}, {"flows_in_margin_period": "frozen"}]
)
def test_a_portfolio_has_each_sets_cost_and_their_sum(terms):
    trades, collateral = [swap(maturity=1), fx_option(expiry=0.4)], MARGINED | terms
    found = priced(party("A", netted(*trades, collateral=collateral), netted(FORWARD, name="bare")), paths=512)
    [whole], alone = found["counterparties"], run(trades, OURS, 512, collateral=collateral)["mva"]
    assert_close(whole["mva"], alone["value"], error=alone["standard_error"])
    assert found["totals"]["mva"] == pytest.approx(whole["netting_sets"][0]["mva"]) == whole["mva"]
    assert "mva" not in whole["netting_sets"][1]


def test_a_scenario_moves_the_margin():
    same = {"paths": 128, "collateral": MARGINED}
    model = MARKET["hull_white"] | {"volatility": 2 * MARKET["hull_white"]["volatility"]}
    found = run(BOOK[:1], scenarios=[{"id": "wild", "volatility_factor": 2}], **same)
    assert found["scenarios"][0]["mva"]["value"] == pytest.approx(
        run(BOOK[:1], hull_white=model, **same)["mva"]["value"]
    )


def test_cds_have_no_margin_model():
    names = [{"name": "A", "credit": {"recovery": 0.4, "spread_bp": 100}}]
    trades = [swap(), {"cds": {"name": "A", "maturity": 3, "coupon_bp": 100, "notional": 1e6}}]
    request = MARKET | {"names": names, "trades": trades, "collateral": MARGINED}
    assert refusal("cva/netting-set", request) == ("invalid_value", "/trades/1/cds")


def test_ores_costs_follow_from_its_profiles_under_its_conventions():
    verdicts = [own.verdict for own in beside_ore(reference("funding_ore"))]
    assert verdicts == ["differs", "agrees", "differs", "agrees", "agrees", "agrees"]


def test_sa_ccr_counts_the_margin_that_we_hold_today():
    """It is independent collateral, so it counts as an independent amount of its size would."""
    terms = {"capital": {"sector": "financial", "investment_grade": True}, "paths": 64}
    found = run([swap()], OURS, collateral=MARGINED | {"margin_period_days": 60}, **terms)
    today = found["profile"][0]["initial_margin_received"]["value"]
    bare, same = (
        run([swap()], OURS, collateral=PLAIN | {"margin_period_days": 60, "independent_amount": amount}, **terms)
        for amount in (0, today)
    )
    assert found["capital"]["sa_ccr"]["ead"] == pytest.approx(same["capital"]["sa_ccr"]["ead"], rel=1e-6)
    assert found["capital"]["sa_ccr"]["ead"] < bare["capital"]["sa_ccr"]["ead"]
