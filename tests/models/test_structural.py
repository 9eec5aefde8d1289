"""One firm: its default probability, and calibration."""

import math
import re

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import gammaincc
from scipy.stats import poisson

from baselines.structural import stepped_paths
from pricing.structural.firm import Firm
from tests.data import calculate, changed, each_case, example, reference
from tests.models.structural_cases import BASE, JUMPY, firm_of, nodes, probabilities, refused, warned


def calibrate(request):
    return calculate("structural/calibrate", request)


def barrier_request(firm, maturity, probability, model="black_cox"):
    firm = {name: value for name, value in firm.items() if name != "barrier"}
    return {"model": model, "firm": firm, "maturity": maturity, "default_probability": probability}


def equity_request(value, volatility, debt, rate, maturity, barrier=None):
    equity = {"value": value, "volatility": volatility, "debt": debt, "barrier": barrier}
    model = "black_cox" if barrier else "merton"
    return {"model": model, "maturity": maturity, "discount": {"rate": rate}, "equity": equity}


def bounds_in(detail):
    return [float(bound) for bound in re.findall(r"(?:at least|at most|raise it to) ([\d.e+-]*\d)", detail)]


@each_case("structural", "pd_curve/(?!paper)")
def test_default_probabilities(inputs, expected):
    firm = firm_of(inputs["firm"])
    tolerance = {"abs": 1e-9} if "jump_rate" in firm else {"rel": 1e-9, "abs": 0}
    assert probabilities(firm, inputs["times"]) == pytest.approx(expected["pd"], **tolerance)


def test_the_notes_case_for_jumps():
    """Matched at a year, a diffusion has almost no risk in three months. Jumps bring it nearer a flat hazard's."""
    plain, jumpy = (
        calculate("structural/default-probability", example("structural/default-probability", name))["nodes"]
        for name in ("basic", "paper-jumps")
    )
    cases, year = reference("structural"), plain[3]
    assert round(year["default_probability"], 4) == cases["pd_curve/paper_one_year_pd"]["expected"]["pd"][0]
    assert jumpy[3]["default_probability"] == pytest.approx(year["default_probability"], rel=1e-7)
    hazard = year["flat_hazard_rate"]
    assert hazard == pytest.approx(cases["hazard_match/paper_hazard_models"]["expected"]["flat"], rel=1e-9)
    quarter = [plain[1]["default_probability"], jumpy[1]["default_probability"], -math.expm1(-hazard / 4)]
    assert quarter == pytest.approx([0.00017, 0.0037, 0.0087], rel=0.03)


@pytest.mark.parametrize(
    ("model", "firm"),
    [
        ("merton", BASE),
        ("black_cox", BASE),
        ("black_cox", JUMPY),
        ("black_cox", JUMPY | {"volatility": 0, "drift": -0.3}),
    ],
)
def test_formulas_against_plain_simulation(model, firm):
    paths, random = 40_000, np.random.default_rng(0)
    times, ends = stepped_paths(
        firms=[Firm(**firm)], loadings=np.zeros(1), years=2, steps=200, paths=paths, random=random
    )
    maturities, hits = ([2], [ends <= 0]) if model == "merton" else ([0.5, 1, 2], [times <= t for t in (0.5, 1, 2)])
    for exact, hit in zip(probabilities(firm, maturities, model), hits, strict=True):
        assert abs(hit.mean() - exact) <= 4 * math.sqrt(exact * (1 - exact) / paths)


def test_jumps_alone_with_a_falling_trend_are_a_sum_of_gamma_tails():
    """The assets only fall, so only their end matters. The probability leaps to 1 after about 2.1 years."""
    firm = JUMPY | {"volatility": 0, "drift": -0.37}
    model, jumps = Firm(**firm), np.arange(1, 80)
    certain = -model.distance / model.trend
    times = [0.01, 1, 0.9 * certain, 0.998 * certain]
    room = [(model.distance + model.trend * t) / model.jump_mean for t in times]
    exact = [poisson.pmf(jumps, model.jump_rate * t) @ gammaincc(jumps, x) for t, x in zip(times, room, strict=True)]
    assert probabilities(firm, [*times, 1.002 * certain, 50]) == pytest.approx([*exact, 1, 1], abs=1e-8)
    request = {"model": "black_cox", "firm": firm, "maturities": [certain * (1 - 2e-5)]}
    code, pointer, detail = refused("default-probability", request)
    assert (code, pointer) == ("volatility_too_low", "/firm/volatility")
    assert 0.8 < probabilities(firm | {"volatility": bounds_in(detail)[0]}, request["maturities"])[0] < 1


@pytest.mark.parametrize("barrier", [90, 30, 1e-3])
def test_jumps_alone_with_a_rising_trend_give_lundbergs_ruin_probability(barrier):
    firm = JUMPY | {"volatility": 0, "drift": 0.5, "barrier": barrier}
    model = Firm(**firm)
    load = model.jump_rate * model.jump_mean / model.trend
    ruin = load * math.exp(-(1 - load) * model.distance / model.jump_mean)
    assert probabilities(firm, [100]) == pytest.approx([ruin], rel=1e-7, abs=0)


@pytest.mark.parametrize(
    "firm", [BASE, BASE | {"barrier": 5}, BASE | {"barrier": 50, "drift": -0.15, "volatility": 0.01}]
)
@pytest.mark.parametrize("jumps", [{"jump_rate": 1, "jump_mean": 1e-9}, {"jump_rate": 1e-12, "jump_mean": 1e-4}])
def test_vanishing_jumps_leave_the_diffusion_even_where_it_is_tiny_or_steep(firm, jumps):
    times = [1, 4, 4.6, 5, 30]
    assert probabilities(firm | jumps, times) == pytest.approx(probabilities(firm, times), rel=1e-6, abs=1e-200)


def test_a_rare_jump_is_the_only_way_down_for_a_calm_firm():
    firm = BASE | {"drift": 0, "volatility": 1e-12, "jump_rate": 1e-11, "jump_mean": 0.1}
    assert probabilities(firm, [2]) == pytest.approx([2e-11 * 0.7**10], rel=1e-7, abs=0)


@pytest.mark.parametrize("model", ["merton", "black_cox"])
@pytest.mark.parametrize("volatility", [0, 1e-300, 1e-12])
def test_without_volatility_the_drift_decides(model, volatility):
    falling = BASE | {"drift": -0.1, "volatility": volatility}
    assert probabilities(falling, [3.56, 3.57], model) == [0, 1]
    assert probabilities(falling | {"drift": 0}, [100], model) == [0]


@pytest.mark.parametrize(
    "firm", [BASE | {"barrier": 100}, JUMPY | {"barrier": 120}, BASE | {"barrier": 100, "volatility": 0}]
)
def test_a_firm_at_its_barrier_is_in_default(firm):
    result = calculate("structural/default-probability", {"model": "black_cox", "firm": firm, "maturities": [1]})
    assert (result["nodes"][0]["default_probability"], result["nodes"][0]["flat_hazard_rate"]) == (1, None)
    assert result["warnings"][0].startswith("/firm/barrier")


def test_mertons_firm_can_recover_before_maturity():
    [node] = nodes(BASE | {"barrier": 100, "drift": 0.02}, [1], "merton")
    assert (node["default_probability"], node["distance_to_default"]) == pytest.approx((0.5, 0))


def test_the_drift_makes_up_for_the_mean_and_the_variance_of_the_jumps():
    result = calculate("structural/default-probability", {"model": "black_cox", "firm": JUMPY, "maturities": [1]})
    assert result["log_drift"] == pytest.approx(0.02 - 0.15**2 / 2 + 0.8 * 0.2 * (1 - 0.2))
    # An exponential fall of mean 0.2 leaves 1/1.2 of the assets, on average.
    growth = result["log_drift"] + 0.15**2 / 2 + 0.8 * (1 / 1.2 - 1)
    assert growth == pytest.approx(0.02 - Firm(**JUMPY).drift_shortfall)


def test_dates_count_days():
    request = {"valuation_date": "2025-01-01", "model": "black_cox", "firm": BASE, "maturities": ["2026-01-01", "1Y"]}
    first, second = calculate("structural/default-probability", request)["nodes"]
    assert first == second == nodes(BASE, [1])[0] | {"maturity": "2026-01-01"}


@each_case("structural", "barrier/|merton_threshold/")
def test_barriers(inputs, expected):
    model = "merton" if "K" in inputs["firm"] else "black_cox"
    result = calibrate(barrier_request(firm_of(inputs["firm"]), inputs["T"], inputs["pd"], model))
    assert result["firm"]["barrier"] == pytest.approx(expected["K"], rel=1e-9)


@pytest.mark.parametrize(("model", "firm"), [("merton", BASE), ("black_cox", BASE), ("black_cox", JUMPY)])
@pytest.mark.parametrize("target", [1e-30, 1e-6, 0.3, 0.999999])
def test_a_fitted_firm_gives_its_probability_back(model, firm, target):
    fitted = calibrate(barrier_request(firm, 2, target, model))["firm"]
    assert probabilities(fitted, [2], model) == pytest.approx([target], rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("firm", "target", "code", "field"),
    [
        (BASE | {"volatility": 0}, 0.1, "volatility_too_low", "firm/volatility"),
        (BASE | {"volatility": 1e-13, "drift": -0.2}, 0.1, "volatility_too_low", "firm/volatility"),
        (JUMPY | {"volatility": 0}, 0.9, "unreachable_probability", "default_probability"),
        (JUMPY | {"volatility": 0, "drift": -0.3}, 0.9, "unreachable_probability", "default_probability"),
        (JUMPY | {"jump_mean": 2}, 1e-9, "unreachable_probability", "default_probability"),
    ],
)
def test_an_impossible_barrier_names_a_change_that_works(firm, target, code, field):
    request = barrier_request(firm, 1, target)
    *found, detail = refused("calibrate", request)
    assert found == [code, f"/{field}"]
    request = changed(request, **{field.replace("/", "__"): bounds_in(detail)[0]})
    assert calibrate(request)["default_probability"] == pytest.approx(request["default_probability"], rel=1e-6)


@each_case("structural", "implied_assets/")
def test_implied_assets(inputs, expected):
    request = equity_request(*(inputs[name] for name in ("E", "sigma_E", "F", "r", "T")), inputs["K"] or None)
    result, [solution] = calibrate(request), expected["solutions"]
    found = {
        "A0": result["firm"]["assets"],
        "sigma": result["firm"]["volatility"],
        "risk_neutral_pd": result["debt"]["risk_neutral_default_probability"],
        "debt_spread": result["debt"]["spread_bp"] / 1e4,
    }
    assert {name: found[name] for name in solution} == pytest.approx(solution, rel=1e-8)
    assert result["other_solutions"] == []


def quantlib_equity(assets, volatility, debt, barrier, rate, years):
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days))
    payoff, expiry = ql.PlainVanillaPayoff(ql.Option.Call, debt), ql.EuropeanExercise(today + 365 * years)
    option = ql.BarrierOption(ql.Barrier.DownOut, barrier, 0, payoff, expiry)
    process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(assets)), curve, surface)
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


@pytest.mark.parametrize(
    ("value", "volatility", "barrier", "rate", "count"),
    [(5, 5, 90, 0.05, 2), (30, 0.7, 100, 0.02, 1), (20, 0.6, 80, -0.01, 1)],
)
def test_every_solution_reprices_in_quantlib(value, volatility, barrier, rate, count):
    result = calibrate(equity_request(value, volatility, 100, rate, 5, barrier))
    solutions = [result, *result["other_solutions"]]
    assert len(solutions) == count
    for solution in solutions:
        assets, sigma = solution["firm"]["assets"], solution["firm"]["volatility"]
        down, middle, up = (quantlib_equity(assets * (1 + h), sigma, 100, barrier, rate, 5) for h in (-1e-6, 0, 1e-6))
        assert (middle, sigma * (up - down) / 2e-6 / middle) == pytest.approx((value, volatility), rel=1e-6)
        assert solution["debt"]["value"] == pytest.approx(assets - value, rel=1e-10)


def test_equity_and_debt_against_plain_simulation():
    result, paths = calibrate(equity_request(40, 0.5, 80, 0.03, 5, 60)), 200_000
    firms, random = [Firm(**result["firm"])], np.random.default_rng(0)
    times, ends = stepped_paths(firms=firms, loadings=np.zeros(1), years=5, steps=4, paths=paths, random=random)
    payoffs = math.exp(-0.15) * np.maximum(60 * np.exp(ends) - 80, 0) * np.isinf(times)
    for samples, exact in ((payoffs, 40), (payoffs == 0, result["debt"]["risk_neutral_default_probability"])):
        assert abs(samples.mean() - exact) <= 4 * samples.std() / math.sqrt(paths)


@pytest.mark.parametrize("volatility", [0, 0.9])
def test_equity_that_is_too_calm_names_two_changes_that_work(volatility):
    request = equity_request(5, volatility, 100, 0.05, 5, 90)
    code, pointer, detail = refused("calibrate", request)
    assert (code, pointer) == ("unreachable_volatility", "/equity/volatility")
    least, highest = bounds_in(detail)
    assert len(calibrate(changed(request, equity__volatility=least))["other_solutions"]) == 1
    assert refused("calibrate", changed(request, equity__volatility=0.9999 * least))[0] == code
    assert calibrate(changed(request, equity__barrier=highest))["firm"]["assets"] > highest


@pytest.mark.parametrize("barrier", [None, 60])
@pytest.mark.parametrize("volatility", [0, 1e-9, 1e-4])
def test_calm_equity_means_safe_debt(barrier, volatility):
    result, assets = calibrate(equity_request(40, volatility, 80, 0.03, 5, barrier)), 40 + 80 * math.exp(-0.15)
    assert result["firm"]["assets"] == pytest.approx(assets, rel=1e-12)
    assert result["firm"]["volatility"] == pytest.approx(volatility * 40 / assets, rel=1e-9, abs=0)
    assert (result["default_probability"], result["debt"]["spread_bp"]) == (0, 0)


def test_the_asset_drift_moves_the_distance_to_default_and_not_the_fit():
    neutral = calibrate(example("structural/calibrate"))
    real = calibrate(changed(example("structural/calibrate"), equity__asset_drift=0.15))
    assert real["firm"] == neutral["firm"] | {"drift": 0.15}
    assert real["debt"] == neutral["debt"]
    gain = real["distance_to_default"] - neutral["distance_to_default"]
    assert gain == pytest.approx(0.1 / real["firm"]["volatility"])
    assert warned(calibrate(changed(example("structural/calibrate"), equity__asset_drift=2))) == [
        "/equity/asset_drift:"
    ]


@pytest.mark.parametrize(
    ("operation", "changes", "code", "pointer"),
    [
        ("default-probability", {"firm": JUMPY, "model": "merton"}, "invalid_value", "/firm/jump_rate"),
        ("default-probability", {"firm__jump_rate": 0.2}, "invalid_value", "/firm"),
        ("default-probability", {"firm__volatility": 20}, "invalid_value", "/firm/volatility"),
        ("default-probability", {"maturities": [1, "2030-01-01"]}, "missing_field", "/maturities/1"),
        ("default-probability", {"valuation_date": "1800-01-01"}, "invalid_value", "/valuation_date"),
        ("calibrate", {"discount": ...}, "missing_field", "/discount"),
        ("calibrate", {"equity": ...}, "missing_field", "/firm"),
        ("calibrate", {"default_probability": 0.1}, "invalid_value", "/default_probability"),
        ("calibrate", {"equity__barrier": 5}, "invalid_value", "/equity/barrier"),
        ("calibrate", {"equity__barrier": 11, "model": "black_cox"}, "invalid_value", "/equity/barrier"),
        ("calibrate", {"equity__value": 1e-9}, "invalid_value", "/equity/value"),
        ("portfolio", {"pairs": [{"first": 0, "second": 2}]}, "unknown_name", "/pairs/0/second"),
        ("portfolio", {"pairs": [{"first": 1, "second": 1}]}, "invalid_value", "/pairs/0/second"),
        ("portfolio", {"names__0__count": 10_000}, "limit_exceeded", "/names"),
        ("portfolio", {"names__1__firm": JUMPY, "model": "merton"}, "invalid_value", "/names/1/firm/jump_rate"),
        ("spreads", {"maturities": [5, "5Y"]}, "duplicate_maturity", "/maturities/1"),
        ("spreads", {"correlation__loadings": [0.5], "firm__volatility": 0}, "volatility_too_low", "/firm/volatility"),
        ("spreads", {"correlation__loadings": [0.5], "firm__volatility": 0.002}, "invalid_value", "/firm/barrier"),
        ("spreads", {"correlation__loadings": [0.5], "firm__barrier": 100}, "invalid_value", "/firm/barrier"),
    ],
)
def test_refusals_name_their_field(operation, changes, code, pointer):
    assert refused(operation, changed(example(f"structural/{operation}"), **changes))[:2] == (code, pointer)
