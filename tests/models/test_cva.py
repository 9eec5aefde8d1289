from dataclasses import replace

import numpy as np
import pytest

from baselines.cva import brute_force_cva, survival_after_default
from pricing.cds.market import plain_market
from pricing.cds.trade import Cds
from pricing.cva.setting import Name, Setting, WrongWay, matched_brownian_correlation
from pricing.cva.simulation import Simulation
from pricing.intensity.process import JumpCir
from pricing.market.curves import Credit, Curve
from tests.data import calculate, changed, each_case, example, reference
from tests.models import paper
from tests.models.test_cds import unit_legs


def flat_name(hazard, **process):
    return Name(Credit(Curve.flat(hazard), 0.4), JumpCir(**{"kappa": 0.5, "sigma": 0.3} | process))


# A risky counterparty and a short trade give brute force enough defaults in a few seconds.
RISKY = Setting(
    trade=Cds(maturity=1.3, coupon=0.06, notional=1e4),
    discount=Curve.from_rates(times=[0.5, 1], rates=[0.01, 0.06]),
    counterparty=flat_name(0.3, theta=0.2, initial=0.2, jump_rate=0.6, jump_mean=0.05),
    reference=flat_name(0.12, theta=0.06, initial=0.08, jump_rate=0.3, jump_mean=0.08),
    wrong_way=WrongWay(brownian_correlation=0.5, common_jumps=True, copula_correlation=0.4),
)
SELLER = replace(RISKY.trade, side="sell")


@each_case("wrong_way_cva", "cva")
def test_the_five_settings_match_the_reference(inputs, expected):
    paper.assert_matches(*Simulation(paper.setting(inputs), paths=32768, seed=0).run().cva, expected)


@each_case("wrong_way_cva", "matched")
def test_matched_correlation(inputs, expected):
    found = matched_brownian_correlation(
        intensity_correlation=inputs["target"],
        counterparty=paper.process(inputs["counterparty_process"]),
        reference=paper.process(inputs["reference_process"]),
        common_jumps=True,
    )
    assert found == pytest.approx(expected["rho_w"], abs=1e-9)


@each_case("wrong_way_cva", "conditional_survival")
@pytest.mark.parametrize(("conditional", "key"), [("exact", "exact"), ("paper", "eq2.11")])
def test_the_twins_conditional_survival_matches_the_reference(inputs, expected, conditional, key):
    setting = replace(
        paper.setting(reference("wrong_way_cva")["cva_copula_brownian_10y"]["inputs"]),
        reference=paper.name(inputs["reference"], inputs["rate"]),
        conditional=conditional,
    )
    date = 12 * inputs["t"]
    survival = survival_after_default(setting, date, inputs["y"], inputs["integral_y"], inputs["xi"], 1024)
    assert survival[0] == pytest.approx(expected["reference_alive"], abs=1e-4)
    assert survival[[round(12 * t) - date for t in inputs["times"]]] / survival[0] == pytest.approx(
        expected[key], abs=1e-4
    )


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, id="every-link"),
        pytest.param({"wrong_way": WrongWay()}, id="independent"),
        pytest.param({"wrong_way": WrongWay(brownian_correlation=-1, common_jumps=True)}, id="no-copula"),
        pytest.param({"wrong_way": WrongWay(copula_correlation=0.95)}, id="strong-copula"),
        pytest.param({"wrong_way": WrongWay(copula_correlation=-0.8), "trade": SELLER}, id="seller"),
        pytest.param({"premium_frequency": 2}, id="half-yearly"),
        pytest.param({"legs": "paper", "closeout": "end", "conditional": "paper"}, id="paper"),
        pytest.param({"reference": flat_name(0.12, theta=0.1, initial=0.1, sigma=0.6)}, id="broken-feller"),
        pytest.param({"reference": flat_name(0.12, theta=0.2, initial=0.15)}, id="negative-shift"),
    ],
)
def test_the_engine_agrees_with_brute_force(changes):
    setting = replace(RISKY, **changes)
    fast, slow = Simulation(setting, paths=32768, seed=0).run().cva, brute_force_cva(setting, paths=12_000, seed=0)
    assert slow.standard_error < 0.04 * slow.value
    assert abs(fast.value - slow.value) < 3 * np.hypot(fast.standard_error, slow.standard_error)


@pytest.mark.parametrize("frequency", [1, 4, 12])
def test_closeout_weights_value_the_trade_as_the_cds_legs_do(frequency):
    setting, hazard = replace(RISKY, premium_frequency=frequency), RISKY.reference.credit.hazard
    market = plain_market(discount=setting.discount, premium_frequency=frequency, default_timing="end")
    protection, annuity = unit_legs(market, hazard, 1.3)
    value = setting.closeout_weights()[0] @ hazard.factor(setting.dates)
    assert value == pytest.approx(0.6 * protection - 0.06 * annuity, abs=1e-14)


def test_the_independent_figure_is_the_cva_without_links():
    linked = Simulation(
        paper.setting(reference("wrong_way_cva")["cva_copula_brownian_5y"]["inputs"]), paths=32768, seed=0
    )
    result = linked.run()
    paper.assert_matches(*result.independent, reference("wrong_way_cva")["cva_no_wwr_5y"]["expected"])
    assert result.wrong_way_ratio.value == pytest.approx(result.cva.value / result.independent.value)
    assert sum(month.cva.value for month in result.profile) == pytest.approx(result.cva.value)


def test_the_standard_error_is_the_spread_over_seeds():
    runs = [Simulation(RISKY, paths=1024, seed=seed).run() for seed in range(60)]
    for figures in ([run.cva for run in runs], [run.wrong_way_ratio for run in runs]):
        values, errors = np.array(figures).T
        # The spread of 60 values is itself uncertain by 9%.
        assert values.std(ddof=1) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.3)


def test_finer_steps_change_little():
    coarse, fine = (Simulation(RISKY, paths=32768, seed=0, steps_per_year=steps).run().cva for steps in (12, 96))
    assert coarse.value != fine.value
    assert coarse.value == pytest.approx(fine.value, rel=0.003)


def test_a_missing_intensity_is_calibrated_and_can_be_fed_back():
    request = changed(example("cva/cds"), counterparty__intensity=..., reference__intensity=...)
    first = calculate("cva/cds", request)
    assert first["reference_intensity"]["sigma"] > 0.1
    request = changed(
        request, **{f"{role}__intensity": first[f"{role}_intensity"] for role in ("counterparty", "reference")}
    )
    assert calculate("cva/cds", request)["cva"] == first["cva"]


def test_a_riskless_counterparty_costs_nothing():
    result = calculate(
        "cva/cds", changed(example("cva/cds"), counterparty={"credit": {"recovery": 0.4, "spread_bp": 0}})
    )
    assert result["cva"] == {"value": 0, "standard_error": 0}
    assert result["wrong_way_ratio"] is None


def test_a_process_above_its_curve_is_flagged_with_the_size_of_the_shift():
    result = calculate("cva/cds", changed(example("cva/cds"), reference__intensity__theta=0.1))
    assert any(
        w.startswith("/reference/intensity") and "integrated shift falls to -0." in w for w in result["warnings"]
    )
