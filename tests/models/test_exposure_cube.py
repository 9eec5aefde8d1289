"""`cva/exposure-cube`, against sums done by hand and against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.data import calculate, changed
from tests.models.exposure_cases import CASES, EUROS, assert_close, column

PARTIES = {name: EUROS[name] for name in ("discount", "counterparty", "own")}
TIMES = np.array([0.5, 1, 2, 3])
DEFAULTS = -np.diff(np.exp(-0.02 * np.append(0, TIMES)))


def walks(paths, seed=0):
    steps = np.random.default_rng(seed).standard_normal((paths, TIMES.size))
    return 1000 * (steps * np.sqrt(np.diff(TIMES, prepend=0))).cumsum(axis=1)


def cube(**fields):
    tables = {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in fields.items()}
    return calculate("cva/exposure-cube", PARTIES | {"dates": TIMES.tolist()} | tables)


def test_figures_are_plain_means_over_the_paths():
    values, factors = walks(1001), np.exp(-0.03 * TIMES + 1e-5 * walks(1001, seed=1))
    result = cube(values=values, path_discount_factors=factors, pfe_level=0.9, notional=1e5)
    exposure, profile = np.maximum(values, 0), result["profile"]
    assert column(profile, "ee") == pytest.approx(exposure.mean(axis=0))
    assert column(profile, "discounted_negative_ee") == pytest.approx((factors * (exposure - values)).mean(axis=0))
    assert column(profile, "pfe") == pytest.approx(np.quantile(exposure, 0.9, axis=0, method="hazen"))
    losses = 0.6 * (factors * exposure) @ DEFAULTS
    assert result["cva"]["value"] == pytest.approx(losses.mean())
    assert result["cva"]["standard_error"] == pytest.approx(losses.std() / math.sqrt(1001), rel=0.4)
    annuity = 1e5 * np.exp(-0.05 * np.arange(1, 13) / 4).sum() / 4
    assert result["cva_spread_bp"]["value"] == pytest.approx(1e4 * losses.mean() / annuity)
    assert "pv" not in result


def test_the_order_of_paths_and_dates_does_not_matter():
    values = walks(4000)
    plain = cube(values=values)["cva"]
    reordered = cube(values=values[np.argsort(values[:, 2]), ::-1], dates=TIMES[::-1])["cva"]
    assert reordered["value"] == pytest.approx(plain["value"])
    assert reordered["standard_error"] < 2 * plain["standard_error"]


def test_collateral_by_hand():
    """Targets are 30, 70, 75, -20 and 0. The move to 75 is under the minimum transfer."""
    terms = {"threshold": 50, "own_threshold": 40, "minimum_transfer": 10, "independent_amount": 5}
    path, dates = [80, 120, 125, -60, 10, 30], [0, "2W", "4W", "6W", "8W", "10W"]
    result = cube(values=[path, path], dates=dates, collateral=terms)
    net = column(result["profile"], "ee") - column(result["profile"], "negative_ee")
    assert net.tolist() == [120 - 35, 125 - 75, -60 - 75, 10 + 15, 30 - 5]
    assert column(result["profile"], "effective_ee").tolist() == [85] * 5
    assert result["pv"]["value"] == 80
    given = cube(values=[path, path], call_values=[[80, *path[:-1]]] * 2, dates=[0, 1, 2, 3, 4, 5], collateral=terms)
    assert column(given["profile"], "ee").tolist() == column(result["profile"], "ee").tolist()
    stale = cube(values=[path, path], dates=[0, 1, 2, 3, 4, 5], collateral=terms)
    for found, warned in ((result, False), (given, False), (stale, True)):
        assert any("365 days back" in warning for warning in found["warnings"]) == warned


def test_trades_are_netted_allocated_and_added():
    first, second, third = walks(500), 200 - 0.5 * walks(500) + walks(500, 1), walks(500, 2)
    trades = [{"id": "a", "values": first.tolist()}, {"id": "b", "values": second.tolist()}]
    result = cube(trades=trades, new_trades=[{"values": third.tolist()}], allocation=True, netting_benefit=True)

    def cva(values, where=None):
        return (
            0.6
            * (values * ((values if where is None else where) > 0)).mean(axis=0)
            @ (DEFAULTS * np.exp(-0.03 * TIMES))
        )

    net = first + second
    assert [trade["id"] for trade in result["trades"]] == ["a", "b"]
    assert column(result["trades"], "allocated_cva") == pytest.approx([cva(first, net), cva(second, net)])
    assert result["netting_benefit"]["value"] == pytest.approx(cva(first) + cva(second) - cva(net))
    assert result["incremental"]["cva"]["value"] == pytest.approx(cva(net + third) - cva(net))


def test_the_copula_on_a_normal_value_matches_quadrature():
    result = cube(values=walks(20_000), wrong_way={"model": "gaussian_copula", "correlation": 0.6})
    edges = norm.ppf(1 - np.exp(-0.02 * np.append(0, TIMES)))

    def loss(z):
        chances = np.diff(norm.cdf((edges + 0.6 * z) / 0.8))
        return 0.6 * norm.pdf(z) * z * chances @ (1000 * np.sqrt(TIMES) * np.exp(-0.03 * TIMES))

    assert_close(result["cva"], quad(loss, 0, 8)[0])


@pytest.mark.parametrize("wrong_way", [{"model": "hazard_link", "b": 2e-3}, {"model": "hazard_link", "b": -0.2}])
def test_a_linked_hazard_keeps_the_survival_curve(wrong_way):
    """An exposure that is the same on every path then has the independent CVA, however strong the link."""
    result = cube(values=np.full((2000, 4), 100.0), credit_driver=walks(2000), wrong_way=wrong_way)
    assert result["cva"]["value"] == pytest.approx(60 * DEFAULTS @ np.exp(-0.03 * TIMES), rel=1e-8)


def test_a_counterparty_that_defaults_when_we_owe_it_lowers_our_first_default():
    for wrong_way in ({"model": "gaussian_copula", "correlation": -0.6}, {"model": "hazard_link", "b": -2e-3}):
        plain, linked = cube(values=walks(2000)), cube(values=walks(2000), wrong_way=wrong_way)
        assert linked["dva"] == plain["dva"]
        assert 0.8 < linked["dva_first_to_default"]["value"] / plain["dva_first_to_default"]["value"] < 0.99


def test_a_given_profile_gives_the_reference_adjustments():
    expected = CASES["swap"]["expected"]
    sides = zip(expected["discounted_ee"], expected["discounted_negative_ee"], strict=True)
    profile = [{"maturity": k / 4, "ee": ee, "negative_ee": negative} for k, (ee, negative) in enumerate(sides, 1)]
    result = calculate("cva/exposure-cube", PARTIES | {"profile": profile[::-1], "discounted": True})
    for name in ("cva", "dva", "cva_first_to_default", "dva_first_to_default"):
        assert result[name] == {"value": pytest.approx(expected[name], abs=0.01), "standard_error": 0}
    plain = [{"maturity": k / 4, "ee": ee} for k, ee in enumerate(expected["ee"], 1)]
    result = calculate("cva/exposure-cube", changed(PARTIES, own=..., profile=plain))
    for name in ("epe", "effective_epe"):
        assert result[name]["value"] == pytest.approx(expected[name], abs=0.01)
    assert not {"negative_ee", "pfe"} & result["profile"][0].keys()


def test_first_to_default_follows_hazards_that_change_within_an_interval():
    def credit(*nodes):
        return {"credit": {"recovery": 0.4, "hazard_rates": [{"maturity": t, "rate": rate} for t, rate in nodes]}}

    parties = {"counterparty": credit((0.7, 0.1), (9, 0.4)), "own": credit((1.2, 0.5), (9, 0))}
    request = {"discount": {"rate": 0}, "profile": [{"maturity": 2, "ee": 1, "negative_ee": 1}]} | parties
    result = calculate("cva/exposure-cube", request)

    def both_alive(t):
        return math.exp(-0.1 * min(t, 0.7) - 0.4 * max(t - 0.7, 0) - 0.5 * min(t, 1.2))

    first = quad(lambda t: (0.1 if t < 0.7 else 0.4) * both_alive(t), 0, 2, points=[0.7, 1.2])[0]
    assert result["cva_first_to_default"]["value"] == pytest.approx(0.6 * first)
    assert result["dva_first_to_default"]["value"] == pytest.approx(0.6 * (1 - both_alive(2) - first))
