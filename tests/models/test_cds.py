from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from pricing.cds.bootstrap import bootstrap, par_spreads
from pricing.cds.legs import legs
from pricing.cds.schedule import Conventions
from pricing.errors import InvalidInput
from pricing.market.curves import Credit, Curve
from tests.data import calculate, changed, each_case, example


def curve_request(inputs):
    if "quotes" in inputs:
        credit = {"quotes": [{"maturity": q["years"], "spread_bp": q["par_spread_bp"]} for q in inputs["quotes"]]}
    else:
        credit = {"hazard_rate": inputs["hazard"]["rates"][0]}
    return {
        "discount": {"rate": inputs["discount"]["flat_rate"]},
        "credit": credit | {"recovery": inputs["recovery"]},
        "premium_frequency": inputs["frequency"],
        "default_timing": inputs.get("default_timing", "exact"),
        "accrual_on_default": inputs.get("accrual_on_default", True),
    }


@each_case("cds", "ideal_(?!continuous)")
def test_curves_match_the_reference(inputs, expected):
    nodes = calculate("cds/curves", curve_request(inputs))["nodes"]
    assert [node["hazard_rate"] for node in nodes] == pytest.approx(expected["hazard_rates"], abs=1e-8)
    assert [node["survival"] for node in nodes] == pytest.approx(expected["survival"], abs=1e-10)


@each_case("cds", "ideal")
def test_prices_and_risk_match_the_reference_to_the_cent(inputs, expected):
    trade = {"maturity": inputs["trade"]["years"], "coupon_bp": 100, "notional": inputs["trade"]["notional"]}
    result = calculate("cds/price", curve_request(inputs) | {"trade": trade, "risk": True})
    assert result["pv"] == pytest.approx(expected["principal"], abs=0.01)
    assert result["protection_leg"] == pytest.approx(expected["protection_leg"], abs=0.01)
    assert result["par_spread_bp"] == pytest.approx(expected["par_spread_bp"], abs=1e-6)
    assert result["risky_annuity"] == pytest.approx(expected["risky_annuity"], abs=1e-9)
    for measure in {"cs01", "ir01", "recovery01", "jump_to_default"} & set(expected):
        assert result["risk"][measure] == pytest.approx(expected[measure], abs=0.01)
    if "cs01_buckets" in expected:
        buckets = [bucket["cs01"] for bucket in result["risk"]["cs01_by_maturity"]]
        assert buckets == pytest.approx(expected["cs01_buckets"], abs=0.01)


def test_legs_match_quadrature_on_stepped_curves_with_negative_rates():
    # On (0.4, 0.7] the hazard cancels the rate, which is the 0/0 of the closed form.
    discount = Curve.from_rates(times=[0.4, 1.3, 2], rates=[0.03, -0.02, 0.05])
    hazard = Curve.from_rates(times=[0.7, 1.9, 2.2], rates=[0.02, 1.5, 0.1])
    edges, kinks = [0, 0.1, 0.6, 1.1, 1.6, 2.1, 2.6], [0.4, 0.7, 1.3, 1.9]

    def paid(weight, start, end):
        def density(t):
            return weight(t) * discount.factor(t) * hazard.factor(t) * hazard.rate(t)

        return quad(density, start, end, points=[k for k in kinks if start < k < end] or None)[0]

    annuity = sum(
        (b - a) * discount.factor(b) * hazard.factor(b) + paid(lambda t, a=a: t - a, a, b) for a, b in pairwise(edges)
    )
    found = legs(schedule=Conventions(premium_frequency=2).schedule(2.6), discount=discount, hazard=hazard)
    assert found == pytest.approx((paid(lambda t: 1, 0, 2.6), annuity), abs=1e-12)


@given(
    hazards=st.lists(st.just(0.0) | st.floats(1e-5, 2.0), min_size=1, max_size=6),
    rate=st.floats(-0.05, 0.2),
    frequency=st.sampled_from([1, 2, 4, 12]),
    timing=st.sampled_from(["exact", "midpoint", "end"]),
)
def test_a_curve_is_recovered_from_its_own_par_spreads(hazards, rate, frequency, timing):
    times = 0.9 * np.arange(1, len(hazards) + 1)
    market = {
        "discount": Curve.flat(rate),
        "conventions": Conventions(premium_frequency=frequency, default_timing=timing),
    }
    spreads = par_spreads(credit=Credit(Curve.from_rates(times=times, rates=hazards), 0.3), maturities=times, **market)
    found = bootstrap(maturities=times, spreads=spreads, recovery=0.3, **market)
    assert found.hazard.rates == pytest.approx(hazards, abs=1e-8)


@pytest.mark.parametrize(("second", "code"), [(0.001, "negative_hazard"), (5.0, "quote_too_high")])
def test_the_bound_in_a_refusal_works_and_is_tight(second, code):
    def fit(spread):
        market = {"discount": Curve.flat(0.03), "conventions": Conventions()}
        return bootstrap(maturities=[1, 3], spreads=[0.05, spread], recovery=0.4, **market)

    with pytest.raises(InvalidInput) as refusal:
        fit(second)
    assert (refusal.value.code, refusal.value.path) == (code, ("spreads", 1))
    bound = float(refusal.value.detail.split()[-2]) / 1e4
    fit(bound)
    with pytest.raises(InvalidInput):
        fit(bound + np.sign(second - bound) * 1e-7)


def test_a_flat_curve_stays_flat_after_everyone_has_defaulted():
    quotes = [{"maturity": years, "spread_bp": 30_000} for years in (1, 10, 20, 30)]
    nodes = calculate("cds/curves", changed(example("cds/curves"), credit__quotes=quotes))["nodes"]
    assert [node["hazard_rate"] for node in nodes] == pytest.approx([nodes[0]["hazard_rate"]] * 4)


def test_quotes_in_any_order_and_spelling_give_the_same_curve():
    quotes = [("120m", 120), (3, 60), ("5y", 92), ("0Y12M", 32)]
    shuffled = changed(example("cds/curves"), credit__quotes=[{"maturity": m, "spread_bp": s} for m, s in quotes])
    found, expected = (calculate("cds/curves", request)["nodes"] for request in (shuffled, example("cds/curves")))
    assert [node["hazard_rate"] for node in found] == [node["hazard_rate"] for node in expected]


def test_the_three_forms_of_a_discount_curve_agree():
    zeros = {1: 0.01, 4: 0.025, 7: 0.02}
    factors = [{"maturity": t, "factor": float(np.exp(-r * t))} for t, r in ({0: 0} | zeros).items()]
    forms = [{"zero_rates": [{"maturity": t, "rate": r} for t, r in zeros.items()]}, {"discount_factors": factors}]
    forms += [{"zero_rates": [{"maturity": 2, "rate": 0.03}]}, {"rate": 0.03}]
    values = [calculate("cds/price", example("cds/price") | {"discount": form})["pv"] for form in forms]
    assert values[0] == pytest.approx(values[1], abs=1e-6)
    assert values[2] == pytest.approx(values[3], abs=1e-6)
    assert abs(values[0] - values[2]) > 100


def test_a_returned_curve_prices_like_its_quotes_and_a_seller_has_the_other_sign():
    request = example("cds/price")
    credit = calculate("cds/curves", example("cds/curves"))["credit"]
    bought, sold = (
        calculate("cds/price", request),
        calculate("cds/price", changed(request, credit=credit, trade__side="sell")),
    )
    assert sold["upfront"] == pytest.approx(bought["upfront"], abs=1e-15)
    assert (sold["pv"], sold["risk"]["cs01"]) == pytest.approx((-bought["pv"], -bought["risk"]["cs01"]))


def test_a_failed_bump_leaves_the_price_and_says_which_measure_is_missing():
    credit = {"recovery": 0.4, "hazard_rates": [{"maturity": 1, "rate": 0.05}, {"maturity": 5, "rate": 0}]}
    result = calculate("cds/price", example("cds/price") | {"credit": credit})
    assert result["risk"]["cs01_by_maturity"][0]["cs01"] is None
    assert any("cs01 at 1 years is missing" in warning for warning in result["warnings"])
