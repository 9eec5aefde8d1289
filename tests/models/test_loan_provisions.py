"""Loans as a lender writes them, and their provisions."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from app.problems import Refusal
from baselines.loan_books import owed
from pricing.collateral import LoanGroup, LoanScenario, loan_provisions
from pricing.market.curves import Curve
from pricing.market.rates import RatesMarket
from tests.data import calculate
from tests.models.loan_cases import LOANS, PORTFOLIO, STRESSED, table, value, written

PROVISIONS = "collateral-loss/provisions"
LOAN = {"balance": 100, "maturity": 5, "default_probability": 0.02, "loss_given_default": 0.4, "interest_rate": 0.06}
SECURED = LOAN | {"loss_given_default": None, "loan_to_value": 0.8}
MATRIX = {"ratings": ["A", "B", "D"], "probabilities": [[90, 9, 1], [10, 80, 10]]}


def provisions(*loans, **options):
    return calculate(PROVISIONS, {"discount": {"rate": 0.03}, "loans": loans} | options)


def valued(*loans, **options):
    return calculate(LOANS, {"discount": {"rate": 0.03}, "loans": loans, "levels": []} | options)


def test_a_loss_given_default_scales_every_figure():
    hazard = -math.log(0.98)
    found = value(LOAN, levels=[0.95])
    assert found["expected_loss"] == pytest.approx(40 * hazard / (hazard + 0.03) * -math.expm1(-5 * (hazard + 0.03)))
    assert (found["loss_given_default"], found["default_probability"]) == pytest.approx((0.4, 1 - 0.98**5))
    assert found["tail"][0]["var"] == pytest.approx(40 * math.exp(0.03 * math.log(0.95) / hazard), rel=1e-5)
    assert value(LOAN | {"loss_given_default": 0})["moments"] == [0] * 4


def test_what_is_assumed_is_stated_and_is_what_was_used():
    result = valued(SECURED | {"repayment": "annuity"})
    stated = {row["field"]: row["least"] for row in result["assumptions"]}
    spelt = {"balance": 100, "maturity": 5, "default_probabilities": table("probability", [(1, 0.02)])}
    spelt |= {"collateral": {"value": 125}, "amortisation": {"rate": 0.06}, "intensity": {}}
    for field, assumed in stated.items():
        block, _, name = field.rpartition(".")
        spelt.get(block, spelt)[name] = assumed
    again = valued(spelt)
    assert (again["expected_loss"], again["assumptions"], len(stated)) == (
        pytest.approx(result["expected_loss"]),
        [],
        7,
    )


def test_the_assumed_intensity_meets_any_curve():
    curves = [[(1, 0)], [(1, 1e-12)], [(1, 0.999)], [(1, 0.2), (2, 0.2), (3, 0.3)], [(0.1, 0.1), (30, 0.1001)]]
    loans = [
        SECURED
        | {"default_probability": None, "maturity": nodes[-1][0], "default_probabilities": table("probability", nodes)}
        for nodes in curves
    ]
    found = [loan["default_probability"] for loan in valued(*loans)["loans"]]
    assert found == pytest.approx([nodes[-1][1] for nodes in curves], abs=1e-9)


def test_an_assumed_correlation_is_never_out_of_reach():
    factors = {"intensity_correlation": 1, "collateral_correlation": 1, "factor_correlation": 0.5}
    result = calculate(PORTFOLIO, {"discount": {"rate": 0}, "loans": [SECURED], "factors": factors, "simulation": None})
    assert {"field": "correlation", "loans": 1, "least": 0.5, "most": 0.5} in result["assumptions"]


def test_a_rating_takes_a_curve_of_its_name_then_the_matrix_then_the_scale():
    def chances(*ratings, **options):
        loans = (LOAN | {"default_probability": None, "rating": rating, "maturity": 2} for rating in ratings)
        return [loan["default_probability"] or loan["error"]["code"] for loan in valued(*loans, **options)["loans"]]

    curves = [{"name": "a", "default_probabilities": table("probability", [(2, 0.5)])}]
    assert chances("A", "B", "D", "Z", curves=curves, transition_matrix=MATRIX) == pytest.approx(
        [0.5, 0.181, 1, "unknown_name"]
    )
    assert chances("bbb-", "Baa3", "7") == pytest.approx([1 - 0.9972**2] * 2 + ["unknown_name"])


@pytest.mark.parametrize(
    "loan",
    [
        LOAN | {"repayment": "linear", "rating": "B", "sector": "Retail"},
        SECURED | {"amortisation": {"frequency": 2, "balloon": 30}, "collateral": {"volatility": 0.3}},
        written(STRESSED, balance=..., balances=table("balance", [("2Y", 50), (1, 80)])),
        SECURED | {"default_probability": None, "default_probabilities": table("probability", [(3, 0.1), (1, 0.01)])},
        SECURED | {"default_probability": None, "credit": {"recovery": 0.4, "spread_bp": 200}},
    ],
)
def test_defaults_give_any_field(loan):
    own, given = valued(loan, loan), valued({}, {}, defaults=loan)
    assert (given["loans"], given["assumptions"]) == (own["loans"], own["assumptions"])


def test_a_loans_own_form_of_a_term_leaves_out_the_defaults():
    own = [written(STRESSED), SECURED | {"rating": "BB", "default_probability": None, "repayment": "bullet"}]
    defaults = {"default_probability": 0.5, "loss_given_default": 0.9, "balances": table("balance", [(1, 5)])}
    assert valued(*own, defaults=defaults)["loans"] == valued(*own)["loans"]


@pytest.mark.parametrize(
    ("own", "defaults"),
    [
        ({}, {"rating": "D"}),
        ({"default_probability": None, "credit": {"recovery": 0.4, "spread_bp": 200}}, {"rating": "D"}),
        (written(STRESSED) | {"default_probability": None, "loss_given_default": None}, {"rating": "D"}),
        ({}, {"days_past_due": 120}),
        ({"stage": 1}, {"days_past_due": 45}),
        ({"stage": 2}, {"days_past_due": 120}),
        ({"interest_rate": None, "amortisation": {"frequency": 2, "rate": 0.09}}, {"interest_rate": 0.02}),
    ],
)
def test_no_default_overrules_what_a_loan_says_in_another_way(own, defaults):
    assert provisions(LOAN | own, defaults=defaults)["loans"] == provisions(LOAN | own)["loans"]


@pytest.mark.parametrize("sign", [{"rating": "D"}, {"default_probability": 1}, {"days_past_due": 120}])
def test_the_defaults_put_only_a_silent_loan_in_default(sign):
    silent = LOAN | {"default_probability": None}
    first, staged = provisions(silent, silent | {"stage": 1}, defaults=sign)["loans"]
    assert (first["stage"], first["provision"]) == (3, pytest.approx(40))
    assert staged["error"]["pointer"] == "/loans/1/default_probability"


@pytest.mark.parametrize("repayment", [None, "annuity"])
def test_a_loan_pays_its_own_rate_on_the_defaults_plan(repayment):
    loan, plan = LOAN | {"repayment": repayment}, {"frequency": 2, "rate": 0.2}
    own = provisions(loan | {"amortisation": plan | {"rate": LOAN["interest_rate"]}})
    assert provisions(loan, defaults={"amortisation": plan})["loans"] == own["loans"]


def test_a_fault_in_the_defaults_is_named_there():
    with pytest.raises(Refusal, match=r"^/defaults/default_probabilities/1/probability: "):
        valued(LOAN, defaults={"default_probabilities": table("probability", [(1, 0.2), (2, 0.1)])})


@pytest.mark.parametrize("sign", [{"stage": 3}, {"rating": "D"}, {"default_probability": 1}, {"days_past_due": 91}])
def test_a_loan_in_default_provides_for_what_its_collateral_leaves(sign):
    overdue = LOAN | {"maturity": "2020-01-31", "repayment": "annuity", "interest_rate": None}
    rows = provisions(SECURED | sign, overdue | sign, valuation_date="2025-06-30")["loans"]
    assert [(row["stage"], row["provision"]) for row in rows] == [(3, pytest.approx(own)) for own in (12.5, 40)]


def test_losses_match_an_integral_at_the_loans_own_rate_under_weighted_scenarios():
    loan = SECURED | {"repayment": "annuity", "amortisation": {"frequency": 1}, "correlation": 0, "sector": "Hotels"}

    def expected(end, multiplier, years, change):
        def density(time):
            hazard, cover, deviation = -math.log(0.98), 0.7 * 125 * (1 + change), 0.15 * math.sqrt(time)
            score = math.log(owed(loan, time) / cover) / deviation + deviation / 2
            survival = math.exp(-hazard * (time + (multiplier - 1) * min(time, years)))
            put = owed(loan, time) * ndtr(score) - cover * ndtr(score - deviation)
            return hazard * (multiplier if time < years else 1) * survival * put / 1.06**time

        return quad(density, 0, end, points=[own for own in (1, 1.5, 2, 3, 4) if own < end])[0]

    bad = {
        "default_multiplier": 3,
        "years": 1.5,
        "collateral_change": -0.1,
        "sectors": [{"name": "hotels", "collateral_change": -0.3}],
    }
    scenarios = [{"id": "good", "weight": 0.7, "default_multiplier": 0.5}, {"id": "bad", "weight": 0.3} | bad]
    result, moves = provisions(loan, loan | {"stage": 2}, scenarios=scenarios), [(0.5, 99, 0), (3, 1.5, -0.3)]
    each = np.array([[expected(end, *own) for own in moves] for end in (1, 5)])
    early, whole = each @ [0.7, 0.3]
    assert [row["provision"] for row in result["loans"]] == pytest.approx([early, whole], rel=1e-6)
    assert [row["provision"] for row in result["scenarios"]] == pytest.approx(each.sum(axis=0), rel=1e-6)
    assert [result[name] for name in ("provision", "ifrs9", "cecl")] == pytest.approx(
        [early + whole] * 2 + [2 * whole], rel=1e-6
    )
    assert provisions(loan, scenarios=scenarios, standard="cecl")["provision"] == pytest.approx(whole, rel=1e-6)


def test_a_scenario_multiplies_the_papers_intensity_and_moves_a_loss_given_default():
    scaled = STRESSED | {name: 2 * STRESSED[name] for name in ("initial", "alpha", "beta", "sigma")}
    scenario = {"id": "bad", "default_multiplier": 4, "loss_given_default_change": 0.1}
    found = provisions(written(STRESSED), LOAN, scenarios=[scenario])
    moved = provisions(written(scaled), LOAN | {"default_probability": 1 - 0.98**4, "loss_given_default": 0.5})
    assert found["cecl"] == pytest.approx(moved["cecl"])
    assert found["loans"][0]["lifetime_loss"] == pytest.approx(value(written(scaled))["expected_loss"])
    assert "1 of the loans have no `interest_rate`" in found["warnings"][0]


def test_stages():
    signs = [
        ({}, 1),
        ({"days_past_due": 30}, 1),
        ({"days_past_due": 31, "stage": 1}, 2),
        ({"origination_default_probability": 0.01}, 2),
        ({"origination_default_probability": 0.01, "maturity": 0.2}, 2),
        ({"origination_default_probability": 0.011}, 1),
        ({"origination_default_probability": 0.001, "stage": 1}, 1),
        ({"origination_default_probability": 0.001, "default_probability": 0.003}, 1),
        ({"balance": -1}, None),
    ]
    result = provisions(*(LOAN | sign for sign, _ in signs))
    assert [row["stage"] for row in result["loans"]] == [stage for _, stage in signs]
    assert [(row["stage"], row["loans"], row["exposure"]) for row in result["stages"]] == [(1, 5, 500), (2, 3, 300)]


def test_the_library_has_the_operations_figures():
    group = LoanGroup(balance=[100, 250], sector=["a", "b"], borrower=["x", None])
    scenario = {"id": "bad", "default_multiplier": 2.0}
    market = RatesMarket(discount=Curve.flat(0.03))
    found = loan_provisions(
        market=market, loans=[group], defaults=LoanGroup(**LOAN), scenarios=[LoanScenario(**scenario)]
    )
    result = provisions(LOAN | {"sector": "a"}, LOAN | {"balance": 250, "sector": "b"}, scenarios=[scenario])
    assert [sector._asdict() for sector in found.sectors] == result["sectors"]


@pytest.mark.parametrize(
    ("scenarios", "pointer"),
    [
        ([{"id": "a", "weight": 0.5}, {"id": "b", "weight": 0.4}], "/scenarios"),
        ([{"id": "a", "weight": 1}, {"id": "b"}], "/scenarios/1/weight"),
        ([{"id": "a", "weight": 0.5}] * 2, "/scenarios/1/id"),
        ([{"id": "a", "sectors": [{"name": "Farms"}]}], "/scenarios/0/sectors/0/name"),
        ([{"id": "a", "years": 2}], "/scenarios/0/years"),
    ],
)
def test_refusals(scenarios, pointer):
    with pytest.raises(Refusal) as caught:
        provisions(written(STRESSED), scenarios=scenarios)
    assert caught.value.problem.errors[0].pointer == pointer
