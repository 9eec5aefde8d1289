"""E min(L, K): the lattice methods and the quadrature of the factors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, quad_vec
from scipy.special import ndtr, ndtri, stdtr
from scipy.stats import binom, t

from baselines.cdo import enumerated_capped
from pricing.cdo.dependence import DealCopula
from pricing.factors.adjoint import JUMP, SLOPE, add_sensitivities
from pricing.factors.copulas import ScenarioNeed
from pricing.factors.scenarios import FactorScenarios
from pricing.factors.tree import add_distributions
from tests.models.cdo_cases import STRIKES, capped_sum

small_pools = st.lists(st.tuples(st.integers(1, 6), st.floats(0, 0.995), st.floats(0, 1)), min_size=1, max_size=9)
STUDENT, DOUBLE = (
    DealCopula(family="student_t", degrees_of_freedom=3),
    DealCopula(family="double_t", degrees_of_freedom=3, residual_degrees_of_freedom=6),
)


@given(small_pools)
def test_every_method_matches_enumeration(names):
    sizes, loadings, probabilities = map(np.array, zip(*names, strict=True))
    amounts, copula = 0.6 * sizes / sizes.sum(), DealCopula().copula(loadings)
    assert capped_sum(amounts).exact
    tree, *others = (
        capped_sum(amounts, method=method).expected(copula, probabilities[None])[0]
        for method in ("tree", "backward_tree", "recursion", "fft")
    )
    # The factor's window leaves out about 1e-9 at each end.
    assert tree == pytest.approx(
        enumerated_capped(amounts=amounts, loadings=loadings, probabilities=probabilities, strikes=STRIKES), abs=1e-8
    )
    assert others == [pytest.approx(tree, abs=1e-11)] * 3


@pytest.mark.parametrize("method", ["tree", "backward_tree", "recursion", "fft"])
def test_awkward_amounts_are_split_and_stay_close_to_enumeration(method):
    random = np.random.default_rng(0)
    pool = {"amounts": random.uniform(0.01, 0.12, 10), "loadings": random.uniform(0.2, 0.9, 10), "strikes": STRIKES}
    probabilities, capped = random.uniform(0.01, 0.3, 10), capped_sum(pool["amounts"], method=method)
    assert not capped.exact
    assert capped.expected(DealCopula().copula(pool["loadings"]), probabilities[None])[0] == pytest.approx(
        enumerated_capped(**pool, probabilities=probabilities), abs=2e-6
    )


@pytest.mark.parametrize("names", [1, 125, 1000])
@pytest.mark.parametrize("correlation", [0, 0.3, 0.9, 0.99, 0.9999])
def test_the_factor_quadrature_holds_at_any_size_and_correlation(names, correlation):
    counts, loading = np.arange(names + 1), correlation**0.5
    payoffs = np.minimum(counts[:, None] * 0.6 / names, STRIKES)

    def given_factor(y):
        p = np.clip(ndtr((ndtri(0.05) - loading * y) / (1 - correlation) ** 0.5), 1e-100, 1)
        return binom.pmf(counts, names, p) @ payoffs * np.exp(-y * y / 2) / (2 * np.pi) ** 0.5

    found = capped_sum(np.full(names, 0.6 / names)).expected(
        DealCopula().flat(correlation, names), np.full((1, names), 0.05)
    )
    assert found[0] == pytest.approx(quad_vec(given_factor, -9, 9, epsabs=1e-11, points=[-1.7, -1.6])[0], abs=1e-8)


@pytest.mark.parametrize(
    ("family", "factors", "cases", "sizes"),
    [
        (DealCopula(), 1, 150, [1, 3, 10, 50, 125, 1000]),
        (DealCopula(), 2, 12, [2, 40]),
        (STUDENT, 1, 12, [2, 40, 200]),
        (DOUBLE, 1, 12, [2, 40, 200]),
    ],
    ids=["gaussian", "two factors", "student_t", "double_t"],
)
@pytest.mark.thorough
def test_unequal_pools_do_not_move_on_a_much_finer_quadrature(family, factors, cases, sizes):
    random = np.random.default_rng(1)
    for _ in range(cases):
        count, largest = random.choice(sizes), random.choice([0, 0.1, 0.3, 0.6, 0.9, 0.99]) ** 0.5
        loadings = largest * random.choice([1, 1, random.uniform(), random.uniform()], count) ** random.integers(2)
        second = random.uniform(-0.8, 0.8, count) * np.sqrt(1 - loadings**2) if factors == 2 else None
        hazards = 10 ** random.uniform(-3.5, 0) * np.exp(random.choice([0, 0.5, 1.5]) * random.normal(size=(1, count)))
        amounts, strikes = random.integers(1, 4, count), np.array([0.002, 0.03, 0.07, 0.15, 0.35])
        default, fine = (
            capped_sum(0.6 * amounts / amounts.sum(), strikes, fineness=fineness).expected(
                family.copula(loadings, second), -np.expm1(-hazards)
            )
            for fineness in (1.0, 2.5)
        )
        assert default == pytest.approx(fine, abs=1e-8)


@pytest.mark.parametrize(
    "family",
    [
        DealCopula(),
        STUDENT,
        DealCopula(family="student_t", degrees_of_freedom=1),
        DealCopula(family="student_t", degrees_of_freedom=100),
        DOUBLE,
        DealCopula(family="double_t", degrees_of_freedom=2.1),
        DealCopula(family="double_t", degrees_of_freedom=100),
    ],
    ids=str,
)
def test_scenarios_give_back_each_names_default_probability(family):
    probabilities = np.array([[0, 1e-7, 1e-4, 0.02, 0.5, 0.97, 1], [0.3] * 7])
    copula, found = family.copula([0.5, 0.9, 0, 0.99, 0.3, 0.5, 0.5]), np.zeros((2, 7))
    for batch in copula.scenarios(probabilities, ScenarioNeed(np.ones(7))):
        np.add.at(found, batch.dates, np.einsum("gl,gnl->gn", batch.weights, batch.defaults))
    assert found == pytest.approx(probabilities, rel=1e-6, abs=1e-9)


def test_double_t_thresholds_match_adaptive_quadrature():
    loading, probabilities = 0.6, np.array([1e-6, 1e-3, 0.1, 0.8])
    factor_scale, residual_scale = loading * (1 / 3) ** 0.5, 0.8 * (2 / 3) ** 0.5
    for threshold, probability in zip(DOUBLE.copula([loading] * 4).quantile(probabilities), probabilities, strict=True):

        def integrand(u, c=threshold):
            return stdtr(6, (c - factor_scale * np.sinh(u)) / residual_scale) * t.pdf(np.sinh(u), 3) * np.cosh(u)

        found = quad(integrand, -14, 14, points=[0, np.arcsinh(threshold / factor_scale)], epsabs=0, limit=200)[0]
        assert found == pytest.approx(probability, rel=1e-6)


@pytest.mark.parametrize("family", [DealCopula(), STUDENT, DOUBLE], ids=str)
@pytest.mark.parametrize(
    "sizes",
    [[1] * 9, [1] * 5 + [3] * 4 + [14], [1.1, 2.345, 0.777, 3.1416, 2], [1] * 150 + [2] * 49],
    ids=["equal", "lumpy", "awkward", "large"],
)
def test_the_adjoint_matches_repricing_every_name(family, sizes):
    random = np.random.default_rng(2)
    capped, copula = (
        capped_sum(0.6 * np.array(sizes) / sum(sizes), cells=64),
        family.copula(random.choice([0.4, 0.8], len(sizes))),
    )
    probabilities = random.uniform(0.01, 0.9, (1, len(sizes)))
    value, figures = capped.sensitivities(copula, probabilities)
    assert value == pytest.approx(capped.expected(copula, probabilities), abs=1e-12)
    names = slice(None, None, 1 + len(sizes) // 15)
    own = np.eye(len(sizes))[names]
    up, down = (capped.expected(copula, probabilities + step * own) for step in (1e-3, -1e-3))
    # Central differences over 1e-3 are good to about its square, times a curvature of up to 1/probability.
    assert pytest.approx((up - down) / 2e-3, abs=2e-5) == figures[SLOPE, 0].T[names]
    assert (
        pytest.approx(capped.expected(copula, np.maximum(probabilities, own)) - value, abs=2e-8)
        == figures[JUMP, 0].T[names]
    )


@pytest.mark.parametrize("likeliest", [0.0, 0.05, 0.44, 0.53, 0.7, 1.0])
@pytest.mark.parametrize(
    "sizes",
    [np.resize([2, 3, 7], 41), np.random.default_rng(0).uniform(1, 5, 40), [1e-4, 30, *np.geomspace(0.1, 3, 30)]],
    ids=["whole", "split", "from under a cell to over the cap"],
)
def test_a_slope_is_what_a_sure_default_adds_whether_or_not_the_name_is_divided_out(sizes, likeliest):
    strikes, names = np.array([0.013, 0.1, 0.27]), len(sizes)
    lattice = capped_sum(np.array(sizes) / sum(sizes), strikes).lattice
    given = likeliest * np.outer(
        np.random.default_rng(1).permutation(np.linspace(0, 1, names)), np.geomspace(0.1, 1, 8)
    )
    weights, figures = np.full((2 * names, 8), 1 / 8), np.zeros((2, 1, 3, names))
    group = FactorScenarios(np.zeros(1, int), weights[:1], given[None], np.full((1, names, 8), 1 / 8))
    add_sensitivities(
        lattice=lattice, scenarios=[group], strikes=strikes, distributions=np.zeros((1, lattice.cells)), into=figures
    )
    own, laws = np.eye(names)[:, :, None], np.zeros((2 * names, lattice.cells))
    add_distributions(
        lattice[:], np.arange(2 * names), weights, np.vstack([given * (1 - own), np.maximum(given, own)]), laws
    )
    survives, defaults = np.split(laws @ np.maximum(strikes - lattice.unit * np.arange(lattice.cells)[:, None], 0), 2)
    # The backward pass leaves out tails whose cells hold under 1e-7 each.
    assert pytest.approx(survives - defaults, abs=2e-8) == figures[SLOPE, 0].T
