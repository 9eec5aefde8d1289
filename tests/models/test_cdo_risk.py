"""`cdo/tranches`: sensitivities, each against bumping the request and pricing it again."""

import json

import numpy as np
import pytest

from tests.data import calculate, changed, example
from tests.models.cdo_cases import FAMILIES, STRIKES, STRUCTURE, column, real_pool, tranches

SKEW = {
    "base_correlation": {"nodes": [{"detachment": 0.05, "correlation": 0.2}, {"detachment": 0.6, "correlation": 0.5}]}
}


def upfronts(request):
    return column(tranches(request), "upfront")


def wider(request, rows, shift_bp):
    request = json.loads(json.dumps(request))
    for row in rows:
        for quote in request["names"][row]["credit"]["quotes"]:
            quote["spread_bp"] += shift_bp
    return request


def deltas(found, name):
    return np.array([column(row["deltas"], name) for row in found]).T


def without_loadings(request):
    return request | {"names": [name | {"loading": None} for name in request["names"]]}


DEALS = {
    "plain": real_pool(),
    "dated": real_pool() | {"valuation_date": "2025-05-14"},
    "midpoint": real_pool() | {"default_timing": "midpoint"},
    "student_t": real_pool(5) | {"copula": FAMILIES["student_t"]},
    "double_t": without_loadings(real_pool(5)) | {"copula": FAMILIES["double_t"] | {"correlation": 0.4}},
    "two factors": changed(real_pool(5), names__0__second_loading=0.4, names__1__second_loading=-0.3),
    "base correlation": without_loadings(real_pool()) | {"copula": SKEW},
    "random recovery": real_pool(5)
    | {"lattice_cells": 256, "recovery_states": [{"recovery": r, "probability": 0.5} for r in (0.1, 0.7)]},
}


@pytest.mark.parametrize("deal", DEALS)
def test_spread_deltas_match_central_differences_and_risk_leaves_the_price_alone(deal):
    request = DEALS[deal]
    found = tranches(request | {"risk": True})
    assert column(found, "upfront") == pytest.approx(upfronts(request), abs=1e-11)
    for row in (0, 3):
        bumped = upfronts(wider(request, [row], 0.5)) - upfronts(wider(request, [row], -0.5))
        assert deltas(found, "cs01")[row] == pytest.approx(bumped, abs=1e-4 * np.abs(bumped).max())


@pytest.mark.parametrize("deal", ["plain", "dated", "midpoint", "student_t", "base correlation"])
def test_jump_to_default_is_the_payment_and_the_change_to_the_deal_without_that_name(deal):
    request = DEALS[deal]
    found = tranches(request | {"risk": True})
    for row in (1, 4):
        name, others = request["names"][row], request["names"][:row] + request["names"][row + 1 :]
        fallen = {"notional": name["notional"], "recovery": name["credit"]["recovery"]}
        after = upfronts(request | {"names": others, "defaulted": [*request["defaulted"], fallen]})
        notional = 1 + column(request["names"], "notional").sum()
        levels = np.array([[0.8], [0.8 + name["notional"] * (1 - fallen["recovery"])]]) / notional
        paid = np.diff(np.diff(np.minimum(levels, STRIKES)), axis=0)[0] / np.diff(STRIKES)
        assert deltas(found, "jump_to_default")[row] == pytest.approx(paid + after - column(found, "upfront"), abs=1e-6)


def test_hedges_cancel_the_spread_risk():
    request = DEALS["dated"]
    found, market = tranches(request | {"risk": True}), {name: request[name] for name in ("valuation_date", "discount")}

    def principal(row, shift_bp, coupon_bp):
        credit, trade = wider(request, [row], shift_bp)["names"][row]["credit"], {"maturity": "5Y", "notional": 1}
        return calculate("cds/price", market | {"credit": credit, "trade": trade | {"coupon_bp": coupon_bp}})

    def cs01(row, coupon_bp):
        return principal(row, 0.5, coupon_bp)["principal"] - principal(row, -0.5, coupon_bp)["principal"]

    at_par = cs01(2, principal(2, 0, 100)["par_spread_bp"])
    assert deltas(found, "hedge_ratio")[2] * at_par == pytest.approx(deltas(found, "cs01")[2], rel=1e-6)
    index_spread = tranches(request | {"tranches": [{"attachment": 0, "detachment": 1}]})[0]["par_spread_bp"]
    rows, weights = range(len(request["names"])), column(request["names"], "notional")
    index = np.average([cs01(row, index_spread) for row in rows], weights=weights)
    bumped = upfronts(wider(request, rows, 0.5)) - upfronts(wider(request, rows, -0.5))
    assert column(found, "index_hedge_ratio") * index == pytest.approx(bumped, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(("correlation", "bumped", "sign"), [(0, 0.01, 1), (0.3, 0.31, 1), (1, 0.99, -1)])
def test_correlation01_is_the_change_for_one_point_and_cancels_over_the_structure(correlation, bumped, sign):
    request = changed(example("cdo/tranches"), copula__correlation=correlation, tranches=STRUCTURE)
    found = tranches(request | {"risk": True})
    change = upfronts(changed(request, copula__correlation=bumped)) - column(found, "upfront")
    assert column(found, "correlation01") == pytest.approx(sign * change, abs=1e-10)
    assert found[0]["correlation01"] < 0
    assert np.diff(STRIKES) @ column(found, "correlation01") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("correlation", "hazard"), [(1, 0.03), (0, 0.0)])
def test_deltas_hold_at_the_limits(correlation, hazard):
    credit = {"recovery": 0.4, "hazard_rate": hazard}
    request = changed(example("cdo/tranches"), copula__correlation=correlation, names__1__credit=credit)
    found = deltas(tranches(request | {"risk": True}), "hazard_delta")[1]
    bumped = upfronts(changed(request, names__1__credit__hazard_rate=hazard + 1e-5)) - upfronts(request)
    assert found == pytest.approx(bumped / 1e-5, abs=1e-3 * found.max())


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("correlation", [0, 0.5, 0.95, 1])
def test_over_the_structure_every_name_is_hedged_by_its_own_share(family, correlation):
    names = [{"notional": 1, "credit": {"recovery": 0.4, "hazard_rate": rate}} for rate in (0, 0.01, 0.01, 0.4)]
    copula = FAMILIES[family] | {"correlation": correlation}
    found = tranches(example("cdo/tranches") | {"names": names, "copula": copula, "tranches": STRUCTURE, "risk": True})
    whole = tranches(
        example("cdo/tranches") | {"names": names, "tranches": [STRUCTURE[0] | {"detachment": 1}], "risk": True}
    )
    assert deltas(found, "cs01") @ np.diff(STRIKES) == pytest.approx(deltas(whole, "cs01")[:, 0], rel=1e-9)
    assert (deltas(found, "cs01") > -1e-9).all()
    assert deltas(found, "cs01")[1] == pytest.approx(deltas(found, "cs01")[2], abs=1e-10)
