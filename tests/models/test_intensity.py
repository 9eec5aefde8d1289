import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing.intensity.calibration import IntensitySearch
from pricing.intensity.paths import Jumps, simulate
from pricing.intensity.process import JumpCir, shift_probes
from pricing.market.curves import Curve
from tests.data import calculate, changed, each_case, example
from tests.models import paper


@each_case("wrong_way_cva", "bootstrap")
def test_the_papers_curves(inputs, expected):
    assert paper.credit(inputs, inputs["rate"]).hazard.rates == pytest.approx(expected["hazards"], abs=1e-9)


@each_case("wrong_way_cva", "survival")
def test_survival_and_shift(inputs, expected):
    name, times = paper.name(inputs, inputs["rate"]), np.array(inputs["times"])
    assert np.exp(-name.intensity.cumulative_hazard(times)) == pytest.approx(expected["unshifted_survival"], abs=1e-9)
    assert name.integrated_shift(times) == pytest.approx(expected["integrated_shift"], abs=1e-9)


@each_case("wrong_way_cva", "transform")
def test_characteristic_function(inputs, expected):
    constant, slope = paper.process(inputs["process"]).transform(-1j * np.array(inputs["u"]), inputs["tau"])
    found = np.exp(constant - slope * inputs["y"])
    assert found == pytest.approx(np.array(expected["cf_real"]) + 1j * np.array(expected["cf_imag"]), abs=1e-9)


def test_forward_hazard_is_the_slope_of_the_cumulative():
    process = JumpCir(kappa=0.3, theta=0.02, sigma=0.4, initial=0.05, jump_rate=0.5, jump_mean=0.2)
    times = np.array([0.1, 1, 10])
    slope = (process.cumulative_hazard(times + 1e-5) - process.cumulative_hazard(times - 1e-5)) / 2e-5
    assert process.forward_hazard(times) == pytest.approx(slope, abs=1e-9)


@each_case("wrong_way_cva", "calibration")
def test_calibration_finds_the_reference_optimum(inputs, expected):
    fixed = {"jump_rate": inputs["eta"], "jump_mean": inputs["nu"]}
    hazard = paper.credit(inputs, inputs["rate"]).hazard
    search = IntensitySearch(hazard=hazard, fixed=fixed, feller_ratio=inputs["min_feller_ratio"])
    process = search.run()
    shift = process.integrated_shift(hazard, search.times)
    assert np.sum(shift**2) <= 1.001 * expected["objective"]
    assert np.diff(shift, prepend=0).min() >= -1e-8
    for name in ("kappa", "theta", "sigma"):
        assert getattr(process, name) == pytest.approx(expected[name], rel=0.02)
        assert getattr(process, name) == pytest.approx(expected["published"][name], abs=0.002)


@given(hazards=st.lists(st.floats(1e-4, 0.5), min_size=1, max_size=8))
@pytest.mark.thorough
def test_any_curve_fits_with_a_shift_that_is_nowhere_negative(hazards):
    hazard = Curve.from_rates(times=np.arange(1, len(hazards) + 1), rates=hazards)
    process = IntensitySearch(hazard=hazard, shift_constraint="everywhere", horizon=15).run()
    times = np.linspace(1e-9, 15, 3001)
    # The constraint is held at 17 points a piece, and the process is smooth between them.
    assert (hazard.rate(times) - process.forward_hazard(times)).min() >= -2e-3 * min(hazards)
    assert process.cumulative_hazard(10) > 0.5 * 10 * min(hazards)


def test_between_nodes_a_fit_stays_under_the_curve():
    hazard = Curve.from_rates(times=[5, 7, 10, 20], rates=[0.05, 0.03, 0.025, 0.02])
    assert IntensitySearch(hazard=hazard).run().integrated_shift(hazard, np.linspace(0, 20, 401)).min() > -1e-4


def test_fixed_parameters_are_kept_and_the_rest_fit_under_the_curve():
    request = changed(example("cds/calibrate"), model="jump_cir", fixed={"kappa": 0.7, "sigma": 0.3, "jump_mean": 0.01})
    result = calculate("cds/calibrate", request)
    assert request["fixed"].items() <= result["intensity"].items()
    curve = calculate("cds/curves", example("cds/curves"))["nodes"]
    for node, market in zip(result["nodes"], curve, strict=True):
        assert market["survival"] < node["unshifted_survival"]
        assert node["residual_bp"] < 0
    # The best fit touches the curve.
    hazard = Curve.from_rates(times=[n["years"] for n in curve], rates=[n["hazard_rate"] for n in curve])
    process, times = JumpCir(**result["intensity"]), shift_probes(hazard, 10)
    assert (hazard.rate(times) - process.forward_hazard(times)).min() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("sigma", [0.0, 0.15, 0.6], ids=["deterministic", "feller", "broken-feller"])
def test_paths_reproduce_the_closed_form_survival(sigma):
    process = JumpCir(kappa=0.5, theta=0.04, sigma=sigma, initial=0.01, jump_rate=0.4, jump_mean=0.1)
    random, paths = np.random.default_rng(0), 100_000
    count = random.poisson(0.4 * 3 * paths)
    jumps = Jumps(
        np.sort(random.uniform(0, 3, count)), random.integers(paths, size=count), random.exponential(0.1, count)
    )
    normals = random.standard_normal((36, paths))
    survival = np.exp(-simulate(process=process, dates=np.arange(4.0), normals=normals, jumps=jumps).integral[1:])
    errors = survival.mean(axis=1) - np.exp(-process.cumulative_hazard([1, 2, 3]))
    assert (np.abs(errors) < 3.5 * survival.std(axis=1) / paths**0.5).all()


def test_a_curve_that_leaves_the_process_no_room_earns_a_warning():
    rates = [{"maturity": years, "rate": rate} for years, rate in ((1, 0.03), (2, 0.001), (5, 0.03))]
    result = calculate(
        "cds/calibrate", changed(example("cds/calibrate"), credit={"recovery": 0.4, "hazard_rates": rates})
    )
    assert any("random part carries only" in warning for warning in result["warnings"])


def test_the_largest_fixed_parameters_still_give_an_intensity():
    credit, fixed = {"recovery": 0.4, "hazard_rate": 1000}, {"kappa": 100, "theta": 1e5}
    request = {"discount": {"rate": 0.03}, "credit": credit, "model": "cir", "fixed": fixed, "feller_ratio": 0.1}
    assert calculate("cds/calibrate", request)["feller_ratio"] == pytest.approx(0.1)


def test_a_level_is_not_negative_where_the_squared_normal_vanishes():
    process, step = JumpCir(kappa=0.5, theta=0.04, sigma=0.3, initial=0.03), 0.25
    left = np.exp(-0.5 * step)
    mean, variance = 0.04 - 0.01 * left, 0.3**2 / 0.5 * (1 - left) * (0.03 * left + 0.04 * (1 - left) / 2)
    # Andersen's a (b + z)², with z within rounding of -b.
    twice = 2 * mean**2 / variance
    b = np.sqrt(twice - 1 + np.sqrt(twice * (twice - 1)))
    normals = np.append(-b + np.linspace(-1e-8, 1e-8, 200), [-1.0, 0.0, 2.0])
    none = Jumps(np.empty(0), np.empty(0, np.int64), np.empty(0))
    level = simulate(process=process, dates=np.array([0, step]), normals=normals[None], jumps=none).level[1]
    assert level.min() >= 0
    assert level == pytest.approx(mean / (1 + b**2) * (b + normals) ** 2, abs=1e-15)
