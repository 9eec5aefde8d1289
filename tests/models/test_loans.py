import numpy as np
import pytest

from baselines.loans import ode_moments, paper_moments, simulated_expected_loss
from pricing.collateral.loans import Book, losses
from pricing.market.curves import Curve
from tests.data import calculate, changed, each_case, example

SYMBOLS = {
    "balance": "D", "maturity": "T", "collateral": "A0", "recovery": "delta", "drift": "mu_A", "volatility": "sigma_A",
    "initial": "y0", "alpha": "alpha", "beta": "beta", "kappa": "kappa", "sigma": "sigma_y", "correlation": "rho",
}  # fmt: skip
STRESSED = {
    "balance": 100, "maturity": 3, "collateral": 140, "recovery": 0.7, "drift": 0.02, "volatility": 0.3,
    "initial": 0.05, "alpha": 0.3, "beta": 0.02, "kappa": 0.5, "sigma": 0.25, "correlation": -0.7,
}  # fmt: skip


def figures(loan, discount, floored, order):
    found = losses(book=Book(**loan), discount=discount, floor_at_zero=floored, order=order)
    return np.append(found.default_probability, found.moments)


@each_case("loans")
@pytest.mark.parametrize("kind", ["floored", "unfloored"])
def test_losses_match_the_reference(inputs, expected, kind):
    book = Book(**{name: inputs[symbol] for name, symbol in SYMBOLS.items()})
    found = losses(book=book, discount=Curve.flat(inputs["r"]), floor_at_zero=kind == "floored", order=3)
    unit = 1e-7 * expected["pd"]  # The reference's tolerances.
    assert found.default_probability[0] == pytest.approx(expected["pd"], rel=1e-8)
    assert found.expected_loss[0] == pytest.approx(expected[kind]["expected_loss"], abs=unit * inputs["D"])
    assert found.standard_deviation[0] == pytest.approx(expected[kind]["std"], rel=1e-6)
    assert found.moments[0, 2] == pytest.approx(expected[kind]["raw_moment_3"], abs=unit * inputs["D"] ** 3)


def test_unfloored_moments_are_the_papers():
    assert figures(STRESSED, Curve.flat(0.03), False, 4) == pytest.approx(paper_moments(STRESSED, 0.03, 4), rel=1e-9)


@pytest.mark.parametrize("floored", [True, False])
def test_expected_loss_agrees_with_plain_simulation(floored):
    value, error = simulated_expected_loss(STRESSED, 0.03, floored=floored, paths=200_000, steps=100, seed=0)
    assert figures(STRESSED, Curve.flat(0.03), floored, 2)[1] == pytest.approx(value, abs=3 * error)


@pytest.mark.parametrize("seed", range(40))
def test_extreme_loans_match_a_stiff_solver(seed):
    random = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    loan = {
        "balance": 1.0, "maturity": spread(0.05, 50), "collateral": spread(0.5, 3), "recovery": 0.7,
        "drift": random.uniform(-0.1, 0.1), "volatility": spread(0.002, 0.6), "initial": random.uniform(-0.5, 0.5),
        "alpha": spread(0.02, 3), "beta": random.uniform(-0.05, 0.05), "kappa": spread(1e-3, 500),
        "sigma": spread(0.01, 1), "correlation": random.uniform(-1, 1),
    }  # fmt: skip
    for floored in (True, False):
        expected = ode_moments(loan, 0.02, 3, floored)
        found = figures(loan, Curve.flat(0.02), floored, 3)
        assert found == pytest.approx(expected, abs=1e-7 * expected[0], rel=1e-7)


def test_a_stepped_discount_curve_splits_the_loss_at_its_node():
    # A loss before the node is discounted at the first rate; one after it, at the second and by a constant.
    def expected_loss(maturity, rate):
        return figures(STRESSED | {"maturity": maturity}, Curve.flat(rate), True, 2)[1]

    later = np.exp((0.08 - 0.01) * 1.2) * (expected_loss(3, 0.08) - expected_loss(1.2, 0.08))
    found = figures(STRESSED, Curve.from_rates(times=[1.2, 5], rates=[0.01, 0.08]), True, 2)[1]
    assert found == pytest.approx(expected_loss(1.2, 0.01) + later, rel=1e-8)


def test_a_borrower_who_cannot_default_loses_nothing():
    loan = STRESSED | {"initial": 0, "alpha": 0, "beta": 0, "sigma": 0}
    assert figures(loan, Curve.flat(0.03), True, 2).tolist() == [0, 0, 0]


def test_a_loan_is_valued_alike_alone_and_in_a_book():
    request = example("collateral-loss/loans")
    book = calculate("collateral-loss/loans", changed(request, loans=request["loans"] * 3))
    alone = [
        calculate("collateral-loss/loans", changed(request, loans=[loan]))["loans"][0] for loan in request["loans"]
    ]
    assert book["loans"] == alone * 3
    assert book["expected_loss"] == pytest.approx(3 * sum(loan["expected_loss"] for loan in alone))


@pytest.mark.parametrize("maturity", [20, 24, 30, 40])
def test_once_default_is_certain_a_later_maturity_changes_nothing(maturity):
    # Survival underflows here while the survivors' collateral overflows.
    loan = STRESSED | {"volatility": 0.6, "alpha": 1, "beta": 5, "kappa": 1}
    early, late = (figures(loan | {"maturity": years}, Curve.flat(0.03), False, 4) for years in (5, maturity))
    assert late == pytest.approx(early, rel=1e-8)
