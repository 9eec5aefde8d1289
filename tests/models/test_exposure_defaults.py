"""A netting set whose dates are left to us: integrals over default time, errors that are whole, and hedges."""

import math
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from pricing.exposure import analytic
from pricing.exposure.valuers import linear, series
from pricing.market.limits import MIN_YEARS
from tests.data import calculate, changed, example
from tests.models.exposure_cases import EUROS, FORWARD, MARKET, assert_close, column, equity_option, refusal, run, swap
from validation.sweeps.netting_set import NETTING_SETS

OURS, ALL_OURS = (changed(market, revaluations_per_year=...) for market in (EUROS, MARKET))
TWO_WAY = {"threshold": 0, "own_threshold": 0}
# More payment dates than can have nodes of their own.
DENSE = [
    swap(side=("pay_fixed", "receive_fixed")[k % 2], start=-0.037 * k, maturity=0.31 + 0.093 * k, past_fixing=0.03)
    for k in range(1, 25)
]


def fee(maturity, amount=1e6):
    return {"cash_flows": [{"maturity": maturity, "amount": amount}]}


def by_gauss(trades, breaks, **changes):
    """Integrate the profile on a caller's dates, which are Gauss nodes in the root of the time since each break."""
    roots, weights = np.polynomial.legendre.leggauss(5)
    roots = (roots + 1) / 2
    times = np.concatenate([start + (end - start) * roots**2 for start, end in pairwise(breaks)])
    weights = np.concatenate([(end - start) * roots * weights for start, end in pairwise(breaks)])
    profile = run(trades, OURS, 16384, revaluation_dates=times.clip(MIN_YEARS).tolist(), **changes)["profile"]
    for name, hazard in (("discounted_ee", 0.02), ("discounted_negative_ee", 0.01)):
        losses = 0.6 * hazard * np.exp(-hazard * times) * weights
        yield column(profile, name) @ losses, column(profile, name, "standard_error") @ losses


@pytest.mark.parametrize("hazard", [0.02, 0.7, 8])
@pytest.mark.parametrize("method", ["monte_carlo", "swaption_strip"])
def test_a_known_claim_loses_its_value_times_the_chance_of_default(hazard, method):
    changes = {"counterparty__credit__hazard_rate": hazard, "hull_white__volatility": 0, "method": method}
    result = run([fee(0.04), fee(10, 1e3)], OURS, 64, **changes)
    lost = sum(0.6 * amount * math.exp(-0.03 * t) * -math.expm1(-hazard * t) for t, amount in ((0.04, 1e6), (10, 1e3)))
    assert result["cva"]["value"] == pytest.approx(lost, rel=1e-9)
    assert column(result["profile"], "cva").sum() == pytest.approx(lost, rel=1e-9)


@pytest.mark.parametrize(
    "collateral", [None, TWO_WAY, TWO_WAY | {"flows_in_margin_period": "frozen"}, TWO_WAY | {"timing": "look_ahead"}]
)
def test_both_adjustments_match_gauss_quadrature(collateral):
    trades, margin = [swap(maturity=2), fee(0.2, -1e5)], 14 / 365
    breaks = np.array([0, 0.2, 0.5, 1, 1.5, 2])
    if collateral:
        collateral = collateral | {"margin_period_days": 14}
        breaks = np.unique(np.append(breaks, breaks - margin if "timing" in collateral else breaks + margin).clip(0))
    result = run(trades, OURS, 16384, collateral=collateral)
    for name, (expected, error) in zip(("cva", "dva"), by_gauss(trades, breaks, collateral=collateral), strict=True):
        assert_close(result[name], expected, error=error, slack=5e-4 * expected)


@pytest.fixture
def dense(recorded):
    return recorded.finer(NETTING_SETS)(OURS | {"trades": DENSE}, 1)


def test_a_dense_book_is_unbiased_and_its_errors_include_the_default_times(dense):
    """The deviation of 40 results is itself uncertain by 11%."""
    results = [run(DENSE, OURS, 2048, simulation__seed=seed) for seed in range(40)]
    for name in ("cva", "dva", "epe", "effective_epe"):
        found, claimed = column(results, name), np.sqrt((column(results, name, "standard_error") ** 2).mean())
        error = math.hypot(claimed / 40**0.5, dense[name].standard_error)
        assert found.mean() == pytest.approx(dense[name].value, abs=4 * error + 1e-3 * dense[name].value), name
        assert found.std(ddof=1) / claimed == pytest.approx(1, abs=0.44), name
    assert_close(run(DENSE, OURS, 65536)["peak_pfe"], dense["peak_pfe"].value, error=dense["peak_pfe"].standard_error)


def test_the_strip_of_a_dense_book_follows_its_payments_within_steps(dense):
    """These trades hedge each other, so a coupon is a large part of the value, which is the strip's hardest case."""
    strip = run(DENSE, OURS, method="swaption_strip")
    for name in ("cva", "dva", "epe", "effective_epe", "peak_pfe"):
        assert_close(strip[name], dense[name].value, error=dense[name].standard_error, slack=2e-3 * dense[name].value)


def test_the_strip_is_the_same_in_any_number_of_parts(monkeypatch):
    whole = run(DENSE, OURS, method="swaption_strip")
    monkeypatch.setattr(analytic, "_PART_TERMS", 1e4)
    parts = run(DENSE, OURS, method="swaption_strip")
    for name in ("cva", "dva", "epe", "effective_epe", "peak_pfe"):
        assert parts[name]["value"] == pytest.approx(whole[name]["value"], rel=1e-12)


@pytest.mark.parametrize("collateral", [None, TWO_WAY])
def test_a_dense_books_parts_agree_with_its_trades_alone(collateral):
    result = run([*DENSE, FORWARD], ALL_OURS, collateral=collateral, allocation=True, netting_benefit=True)
    assert column(result["trades"], "allocated_cva").sum() == pytest.approx(result["cva"]["value"], rel=1e-6)
    for row, trade in ((0, DENSE[0]), (-1, FORWARD)):
        alone = run([trade], ALL_OURS)["cva"]
        assert_close(result["trades"][row]["standalone_cva"], alone["value"], error=alone["standard_error"])


def test_a_quiet_day_hardly_moves_the_cva():
    """Dates that step from today would cross the large swap's coupon date, and move it by 3%."""
    terms = {"side": "receive_fixed", "fixed_rate": 0.025, "start": "2025-03-16", "past_fixing": 0.024}
    trades = [swap(notional=1e8, maturity="2028-03-16", **terms), swap(notional=5e6, maturity="2040-03-16", **terms)]
    days = [(date(2026, 1, 14) + timedelta(later)).isoformat() for later in range(4)]
    found = column([run(trades, OURS, 32768, valuation_date=day, discount__rate=0.025) for day in days], "cva")
    assert np.abs(np.diff(np.log(found))).max() < 4e-3


@pytest.mark.parametrize("trades", [DENSE[::2], [equity_option(kind="call", expiry=1.3, shares=1e5)]])
def test_a_minimum_transfer_is_tested_every_day(trades):
    market = ALL_OURS | {"collateral": TWO_WAY | {"minimum_transfer": 3e5}, "valuation_date": "2026-01-05"}
    ours, daily, rare = (run(trades, market, revaluations_per_year=count) for count in (None, 365, 26))
    for name in ("cva", "dva"):
        assert_close(ours[name], daily[name]["value"], error=daily[name]["standard_error"])
    assert rare["dva"]["value"] != pytest.approx(daily["dva"]["value"], rel=0.01)
    assert column(ours["profile"], "cva").sum() == pytest.approx(ours["cva"]["value"])


def test_a_hazard_link_follows_the_payments_within_a_step(recorded):
    trades = [swap(side="receive_fixed", fixed_rate=0.019, float_frequency=4, maturity=7.726)]
    request = OURS | {"trades": trades, "wrong_way": {"model": "hazard_link", "b": -4e-7}}
    ours, finer = calculate("cva/netting-set", request)["cva"], recorded.finer(NETTING_SETS)(request, 1)["cva"]
    assert_close(ours, finer.value, error=finer.standard_error)


def test_the_error_of_a_level_profiles_peak_covers_the_choice_of_its_date():
    """With no mean reversion or rates, the move over a margin period is the same all year."""
    market = changed(ALL_OURS, hull_white__volatility=0, foreign__0__hull_white__volatility=0, discount__rate=0)
    market = changed(market, foreign__0__discount__rate=0, foreign__0__fx__volatility=0.01, collateral=TWO_WAY)
    deviation = 5e6 * 0.9 * 0.01 * math.sqrt(14 / 365)
    peaks = [run([FORWARD], market, 1024, horizon=2, simulation__seed=seed)["peak_pfe"] for seed in range(20)]
    scores = np.array([(peak["value"] - 1.6449 * deviation) / peak["standard_error"] for peak in peaks])
    assert 0 < scores.mean() < 1.5
    assert scores.max() < 3


@pytest.mark.parametrize("dates", [{}, {"revaluations_per_year": 4}, {"method": "swaption_strip"}])
def test_effective_exposure_starts_from_todays(dates):
    result = run([fee(0.001), fee(3, 1e3)], OURS, 256, **dates)
    assert result["effective_epe"]["value"] == pytest.approx(result["pv"]["value"], rel=1e-4)
    assert result["profile"][0]["effective_ee"]["value"] == pytest.approx(result["pv"]["value"], rel=1e-4)


def test_so_does_that_of_a_callers_own_values():
    request = {name: MARKET[name] for name in ("discount", "counterparty")}
    cube = {"dates": [0, 0.5, 1], "values": [[9, k % 3, -1] for k in range(64)]}
    profile = {"profile": [{"maturity": t, "ee": ee} for t, ee in ((0, 9), (0.5, 1), (1, 0))]}
    for given in (cube, profile):
        assert calculate("cva/exposure-cube", request | given)["effective_epe"]["value"] == pytest.approx(9)


def test_exposure_that_no_path_saw_has_a_bound_above_the_true_figure():
    trades = [swap(fixed_rate=0.075, maturity=3)]
    found, exact = run(trades, OURS, 64), run(trades, OURS, method="swaption_strip")
    for name in ("cva", "epe", "effective_epe"):
        assert found[name]["value"] == 0 < exact[name]["value"] < 3 * found[name]["standard_error"]


def test_exposure_that_cannot_be_is_exactly_zero():
    result = run([equity_option(side="sell"), fee(2, -1e5)], ALL_OURS, 64)
    assert result["cva"] == result["epe"] == {"value": 0, "standard_error": 0}


def test_the_errors_of_a_cancellable_swap_match_the_spread_over_seeds():
    results = [run([swap(cancellation={})], EUROS, 2048, simulation__seed=seed) for seed in range(40)]
    assert len(set(column(results, "pv"))) == 1
    for rows, name in ((results, "cva"), (results, "dva"), ([r["profile"][0] for r in results], "ee")):
        claimed = np.sqrt((column(rows, name, "standard_error") ** 2).mean())
        assert column(rows, name).std(ddof=1) / claimed == pytest.approx(1, abs=0.44), name


def test_a_model_too_wide_for_its_paths_is_refused_only_if_a_trade_grows_with_it():
    wide = changed(MARKET, equities__0__volatility=1.2, simulation__paths=256)
    call = equity_option(kind="call", expiry=10)
    assert refusal("cva/netting-set", wide | {"trades": [call]}) == ("invalid_value", "/equities/0/volatility")
    for trades in ([equity_option(expiry=10)], [equity_option(kind="call", expiry=1), swap(maturity=10)]):
        assert run(trades, wide, 256)["cva"]["value"] > 0


@pytest.mark.parametrize(("collateral", "posted_by"), [({"threshold": 0}, "counterparty"), (TWO_WAY, "both")])
def test_the_result_says_who_posts(collateral, posted_by):
    assert run([swap()], OURS, 64, collateral=collateral)["collateral_posted_by"] == posted_by


def curves(shift):
    instruments = [{"kind": "overnight_swap", "maturity": f"{n}Y", "rate": 0.03 + n / 1e3 + shift} for n in (1, 3, 7)]
    return {
        "instruments": {"instruments": instruments},
        "zero_rates": {"zero_rates": [{"maturity": n, "rate": 0.03 + n / 1e3 + shift} for n in (1, 5)]},
    }


@pytest.mark.parametrize("form", curves(0))
def test_a_rate_delta_refits_the_credit_curves_and_the_model_as_repricing_does(form):
    desk = example("cva/netting-set", "desk")
    market = OURS | {name: desk[name] for name in ("valuation_date", "hull_white", "counterparty")}

    def priced(shift, **changes):
        return run([*DENSE[::4], swap()], market, 512, discount=curves(shift)[form], **changes)

    change = (priced(1e-8)["cva"]["value"] - priced(-1e-8)["cva"]["value"]) / 2e-4
    assert priced(0, risk=True)["risk"]["rate_deltas"][0]["delta"]["value"] == pytest.approx(change, rel=1e-6)


@pytest.mark.parametrize("dates", [{}, {"revaluations_per_year": 52}])
@pytest.mark.parametrize(
    "terms", [{"independent_amount": -1e5}, {"minimum_transfer": 1e5}, {"flows_in_margin_period": "frozen"}]
)
def test_a_longer_new_trade_leaves_the_set_as_it_was(terms, dates):
    short, longer, changes = [fee(0.25, 2e5)], [swap(maturity=2)], {"collateral": TWO_WAY | terms, **dates}
    alone, both = (run(trades, OURS, 4096, **changes) for trades in (short, short + longer))
    found = run(short, OURS, 4096, new_trades=longer, **changes)
    for name in ("cva", "dva", "bilateral_cva", "cva_uncollateralised", "epe"):
        assert_close(found[name], alone[name]["value"], error=alone[name]["standard_error"], slack=1e-3)
    assert_close(
        found["incremental"]["cva"], both["cva"]["value"] - alone["cva"]["value"], error=both["cva"]["standard_error"]
    )
    assert column(found["profile"], "cva").sum() == pytest.approx(found["cva"]["value"])


def test_a_frozen_last_payment_is_owed_for_a_margin_period_more():
    frozen = {"threshold": 1e9, "margin_period_days": 10, "flows_in_margin_period": "frozen"}
    result = run([fee(0.25)], OURS, 64, collateral=frozen, discount__rate=0, hull_white__volatility=0)
    assert result["cva"]["value"] == pytest.approx(0.6e6 * -math.expm1(-0.02 * (0.25 + 10 / 365)), rel=1e-6)


def test_daily_calls_can_last_for_decades():
    collateral = TWO_WAY | {"minimum_transfer": 1e-3, "margin_period_days": 14.5}
    daily, free = (run([swap(maturity=25)], OURS, 256, collateral=collateral | {"minimum_transfer": m}) for m in (1, 0))
    assert_close(daily["cva"], free["cva"]["value"], error=free["cva"]["standard_error"])


def test_the_error_of_a_strong_hazard_link_covers_the_bias_of_its_fit():
    """One fit to 65,536 paths has far less of that bias than fits to 512."""
    request = OURS | {"trades": [swap(maturity=10)], "wrong_way": {"model": "hazard_link", "b": 1e-5}}
    request = changed(request, counterparty__credit__hazard_rate=0.003, revaluations_per_year=2)
    exact = calculate("cva/netting-set", changed(request, simulation__paths=2**18))["cva"]["value"]
    runs = [calculate("cva/netting-set", request | {"simulation": {"paths": 512, "seed": k}}) for k in range(30)]
    found, errors = column(runs, "cva"), column(runs, "cva", "standard_error")
    assert abs(found.mean() - exact) > 3 * found.std() / 30**0.5
    assert abs(found.mean() - exact) < 1.5 * errors.mean()


def test_the_bound_on_unseen_exposure_allows_for_an_option_that_no_path_exercised():
    """By quadrature, the CVA is 0.09."""
    market = changed(ALL_OURS, hull_white__volatility=0, equities__0__spot=100, equities__0__volatility=0.25)
    trades = [equity_option(kind="call", expiry=1, strike=280, shares=1e6), fee(1, -2e7)]
    found = run(trades, market, 1024, netting_benefit=True)["cva"]
    assert found["value"] == 0
    assert 0.09 < 3 * found["standard_error"] < 1e4


def test_debts_alone_have_no_exposure_between_nodes():
    debts = [fee(0.1 + 0.037 * k, -1e6) for k in range(90)]
    result = run(debts, OURS, 64, netting_benefit=True)
    assert result["cva"]["value"] == result["cva_without_netting"]["value"] == 0


@pytest.mark.parametrize("rate", [0.01, 0.05])
@pytest.mark.parametrize("holder", ["us", "counterparty"])
def test_a_right_that_falls_today_is_exercised_from_todays_curve(holder, rate):
    market, today = OURS | {"valuation_date": "2026-01-15"}, "2026-01-15"
    rest = swap(fixed_rate=rate, maturity="2031-01-15")
    longer = swap(
        fixed_rate=rate, start="2024-01-15", maturity=today, extension={"holder": holder, "maturity": "2031-01-15"}
    )
    theirs = rest["swap"] | ({"side": "receive_fixed"} if holder != "us" else {})
    option = {"swaption": {"expiry": today, "side": "buy" if holder == "us" else "sell", "swap": theirs}}
    plain, exercised = run([rest], market, 1024), (rate < 0.03) == (holder == "us")
    for result in (run([longer], market, 1024), run([option], market, 1024)):
        for name in ("pv", "cva", "dva"):
            assert result[name]["value"] == pytest.approx(exercised * plain[name]["value"], rel=1e-3, abs=1e-6)


def test_a_swap_that_is_entered_today_reads_only_states_that_exist(monkeypatch):
    """Kernels check no bounds, and what lies beyond the states can be a NaN."""
    spare = []

    def add_flows(states, *rest):
        *_, groups, _, _, _ = rest
        spare.append(len(states) - 1 - groups[:, 1:6].max())
        series.add_flows(states, *rest)

    monkeypatch.setattr(linear, "add_flows", add_flows)
    run([{"swaption": {"expiry": 0} | swap()}], OURS, 64)
    assert min(spare) >= 0
