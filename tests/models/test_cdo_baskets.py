"""`cdo/baskets` and `cdo/loss-distribution`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from baselines.cdo import enumerated_sets
from tests.data import calculate, changed, each_case, example
from tests.models.cdo_cases import (
    FAMILIES,
    assert_matches,
    assert_within_sampling_error,
    column,
    default_probabilities,
    real_pool,
    reference_request,
    stepped_names,
    tranches,
)

DISTRIBUTION = "cdo/loss-distribution"


def baskets(request):
    return calculate("cdo/baskets", request)["baskets"]


def real_basket(count, seed=0, **fields):
    pool = real_pool(count, seed)
    names = [name | {"notional": None} for name in pool["names"]]
    return {"discount": pool["discount"], "maturity": "5Y", "names": names, "copula": {}, "coupon_bp": 100} | fields


@each_case("cdo", "basket")
def test_baskets_match_the_reference(inputs, expected):
    assert_matches(baskets(reference_request(inputs)), expected)


@settings(max_examples=20)
@given(st.integers(1, 6), st.integers(0, 1000), st.sampled_from([None, "2025-05-14"]))
def test_protection_over_all_ranks_adds_up_to_the_single_name_swaps(count, seed, today):
    request = real_basket(count, seed, valuation_date=today)
    market = {
        "discount": request["discount"],
        "valuation_date": today,
        "trade": {"maturity": "5Y", "coupon_bp": 100, "notional": 1},
    }
    swaps = [calculate("cds/price", market | {"credit": name["credit"]}) for name in request["names"]]
    found = baskets(request)
    assert column(found, "protection_leg").sum() == pytest.approx(column(swaps, "protection_leg").sum(), abs=1e-7)
    assert column(found, "risky_annuity").sum() == pytest.approx(column(swaps, "risky_annuity").sum(), abs=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_unequal_recoveries_match_simulation(family):
    request = real_basket(4, valuation_date="2025-05-14", copula=FAMILIES[family])
    simulated = baskets(request | {"method": "monte_carlo", "simulation": {"paths": 262144}})
    assert_within_sampling_error(simulated, baskets(request), ("par_spread_bp", "upfront", "trigger_probability"))


def test_first_to_default_is_the_sum_of_spreads_if_independent_and_the_widest_at_correlation_one():
    hazards, recoveries = np.array([0.01, 0.05, 0.02]), np.array([0.2, 0.7, 0.4])
    names = [{"credit": {"recovery": r, "hazard_rate": h}} for h, r in zip(hazards, recoveries, strict=True)]
    request = {"discount": {"rate": 0}, "maturity": 5, "names": names}
    independent, as_one = (baskets(request | {"copula": {"correlation": rho}}) for rho in (0, 1))
    assert independent[0]["par_spread_bp"] == pytest.approx(1e4 * hazards @ (1 - recoveries), abs=1e-4)
    assert column(as_one, "par_spread_bp") == pytest.approx([150, 120, 80], abs=1e-3)


@pytest.mark.parametrize(("correlation", "nodes"), [(0, 60), (1, 60), (1, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_first_to_default_follows_curves_that_jump_and_cross(correlation, nodes, seed):
    random, times = np.random.default_rng(seed), np.linspace(0, 5, 200001)
    pillars = np.append(np.sort(random.uniform(0.1, 4.9, (6, nodes - 1))), np.full((6, 1), 5), axis=1)
    rates, recoveries = 0.02 * random.lognormal(0, 0.8, pillars.shape), np.linspace(0, 0.8, 6)
    request = {"discount": {"rate": 0}, "maturity": 5, "names": stepped_names(pillars, rates, recoveries), "ranks": [1]}
    (found,) = baskets(request | {"copula": {"correlation": correlation}})
    probabilities = default_probabilities(pillars, rates, times)
    middles = (probabilities[:, 1:] + probabilities[:, :-1]) / 2
    others_live = middles == middles.max(axis=0) if correlation else (1 - middles).prod(axis=0) / (1 - middles)
    protection = (1 - recoveries) @ (np.diff(probabilities) * others_live).sum(axis=1)
    assert found["protection_leg"] == pytest.approx(protection, abs=3e-6)


@pytest.mark.parametrize("copula", [{"correlation": 1}, {"correlation_matrix": [[1, 1], [1, 1]]}])
def test_simulated_names_that_default_together_do_so_in_a_random_order(copula):
    names = [{"credit": {"recovery": recovery, "hazard_rate": 0.02}} for recovery in (0, 0.8)]
    request = {"discount": {"rate": 0}, "maturity": 5, "names": names, "copula": copula, "method": "monte_carlo"}
    assert_within_sampling_error(baskets(request), [{"par_spread_bp": 120}] * 2, ["par_spread_bp"])


@pytest.mark.parametrize("method", ["tree", "recursion", "fft"])
def test_the_distribution_and_its_tail_match_enumeration(method):
    sizes, hazards, loadings = np.array(
        [[1, 2, 2, 3, 5, 7], [0.01, 0.04, 0.02, 0.03, 0.01, 0.005], [0.3, 0.9, 0.5, 0.6, 0, 0.7]]
    )
    names = [
        {"notional": n, "loading": b, "credit": {"recovery": 0.4, "hazard_rate": h}}
        for n, h, b in zip(sizes, hazards, loadings, strict=True)
    ]
    request = {"discount": {"rate": 0}, "names": names, "copula": {}, "maturities": [5, "6M"], "levels": [0.9, 0.999]}
    result = calculate(DISTRIBUTION, request | {"method": method})
    for node, years in zip(result["nodes"], (5, 0.5), strict=True):
        sets, chances = enumerated_sets(loadings=loadings, probabilities=-np.expm1(-hazards * years))
        assert node["probabilities"] == pytest.approx(np.bincount((sets @ sizes).astype(int), chances), abs=1e-8)
        order = np.argsort(-(sets @ sizes))
        worst_first, reached = 0.03 * (sets @ sizes)[order], chances[order].cumsum()
        for tail in node["tail"]:
            shares = np.diff(np.minimum(reached, 1 - tail["level"]), prepend=0)
            assert tail["var"] == pytest.approx(worst_first[shares > 0][-1])
            assert tail["expected_shortfall"] == pytest.approx(np.average(worst_first, weights=shares), abs=1e-6)
    assert result["losses"] == pytest.approx(0.03 * np.arange(21))


def test_independent_equal_names_lose_binomially():
    names = [{"notional": 1, "credit": {"recovery": 0.4, "hazard_rate": 0.02}}] * 1000
    (node,) = calculate(
        DISTRIBUTION, changed(example(DISTRIBUTION), names=names, copula__correlation=0, maturities=[3])
    )["nodes"]
    p = -np.expm1(-0.06)
    assert node["probabilities"] == pytest.approx(binom.pmf(np.arange(1001), 1000, p), abs=1e-8)
    assert node["standard_deviation"] == pytest.approx(0.6 * (p * (1 - p) / 1000) ** 0.5)
    assert node["tail"][1]["var"] == pytest.approx(0.0006 * binom.ppf(0.99, 1000, p))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_distribution_gives_the_tranches_expected_losses(family):
    deal = real_pool() | {"copula": FAMILIES[family]}
    result = calculate(DISTRIBUTION, changed(deal, maturity=..., tranches=..., maturities=[5]))
    losses, probabilities = result["settled_loss"] + np.array(result["losses"]), result["nodes"][0]["probabilities"]
    for row in tranches(deal):
        taken = np.clip(losses, row["attachment"], row["detachment"])
        assert (taken - taken[0]) @ probabilities / (row["detachment"] - row["attachment"]) == pytest.approx(
            row["expected_loss"], abs=1e-7
        )


def test_an_awkward_pool_keeps_its_mean_and_reports_its_lattice_error():
    request = changed(example(DISTRIBUTION), names__0__notional=10.123457)
    result, as_deal = calculate(DISTRIBUTION, request), example("cdo/tranches") | {"names": request["names"]}
    assert result["nodes"][1]["expected_loss"] == pytest.approx(
        calculate("cdo/tranches", as_deal)["expected_loss"], abs=1e-9
    )
    assert 0 < result["nodes"][1]["lattice_error"] < 2 * result["losses"][1]
    assert "lattice" in result["warnings"][0]
