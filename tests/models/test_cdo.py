from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from baselines.cdo import enumerated_capped
from pricing.cdo.capped import CappedSum
from pricing.cdo.pool import Pool
from pricing.cdo.tranches import Strip, Tranche
from pricing.cds.market import plain_market
from pricing.market.curves import Credit, Curve
from tests.data import calculate, changed, each_case, example
from tests.models.test_cds import unit_legs

STRIKES = np.array([0, 0.03, 0.1, 0.27, 0.55, 1])


def assert_matches(tranches, expected):
    """The reference's tolerances."""
    columns = {name: [tranche[name] for tranche in tranches] for name in tranches[0]}
    assert columns["par_spread_bp"] == pytest.approx(expected["par_spread_bp"], abs=0.01, rel=1e-5)
    assert columns["risky_annuity"] == pytest.approx(expected["annuity"], abs=1e-5)
    for ours, theirs in (("protection_leg", "protection"), ("expected_loss", "expected_loss"), ("upfront", "value")):
        assert columns[ours] == pytest.approx(expected[theirs], abs=2e-6)
    if "printed_bp" in expected:
        assert columns["par_spread_bp"] == pytest.approx(expected["printed_bp"], abs=expected["printed_within_bp"])


@each_case("cdo")
def test_tranches_match_the_reference(inputs, expected):
    request = {name: inputs[name] for name in ("maturity", "legs", "accrual_factor")} | {
        "discount": {"rate": inputs["rate"]},
        "names": [{"notional": n, "credit": {"recovery": r, "hazard_rate": h}} for n, r, h in inputs["names"]],
        "copula": {"correlation": inputs["copula"]["correlation"]},
        "tranches": [
            {"attachment": a, "detachment": d, "coupon_bp": 1e4 * inputs["coupon"]} for a, d in inputs["tranches"]
        ],
    }
    assert_matches(calculate("cdo/tranches", request)["tranches"], expected)


@given(st.lists(st.tuples(st.integers(1, 6), st.floats(0, 0.995), st.floats(0, 1)), min_size=1, max_size=9))
def test_the_tree_matches_enumeration(names):
    sizes, loadings, probabilities = map(np.array, zip(*names, strict=True))
    pool = {"amounts": 0.6 * sizes / sizes.sum(), "loadings": loadings, "strikes": STRIKES}
    capped = CappedSum(**pool)
    assert capped.exact
    # The factor's window leaves out about 1e-9 at each end.
    assert capped.expected(probabilities[None])[0] == pytest.approx(
        enumerated_capped(**pool, probabilities=probabilities), abs=1e-8
    )


def test_awkward_amounts_are_split_and_stay_close_to_enumeration():
    random = np.random.default_rng(0)
    pool = {"amounts": random.uniform(0.01, 0.12, 10), "loadings": random.uniform(0.2, 0.9, 10), "strikes": STRIKES}
    probabilities, capped = random.uniform(0.01, 0.3, 10), CappedSum(**pool)
    assert not capped.exact
    assert capped.expected(probabilities[None])[0] == pytest.approx(
        enumerated_capped(**pool, probabilities=probabilities), abs=2e-6
    )


def test_a_coarsened_lattice_is_reported():
    result = calculate("cdo/tranches", changed(example("cdo/tranches"), names__0__notional=10.123457))
    assert "lattice" in result["warnings"][0]
    assert all(0 <= tranche["lattice_error_bp"] < 0.5 for tranche in result["tranches"])


@pytest.mark.parametrize("names", [1, 125, 1000])
@pytest.mark.parametrize("correlation", [0, 0.3, 0.9, 0.99, 0.9999])
def test_the_factor_quadrature_holds_at_any_size_and_correlation(names, correlation):
    counts, loading = np.arange(names + 1), correlation**0.5
    payoffs = np.minimum(counts[:, None] * 0.6 / names, STRIKES)

    def given_factor(y):
        p = np.clip(ndtr((ndtri(0.05) - loading * y) / (1 - correlation) ** 0.5), 1e-100, 1)
        return binom.pmf(counts, names, p) @ payoffs * np.exp(-y * y / 2) / (2 * np.pi) ** 0.5

    capped = CappedSum(amounts=np.full(names, 0.6 / names), loadings=np.full(names, loading), strikes=STRIKES)
    expected = quad_vec(given_factor, -9, 9, epsabs=1e-11, points=[-1.7, -1.6])[0]
    assert capped.expected(np.full((1, names), 0.05))[0] == pytest.approx(expected, abs=1e-8)


def test_correlation_one_is_the_limit_of_high_correlation():
    at_one, near_one = (
        calculate("cdo/tranches", changed(example("cdo/tranches"), copula__correlation=rho))["tranches"]
        for rho in (1, 0.9999)
    )
    assert [t["par_spread_bp"] for t in at_one] == pytest.approx([t["par_spread_bp"] for t in near_one], abs=0.01)


@pytest.mark.parametrize("timing", ["exact", "midpoint"])
@pytest.mark.parametrize("scale", [1, 30, 1000], ids=["calm", "distressed", "doomed"])
def test_tranches_over_the_whole_pool_add_up_to_its_single_name_swaps(timing, scale):
    discount = Curve.from_rates(times=[0.6, 2.1, 3], rates=[-0.01, 0.05, 0.02])
    hazards = [Curve.from_rates(times=[1.4, 3], rates=[0.01 * k * scale, 0.02 * scale]) for k in (1, 2, 5)]
    credits, shares = [Credit(h, r) for h, r in zip(hazards, (0.2, 0.4, 0.6), strict=True)], np.array([0.5, 0.3, 0.2])
    strip = Strip(
        pool=Pool(notionals=shares, credits=credits, loadings=[0.3, 0.6, 0.9]),
        tranches=[Tranche(a, d) for a, d in pairwise(STRIKES)],
        maturity=4.3,
        premium_frequency=2,
        discount=discount,
        legs=timing,
    )
    found = np.diff(STRIKES) @ np.array([(value.protection_leg, value.risky_annuity) for value in strip.price()])
    market = plain_market(discount=discount, premium_frequency=2, default_timing=timing)
    swaps = np.array([unit_legs(market, hazard, 4.3) for hazard in hazards])
    assert found == pytest.approx([shares * [0.8, 0.6, 0.4] @ swaps[:, 0], shares @ swaps[:, 1]], rel=1e-6)


def test_a_riskless_pool_loses_nothing():
    names = [{"notional": 1, "credit": {"recovery": 0.4, "hazard_rate": 0}}] * 10
    result = calculate("cdo/tranches", example("cdo/tranches") | {"names": names})
    assert [tranche["par_spread_bp"] for tranche in result["tranches"]] == [0, 0, 0]
