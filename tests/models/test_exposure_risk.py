"""Adjoint risk beside the same request sent again with one input moved, which keeps its paths."""

import gc

import numpy as np
import pytest

from pricing.exposure.valuers.portfolio import TradesValuer
from tests.data import calculate, changed, sampled
from tests.models.exposure_cases import LINEAR, column, equity_option, fx_option, swap, swaption

OPERATION = "cva/netting-set"
QUOTES = {"recovery": 0.4, "quotes": [{"maturity": 2, "spread_bp": 90}, {"maturity": 6, "spread_bp": 170}]}
MARKET = {
    "currency": "EUR",
    "discount": {"zero_rates": [{"maturity": 6, "rate": 0.03}, {"maturity": 2, "rate": 0.026}]},
    "projection_curves": [{"name": "6M", "curve": {"rate": 0.031}}],
    "hull_white": {
        "mean_reversion": 0.03,
        "index": "6M",
        "swaptions": [
            {"expiry": 3, "tenor": 3, "black_volatility": 0.3},
            {"expiry": 1, "tenor": 5, "normal_volatility_bp": 80},
            {"expiry": 1, "tenor": 2, "normal_volatility_bp": 81},
        ],
    },
    "foreign": [
        {
            "currency": "USD",
            "discount": {"rate": 0.04},
            "hull_white": {
                "mean_reversion": 0.06,
                "volatilities": [{"maturity": 4, "volatility": 0.012}, {"maturity": 2, "volatility": 0.01}],
            },
            "fx": {
                "spot": 0.9,
                "volatilities": [{"maturity": 3, "volatility": 0.11}, {"maturity": 1, "volatility": 0.1}],
            },
        }
    ],
    "equities": [{"name": "ACME", "spot": 100, "volatility": 0.25, "dividend_yield": 0.01}],
    "correlations": [
        {"between": ["rate:EUR", "rate:USD"], "correlation": 0.5},
        {"between": ["fx:USD", "rate:USD"], "correlation": 0.2},
        {"between": ["rate:EUR", "equity:ACME"], "correlation": -0.3},
    ],
    "counterparty": {"credit": QUOTES},
    "own": {"credit": {"recovery": 0.4, "spread_bp": 60}},
}
# Each list's rows, as the field that each is of, and the move that it is for.
FIELDS = {
    ("rate_deltas_by_maturity", "delta"): {
        "discount__zero_rates__0__rate": 1e-4,
        "discount__zero_rates__1__rate": 1e-4,
        "projection_curves__0__curve__rate": 1e-4,
        "foreign__0__discount__rate": 1e-4,
    },
    ("vegas", "vega"): {
        "hull_white__swaptions__0__black_volatility": 0.01,
        "hull_white__swaptions__1__normal_volatility_bp": 1,
        "hull_white__swaptions__2__normal_volatility_bp": 1,
        "foreign__0__hull_white__volatilities__0__volatility": 1e-4,
        "foreign__0__hull_white__volatilities__1__volatility": 1e-4,
        "foreign__0__fx__volatilities__0__volatility": 0.01,
        "foreign__0__fx__volatilities__1__volatility": 0.01,
        "equities__0__volatility": 0.01,
    },
    ("fx_deltas", "delta"): {"foreign__0__fx__spot": 0.009},
    ("equity_deltas", "delta"): {"equities__0__spot": 1},
    ("dividend_deltas", "delta"): {"equities__0__dividend_yield": 1e-4},
    ("correlation_deltas", "delta"): {f"correlations__{row}__correlation": 0.01 for row in range(3)},
}
TWO_WAY = {"threshold": 1e5, "own_threshold": 5e4, "margin_period_days": 30}
SETTINGS = [
    {},
    {"collateral": TWO_WAY, "wrong_way": {"model": "hazard_link", "b": 1e-6}},
    {"collateral": TWO_WAY | {"initial_margin": {"level": 0.9, "horizon_days": 14, "spread_bp": 50}}},
    {"collateral": TWO_WAY | {"flows_in_margin_period": "frozen"}, "simulation__fixings": "bridged"},
    {"wrong_way": {"model": "fx_jump", "currency": "USD", "jump": -0.2}, "revaluations_per_year": 4},
    {"collateral": {"threshold": 2e5, "independent_amount": 1e4, "timing": "look_ahead", "margin_period_days": 20}},
]
PLAIN = {
    "discount": {"rate": 0.03},
    "hull_white": {"mean_reversion": 0.03, "volatility": 0.01},
    "counterparty": {"credit": {"recovery": 0.4, "hazard_rate": 0.02}},
}


def moved(request, field, amount):
    given = request
    for step in field.split("__"):
        given = given[int(step) if step.isdigit() else step]
    return changed(request, **{field: given + amount})


def change(request, field, unit, units):
    """Return the central difference of the CVA, and of any bilateral CVA, for one unit."""
    up, down = (calculate(OPERATION, moved(request, field, sign * units * unit)) for sign in (1, -1))
    return [(up[name]["value"] - down[name]["value"]) / (2 * units) for name in ("cva", "bilateral_cva") if name in up]


def random_book(seed):
    random = np.random.default_rng(seed)
    trades = [
        swap(
            side=str(random.choice(["pay_fixed", "receive_fixed"])),
            start=round(random.uniform(0, 0.5), 3),
            maturity=round(random.uniform(1, 4), 3),
            fixed_rate=round(random.uniform(0.02, 0.045), 4),
            **[{}, {"index": "6M"}, {"currency": "USD"}][random.integers(3)],
        )
        for _ in range(random.integers(2, 12))
    ]
    options = [fx_option(), equity_option(side="sell"), swaption(settlement="cash", index="6M"), *LINEAR[2:]]
    return trades + [trade for trade in options if random.random() < 0.6]


@pytest.mark.parametrize("seed", sampled([0, 1, 32, *range(2, 32), *range(33, 40)], 3))
def test_each_adjoint_is_the_slope_on_common_paths(seed):
    """The bumps are so small that hardly any path changes its sign, so this holds path by path, with few of them.

    The slack is for what the adjoints leave out: the variance of a bridged fixing, and a tilt's part in a refit.
    Book 32 has an initial margin, and on some paths curvature with hardly any slope.
    """
    request = changed(MARKET, trades=random_book(seed), simulation__paths=128, **SETTINGS[seed % len(SETTINGS)])
    found = calculate(OPERATION, request | {"risk": True})
    for (name, figure), fields in FIELDS.items():
        expected = np.transpose([change(request, field, unit, 1e-4) for field, unit in fields.items()])
        for block, slopes in zip(("risk", "bilateral_risk"), expected, strict=True):
            slack = 2e-3 * np.abs(slopes).max() + 1e-3
            np.testing.assert_allclose(column(found[block][name], figure), slopes, rtol=0, atol=slack, err_msg=name)


def test_a_stochastic_hazard_has_risk_to_its_correlation():
    request = changed(
        PLAIN,
        trades=[swap()],
        wrong_way={"model": "stochastic_hazard", "mean_reversion": 0.2, "volatility": 0.6},
        correlations=[{"between": ["credit", "rate:base"], "correlation": 0.4}],
        simulation__paths=512,
    )
    risk = calculate(OPERATION, request | {"risk": True})["risk"]
    for found, field, unit in (
        (risk["correlation_deltas"][0]["delta"], "correlations__0__correlation", 0.01),
        (risk["vegas"][0]["vega"], "hull_white__volatility", 1e-4),
    ):
        assert found["value"] == pytest.approx(change(request, field, unit, 1e-3)[0], rel=1e-4)


FLIPS = {
    "swaption": {"trades": [swaption(expiry=1, maturity=3), swap(maturity=2, side="receive_fixed")]},
    "minimum transfer": {
        "trades": [swap(maturity=1)],
        "collateral": {"threshold": 1e4, "own_threshold": 1e4, "minimum_transfer": 4e3},
    },
    "copula": {
        "trades": [swap(maturity=2)],
        "collateral": TWO_WAY,
        "wrong_way": {"model": "gaussian_copula", "correlation": 0.6},
    },
    "right to cancel": {"trades": [swap(maturity=4, cancellation={})]},
    "their right, under collateral": {
        "trades": [swap(maturity=4, cancellation={"holder": "counterparty"})],
        "collateral": TWO_WAY,
        "simulation": {"paths": 32768},  # Its delta is small, and fewer could not tell it from a wrong one.
    },
}


@pytest.mark.parametrize("name", sampled(list(FLIPS), 4))
def test_what_flips_is_in_the_adjoint(name):
    """A bump of 5 bp flips enough paths. Its own noise is no more than the adjoint's, so the errors are doubled."""
    request = PLAIN | {"simulation": {"paths": 8192}} | FLIPS[name]
    risk = calculate(OPERATION, request | {"risk": True})["risk"]
    for found, field in (
        (risk["rate_deltas"][0]["delta"], "discount__rate"),
        (risk["vegas"][0]["vega"], "hull_white__volatility"),
    ):
        [expected] = change(request, field, 1e-4, 5)
        assert abs(found["value"] - expected) < 3 * 2**0.5 * found["standard_error"] < 0.15 * abs(expected)


def test_a_cross_gamma_is_the_change_of_a_delta_with_wider_spreads():
    request = changed(MARKET, trades=[*LINEAR, equity_option()], simulation__paths=128, risk=True)
    wider = moved(
        moved(request, "counterparty__credit__quotes__0__spread_bp", 1), "counterparty__credit__quotes__1__spread_bp", 1
    )
    before, after = (calculate(OPERATION, own) for own in (request, wider))
    for block in ("risk", "bilateral_risk"):
        deltas = [
            np.concatenate([column(own[block][f"{kind}_deltas"], "delta") for kind in ("rate", "fx", "equity")])
            for own in (before, after)
        ]
        crosses = before[block]["cross_gammas"]
        assert [row["name"] for row in crosses] == ["rate:EUR", "rate:USD", "fx:USD", "equity:ACME"]
        np.testing.assert_allclose(column(crosses, "cross_gamma"), deltas[1] - deltas[0], rtol=1e-4)


def instruments(kind, rate, **terms):
    return [{"kind": kind, "maturity": f"{years}Y", "rate": rate + years / 2e3} | terms for years in (3, 1, 6)]


def test_the_hedges_gain_what_the_cva_costs_when_any_quote_moves():
    market = changed(
        MARKET,
        valuation_date="2026-01-05",
        discount={"instruments": instruments("overnight_swap", 0.025)},
        projection_curves=[{"name": "6M", "curve": {"instruments": instruments("swap", 0.028)}}, {"name": "ESTR"}],
        simulation__paths=128,
    )
    request = market | {"trades": [swap(index="6M"), swap(currency="USD", side="receive_fixed", fixed_rate=0.04)]}
    risk = calculate(OPERATION, request | {"risk": True})["risk"]
    book = [
        swap(
            side="pay_fixed" if (notional := row["notional"]["value"]) > 0 else "receive_fixed",
            notional=abs(notional),
            fixed_rate=row["rate"],
            business_days="unadjusted",
            **{name: row[name] for name in ("currency", "maturity")},
            **({} if row["name"] == row["currency"] else {"index": row["name"]}),
        )
        for row in risk["hedges"]
        if row["instrument"] == "swap"
    ]

    def worth(market):
        return calculate(OPERATION, changed(market, trades=book, simulation__paths=64))["pv"]["value"]

    assert worth(market) == pytest.approx(0, abs=1e-6)
    fields = [
        f"{curve}__instruments__{row}__rate"
        for curve in ("discount", "projection_curves__0__curve")
        for row in range(3)
    ]
    for field in [*fields, "foreign__0__discount__rate"]:
        assert 100 * worth(moved(market, field, 1e-6)) == pytest.approx(
            change(request, field, 1e-4, 1e-4)[0], rel=1e-3, abs=1e-3
        )

    [cash] = (row["notional"]["value"] for row in risk["hedges"] if row["instrument"] == "fx")
    assert 0.009 * cash == pytest.approx(change(request, "foreign__0__fx__spot", 0.009, 1e-4)[0], rel=1e-4)
    protection = [row for row in risk["hedges"] if row["instrument"] == "cds"]
    for node, row in enumerate(protection):
        wider = moved(request, f"counterparty__credit__quotes__{node}__spread_bp", 1)
        trade = {"maturity": row["maturity"], "coupon_bp": 1e4 * row["rate"], "notional": abs(row["notional"]["value"])}
        priced = {name: market[name] for name in ("valuation_date", "discount")} | {"trade": trade}
        gain = np.subtract(*(calculate("cds/price", priced | own["counterparty"])["pv"] for own in (wider, request)))
        cost = np.subtract(*(calculate(OPERATION, own)["cva"]["value"] for own in (wider, request)))
        assert np.sign(row["notional"]["value"]) * gain == pytest.approx(cost, rel=2e-3)
    assert len(protection) == 2


def test_a_volatility_of_zero_and_a_correlation_of_one_are_moved_the_one_way_that_they_can_be():
    still = {"currency": "USD", "discount": {"rate": 0.04}, "hull_white": {"mean_reversion": 0.03, "volatility": 0}}
    request = changed(
        PLAIN,
        trades=[swap(currency="USD", fixed_rate=0.041), swap(maturity=1)],
        foreign=[still | {"fx": {"spot": 0.9, "volatility": 0.1}}],
        correlations=[{"between": ["rate:base", "fx:USD"], "correlation": 1}],
        simulation__paths=256,
    )
    found = calculate(OPERATION, request | {"risk": True})
    for figure, field, move in (
        (found["risk"]["vegas"][1]["vega"], "foreign__0__hull_white__volatility", 1e-4),
        (found["risk"]["correlation_deltas"][0]["delta"], "correlations__0__correlation", -0.01),
    ):
        difference = calculate(OPERATION, moved(request, field, move))["cva"]["value"] - found["cva"]["value"]
        assert figure["value"] == pytest.approx(np.sign(move) * difference, rel=1e-6) != 0


def test_risk_moves_no_other_figure():
    request = changed(MARKET, trades=[swap(cancellation={}), fx_option()], collateral=TWO_WAY, simulation__paths=128)
    plain, with_risk = (calculate(OPERATION, request | {"risk": risk}) for risk in (False, True))
    assert {name: with_risk[name] for name in plain if name != "meta"} == {
        name: plain[name] for name in plain if name != "meta"
    }


def test_a_portfolio_has_the_risk_of_each_set_and_counterparty_and_of_the_total():
    sets = [
        {"name": "secured", "trades": [swap(index="6M", maturity=2)], "collateral": TWO_WAY},
        {"name": "bare", "trades": [fx_option()]},
    ]
    driven = {"model": "stochastic_hazard", "mean_reversion": 0.2, "volatility": 0.6}
    parties = [
        {"name": "A", "credit": QUOTES, "netting_sets": sets},
        {"name": "B", "credit": QUOTES, "netting_sets": [{"name": "all", "trades": LINEAR[1:3]}], "wrong_way": driven},
    ]
    request = changed(MARKET, counterparty=..., counterparties=parties, simulation__paths=128)
    request["correlations"].append({"between": ["credit", "fx:USD"], "correlation": 0.3})

    def places(result):
        first, second = result["counterparties"]
        return [result["totals"], first, second, *first["netting_sets"]]

    found = places(calculate("cva/portfolio", request | {"risk": True}))
    for name, row, field, unit in (
        ("rate_deltas_by_maturity", 2, "projection_curves__0__curve__rate", 1e-4),
        ("fx_deltas", 0, "foreign__0__fx__spot", 0.009),
        ("correlation_deltas", 3, "correlations__3__correlation", 0.01),
    ):
        up, down = (places(calculate("cva/portfolio", moved(request, field, k * unit))) for k in (1e-4, -1e-4))
        slopes = (column(up, "bilateral_cva") - column(down, "bilateral_cva")) / 2e-4
        deltas = column([own["bilateral_risk"][name][row] for own in found], "delta")
        np.testing.assert_allclose(deltas, slopes, rtol=1e-3, atol=1e-3)
    kinds = [{hedge["instrument"] for hedge in own["risk"]["hedges"]} for own in found[:2]]
    assert kinds == [{"swap", "fx"}, {"cds", "swap", "fx"}]


def test_the_tables_of_a_run_are_freed_as_it_ends():
    """A portfolio drops each counterparty's in turn, and the service seldom searches for cycles."""
    request = changed(PLAIN, trades=[swap(maturity=2, cancellation={})], risk=True, simulation__paths=64)
    gc.freeze()
    gc.disable()
    try:
        calculate(OPERATION, request)
        assert not any(type(own) is TradesValuer for own in gc.get_objects())
    finally:
        gc.enable()
