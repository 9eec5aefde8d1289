"""The CVA engine, against the reference, its brute-force twin and closed forms."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import t as student

from baselines.cva import Horizons, brute_force, survival_curve
from pricing.cds.market import plain_market, standard_market
from pricing.cds.trade import Cds
from pricing.cva.estimates import read_figures
from pricing.cva.sampler import CvaSampler
from pricing.cva.setting import CvaSetting
from pricing.intensity.links import PairCopula, WrongWayLinks
from pricing.intensity.names import ModelledName
from pricing.intensity.process import JumpCir
from pricing.market.agreement import CollateralAgreement
from pricing.market.curves import Credit, Curve
from pricing.market.schedules import period_edges
from pricing.numerics.estimates import Estimate
from pricing.numerics.quadrature import panel_rule
from pricing.simulation.batches import Batches
from tests.data import each_case, reference
from tests.models import paper
from tests.models.test_cds import unit_legs

FAMILIES = ["gaussian", "student_t", "clayton", "survival_gumbel"]
RATES = Curve.from_rates(times=[0.5, 1], rates=[0.01, 0.06])


def flat_name(hazard, **process):
    return ModelledName(Credit(Curve.flat(hazard), 0.4), JumpCir(**{"kappa": 0.5, "sigma": 0.3} | process))


def run(setting, paths=32768, seed=0, **options):
    return read_figures([setting], CvaSampler([setting.checked()], **options).total(Batches.of(paths, seed)), paths)[0]


def apart(**links):
    return WrongWayLinks(common_jumps=False, **links)


def joined(family, value, **links):
    return apart(copula=paper.copula(family, value), **links)


def paper_setting(case):
    return paper.setting(reference("wrong_way_cva")[f"cva_{case}"]["inputs"])


# A risky counterparty and a short trade give brute force enough defaults in a few seconds.
BUYER = Cds(maturity=0.8, coupon=0.06, notional=1e4)
SELLER = replace(BUYER, side="sell", coupon=0.08)
RISKY = CvaSetting(
    market=plain_market(discount=RATES, premium_frequency=12, default_timing="end"),
    trades=(BUYER,),
    counterparty=flat_name(0.5, theta=0.3, initial=0.3, jump_rate=0.6, jump_mean=0.05),
    reference=flat_name(0.12, theta=0.06, initial=0.08, jump_rate=0.3, jump_mean=0.08),
    wrong_way=WrongWayLinks(brownian_correlation=0.5, common_jumps=True, copula=PairCopula(correlation=0.4)),
    revaluations_per_year=12,
)
US = Credit(Curve.flat(0.6), 0.3)
TWO_WAY = CollateralAgreement(threshold=20, own_threshold=60, margin_period_days=0.12 * 365)


@each_case("wrong_way_cva", "cva")
def test_the_five_settings_match_the_reference(inputs, expected):
    paper.assert_matches(*run(paper.setting(inputs)).cva, expected)


@each_case("wrong_way_cva", "matched")
def test_matched_correlation(inputs, expected):
    processes = (paper.process(inputs[f"{role}_process"]) for role in ("counterparty", "reference"))
    found = WrongWayLinks(intensity_correlation=inputs["target"], common_jumps=True).matched_correlation(*processes)
    assert found == pytest.approx(expected["rho_w"], abs=1e-9)


@each_case("wrong_way_cva", "conditional_survival")
@pytest.mark.parametrize(("conditional", "key"), [("exact", "exact"), ("paper", "eq2.11")])
def test_the_twins_conditional_survival_matches_the_reference(inputs, expected, conditional, key):
    name = paper.name(inputs["reference"], inputs["rate"])
    setting = replace(paper_setting("copula_brownian_10y"), reference=name, conditional=conditional)
    knowledge = partial(setting.copula.survival, trigger=inputs["xi"])
    ahead = Horizons.of(setting, np.array(inputs["times"]))
    survival = survival_curve(setting, ahead, inputs["y"], inputs["integral_y"], knowledge, 1024)
    assert survival[0] == pytest.approx(expected["reference_alive"], abs=1e-4)
    assert survival / survival[0] == pytest.approx(expected[key], abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_copula_keeps_the_margin_and_has_its_kendall_tau(family):
    copula = paper.copula(family, 0.4)
    for level in (0.01, 0.5, 3):
        margin = quad(lambda xi, x=level: copula.survival(x, xi) * np.exp(-xi), 0, 40, points=[1e-3, level], limit=200)
        assert margin[0] == pytest.approx(np.exp(-level), abs=1e-7)
    # τ = 1 - 4 ∫∫ ∂₁C ∂₂C, and the copula is exchangeable.
    uniforms, weights = panel_rule(np.linspace(0, 1, 41), 8)
    slopes = copula.survival(-np.log(uniforms)[:, None], -np.log(uniforms))
    assert 1 - 4 * weights @ (slopes * slopes.T) @ weights == pytest.approx(0.4, abs=1e-4)


@pytest.mark.parametrize("family", ["clayton", "survival_gumbel"])
def test_the_asymmetric_copulas_tie_early_defaults_and_not_late_ones(family):
    copula = paper.copula(family, 0.3)
    assert 1 - copula.survival(1e-6, 1e-6) > 0.1
    assert copula.survival(14, 14) < 0.01


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, id="every-link"),
        pytest.param({"wrong_way": apart()}, id="independent", marks=pytest.mark.thorough),
        pytest.param({"wrong_way": WrongWayLinks(brownian_correlation=-1, common_jumps=True)}, id="brownian-minus-one", marks=pytest.mark.thorough),
        pytest.param({"wrong_way": apart(brownian_correlation=1, copula=PairCopula(correlation=0.99)), "counterparty": flat_name(0.2, theta=0.15, initial=0.15), "reference": flat_name(0.15, theta=0.1, initial=0.1)}, id="near-one", marks=pytest.mark.thorough),
        pytest.param({"wrong_way": apart(copula=PairCopula(correlation=-0.99)), "trades": (SELLER,)}, id="seller-near-minus-one", marks=pytest.mark.thorough),
        pytest.param({"wrong_way": joined("gaussian", -0.1), "trades": (replace(BUYER, coupon=0.02),)}, id="right-way", marks=pytest.mark.thorough),
        pytest.param({"wrong_way": joined("student_t", 0.3), "trades": (replace(BUYER, maturity=0.3),)}, id="student"),
        pytest.param({"wrong_way": joined("clayton", 0.3)}, id="clayton", marks=pytest.mark.thorough),
        pytest.param({"wrong_way": joined("survival_gumbel", 0.3)}, id="gumbel", marks=pytest.mark.thorough),
        pytest.param({"market": standard_market(discount=RATES, today=20222), "trades": (replace(BUYER, maturity=310 / 365),), "with_accrued": True}, id="dated"),
        pytest.param({"legs": "paper", "closeout": "end", "conditional": "paper"}, id="paper"),
        pytest.param({"reference": flat_name(0.12, theta=0.1, initial=0.1, sigma=0.6)}, id="broken-feller", marks=pytest.mark.thorough),
        pytest.param({"reference": flat_name(0.12, theta=0.2, initial=0.15)}, id="negative-shift", marks=pytest.mark.thorough),
        pytest.param({"reference": flat_name(1.5, theta=1.2, initial=1.2, sigma=1), "trades": (replace(BUYER, coupon=0.5),)}, id="distressed", marks=pytest.mark.thorough),
        pytest.param({"trades": (BUYER, replace(SELLER, maturity=0.47, notional=8e3))}, id="netted", marks=pytest.mark.thorough),
        pytest.param({"collateral": TWO_WAY, "trades": (replace(BUYER, maturity=0.4),)}, id="collateral"),
        pytest.param({"collateral": TWO_WAY, "wrong_way": apart(brownian_correlation=0.8)}, id="collateral-no-copula", marks=pytest.mark.thorough),
    ],
)  # fmt: skip
def test_the_engine_agrees_with_brute_force(changes, recorded):
    setting = replace(RISKY, **changes)
    cva, _ = recorded(lambda: brute_force(setting, paths=12_000 if setting.copula else 48_000, seed=0))
    assert_agree(run(setting).cva, Estimate(*cva))


def assert_agree(fast, slow, noise=0.05):
    assert slow.standard_error < noise * slow.value
    assert abs(fast.value - slow.value) < 3 * np.hypot(fast.standard_error, slow.standard_error)


@pytest.mark.thorough
def test_a_thirty_year_trade_agrees_with_brute_force():
    setting = replace(paper_setting("copula_jumps_10y"), trades=(Cds(maturity=30, coupon=0.021, notional=1e4),))
    assert_agree(run(setting, 4096).cva, brute_force(setting, paths=1200, seed=0, terms=64)[0], noise=0.1)


@pytest.mark.parametrize("collateral", [None, TWO_WAY], ids=["bare", "collateral"])
@pytest.mark.parametrize(
    "wrong_way",
    [pytest.param(apart(brownian_correlation=0.8), marks=pytest.mark.thorough), joined("gaussian", 0.2)],
    ids=["plain", "copula"],
)
def test_cva_and_dva_agree_with_brute_force(collateral, wrong_way, recorded):
    trades = (replace(BUYER, maturity=0.4, coupon=0.062),)
    setting = replace(RISKY, own=US, collateral=collateral, wrong_way=wrong_way, trades=trades, with_accrued=True)
    cva, dva = recorded(lambda: brute_force(setting, paths=12_000 if setting.copula else 40_000, seed=0, terms=48))
    fast = run(setting)
    assert_agree(fast.cva_first_to_default, Estimate(*cva))
    assert_agree(fast.dva_first_to_default, Estimate(*dva))
    assert fast.bilateral_cva.value == pytest.approx(fast.cva_first_to_default.value - fast.dva_first_to_default.value)


def test_between_independent_names_our_dva_is_their_cva():
    ours, theirs = (
        flat_name(0.02, theta=0.01, initial=0.01, sigma=0.1),
        flat_name(0.05, theta=0.03, initial=0.03, sigma=0.1),
    )
    setting = replace(RISKY, wrong_way=apart(), counterparty=theirs, own=ours.credit, collateral=TWO_WAY)
    swapped = replace(TWO_WAY, threshold=TWO_WAY.own_threshold, own_threshold=TWO_WAY.threshold)
    mirrored = replace(
        setting, counterparty=ours, own=theirs.credit, trades=(replace(BUYER, side="sell"),), collateral=swapped
    )
    # The two sides average survival over a month in a different order.
    seen_by_us, seen_by_them = run(setting), run(mirrored)
    assert seen_by_us.dva_first_to_default.value == pytest.approx(seen_by_them.cva_first_to_default.value, rel=1e-3)
    assert seen_by_us.dva.value == pytest.approx(seen_by_them.cva.value, rel=1e-3)
    assert seen_by_us.dva.value > 1.01 * seen_by_us.dva_first_to_default.value


def test_instant_collateral_removes_everything_but_the_jump_at_default():
    instant = replace(RISKY, collateral=CollateralAgreement(threshold=0, margin_period_days=0))
    assert run(replace(instant, wrong_way=apart(brownian_correlation=0.5))).cva.value == pytest.approx(0, abs=1e-6)
    assert run(instant).cva.value > 0.5 * run(RISKY).cva.value


def test_a_loss_in_the_last_days_alone_is_resolved(monkeypatch):
    """The reference worsens at a default, so a seller loses none of what it posted until the value runs off."""
    monkeypatch.setattr(
        "pricing.cva.estimates._RESOLUTION", 0.0
    )  # The floor on a tiny figure's error would hide a bias.
    name = flat_name(0.02, theta=0.01, initial=0.01, sigma=0.1)
    setting = CvaSetting(
        market=standard_market(discount=RATES, today=20222),
        trades=(Cds(maturity=160 / 365, coupon=0.001, side="sell"),),
        counterparty=name,
        reference=name,
        wrong_way=joined("gaussian", 0.4),
        collateral=CollateralAgreement(threshold=0, own_threshold=0, margin_period_days=30),
        with_accrued=True,
    )
    default, fine = (run(replace(setting, refinement=times), 2048).cva for times in (1, 4))
    assert default.standard_error < 0.005 * fine.value
    noise = np.hypot(default.standard_error, fine.standard_error)
    assert default.value == pytest.approx(fine.value, abs=3 * noise + 0.001 * fine.value)


def test_a_threshold_that_is_never_reached_changes_nothing():
    bare, unreached = (
        run(RISKY).cva,
        run(replace(RISKY, collateral=CollateralAgreement(threshold=1e9, margin_period_days=0.003 * 365))).cva,
    )
    assert abs(unreached.value - bare.value) < 3 * np.hypot(unreached.standard_error, bare.standard_error)
    assert unreached.standard_error < 2 * bare.standard_error


@pytest.mark.parametrize("with_accrued", [True, False])
@pytest.mark.parametrize(
    ("maturity", "coupon", "side"), [(5, 0.01, "buy"), (5, 0.02, "sell"), (1, 0.01, "buy"), (0.1, 0.05, "sell")]
)
@pytest.mark.parametrize("other", [(), (Cds(maturity=5.04, coupon=0.01, notional=1e-12),)], ids=["alone", "off-grid"])
def test_riskless_spreads_give_the_integral_over_the_default_time(with_accrued, maturity, coupon, side, other):
    counterparty, name = (flat_name(hazard, theta=0, initial=0, sigma=0) for hazard in (0.02, 0.03))
    market, trades = plain_market(discount=Curve.flat(0.03)), (Cds(maturity=maturity, coupon=coupon, side=side), *other)
    setting = CvaSetting(
        market=market,
        trades=trades,
        counterparty=counterparty,
        reference=name,
        wrong_way=apart(),
        with_accrued=with_accrued,
    )
    edges = period_edges(maturity=maturity, per_year=4)
    times, spans = panel_rule(np.unique(np.linspace(edges[:-1], edges[1:], 9)), 3)
    expected = 0.0
    for time, span in zip(times, spans, strict=True):
        # A forward contract leaves out what has accrued, which is then paid at a default or at the period's end.
        protection, annuity = unit_legs(market, name.credit.hazard, maturity, starts=time)
        opens, closes = edges[edges < time][-1], edges[edges > time][0]
        carried = (np.exp(-0.06 * time) + np.exp(-0.06 * closes)) / 2 - (0 if with_accrued else np.exp(-0.06 * time))
        value = 0.6 * protection - coupon * (annuity + (time - opens) * carried)
        expected += 0.6 * 0.02 * np.exp(-0.02 * time) * span * max(value if side == "buy" else -value, 0)
    assert run(setting, 64).cva.value == pytest.approx(expected, rel=0.001)


@pytest.mark.parametrize(("maturity", "par"), [(0.5, 0.0048), (5, 0.0181)])
@pytest.mark.thorough
def test_the_default_is_the_limit_of_ever_more_revaluations(maturity, par):
    setting = replace(paper_setting("brownian_5y"), trades=(Cds(maturity=maturity, coupon=par),))
    default, fine = (run(replace(setting, revaluations_per_year=n), 65536).cva for n in (None, round(1000 / maturity)))
    noise = np.hypot(default.standard_error, fine.standard_error)
    assert default.value == pytest.approx(fine.value, abs=3 * noise + 0.001 * fine.value)


@pytest.mark.parametrize(("jump_rate", "jump_mean"), [(0.05, 0.05), (0.002, 10)])
def test_free_protection_has_a_closed_form_whatever_the_jumps(jump_rate, jump_mean):
    name = flat_name(0.03, theta=0.001, initial=0.001, sigma=0.0, jump_rate=jump_rate, jump_mean=jump_mean)
    setting = replace(RISKY, wrong_way=apart(), reference=name, trades=(Cds(maturity=5, coupon=0, notional=1e4),))
    values = setting.closeout_weights() @ np.exp(-0.03 * setting.dates)
    found = run(setting, 131072).cva
    expected = 0.6 * -np.diff(np.exp(-0.5 * setting.dates)) @ (values[:-1] + values[1:]) / 2
    assert found.value == pytest.approx(expected, abs=3 * found.standard_error + 1e-4 * expected)


@pytest.mark.parametrize("frequency", [1, 4, 12])
def test_closeout_weights_value_the_trade_as_the_cds_legs_do(frequency):
    market, hazard = plain_market(discount=RATES, premium_frequency=frequency, default_timing="end"), Curve.flat(0.12)
    setting = replace(RISKY, market=market, trades=(replace(BUYER, maturity=1.3),))
    protection, annuity = unit_legs(market, hazard, 1.3)
    value = setting.closeout_weights()[0] @ hazard.factor(setting.dates)
    assert value == pytest.approx(1e4 * (0.6 * protection - 0.06 * annuity), abs=1e-9)


def test_dated_closeout_weights_give_the_standard_models_clean_value():
    market, hazard, maturity = standard_market(discount=Curve.flat(0.04), today=20222), Curve.flat(0.02), 1863 / 365
    setting = replace(RISKY, market=market, trades=(Cds(maturity=maturity, coupon=0.01, notional=1e4),))
    protection, annuity = unit_legs(market, hazard, maturity)
    clean = 1e4 * (0.6 * protection - 0.01 * annuity) * market.discount.factor(market.settlement)
    # Defaults are moved to the middle of their periods, which costs a hundredth of a basis point.
    assert setting.closeout_weights()[0] @ hazard.factor(setting.dates) == pytest.approx(clean, abs=0.02)


def test_the_independent_figure_is_the_cva_without_links():
    result = run(paper_setting("copula_brownian_5y"))
    paper.assert_matches(*result.cva_independent, reference("wrong_way_cva")["cva_no_wwr_5y"]["expected"])
    assert result.wrong_way_ratio.value == pytest.approx(result.cva.value / result.cva_independent.value)


@pytest.mark.thorough
def test_the_interval_covers_the_converged_value_in_nineteen_runs_of_twenty():
    setting = replace(
        paper_setting("copula_jumps_5y"), trades=(Cds(maturity=2, coupon=0.01, notional=1e4),), revaluations_per_year=12
    )
    converged, runs = run(setting, 2**20, seed=1000), [run(setting, 2048, seed) for seed in range(200)]
    for figure in ("cva", "wrong_way_ratio"):
        values, errors = np.array([getattr(each, figure) for each in runs]).T
        covered = np.mean(np.abs(values - getattr(converged, figure).value) < student.ppf(0.975, 31) * errors)
        assert covered == pytest.approx(0.95, abs=0.04)  # The share among 200 runs has a deviation of 0.015.


@pytest.mark.parametrize(("kappa", "sigma"), [(0.5, 0.14), (0.3, 0.35), (10, 0.45)], ids=["feller", "broken", "fast"])
@pytest.mark.thorough
def test_the_default_steps_leave_a_small_bias(kappa, sigma):
    name = flat_name(0.03, kappa=kappa, theta=0.02, sigma=sigma, initial=0.02)
    trades, wrong_way = (Cds(maturity=1, coupon=0.015, notional=1e4),), apart(brownian_correlation=0.8)
    setting = replace(RISKY, counterparty=name, reference=name, trades=trades, wrong_way=wrong_way)
    setting = replace(setting, revaluations_per_year=None)
    default, fine = (run(setting, 2**17, steps_per_year=steps).cva for steps in (None, 600))
    assert default.value == pytest.approx(fine.value, rel=0.003)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("tau", "tolerance", "size"), [(0.2, 1e-4, 1e-6), (0.7, 1e-3, 1e-6), (0.9, 1e-3, 0)])
def test_without_diffusion_to_smooth_it_the_copula_is_still_resolved(family, tau, tolerance, size):
    """A process of any `size` at all is valued by the exponentials."""
    tau = min(tau, 0.8) if family == "clayton" else tau  # Its limit.
    counterparty, name = (flat_name(hazard, theta=size, initial=size, sigma=size) for hazard in (0.02, 0.03))
    trades = (Cds(maturity=5, coupon=0.018, notional=1e4),)
    setting = replace(RISKY, counterparty=counterparty, reference=name, trades=trades, wrong_way=joined(family, tau))
    alive, (places, weights) = np.exp(-0.02 * setting.dates), panel_rule(np.linspace(0, 1, 41), 4)
    expected = 0.0
    for month, rows in enumerate(pairwise(setting.closeout_weights())):
        default = alive[month] - alive[month + 1]
        survival = setting.copula.survival(0.03 * setting.dates[:, None], -np.log(alive[month + 1] + places * default))
        expected += 0.6 * default * np.maximum(rows @ survival, 0).mean(axis=0) @ weights
    assert run(setting, 4096).cva.value == pytest.approx(expected, rel=tolerance)
