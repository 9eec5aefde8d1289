import json

import pytest

from app.allowance import Allowance
from app.calculation import Calculation
from app.operations.catalogue import OPERATIONS
from app.problems import Refusal
from app.settings import Settings
from tests.data import changed, example

TRANCHES, IMPLIED, BASKETS, LOSSES = "cdo/tranches", "cdo/implied-correlation", "cdo/baskets", "cdo/loss-distribution"
CURVE = {"nodes": [{"detachment": 0.1, "correlation": 0.3}]}
ODD = [[1, 0.9, -0.9, 0, 0], [0.9, 1, 0.9, 0, 0], [-0.9, 0.9, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]]
THIN = [{"attachment": row / 200, "detachment": (row + 1) / 200} for row in range(200)]
AWKWARD = [{"notional": 1 + row**0.5, "credit": {"recovery": 0.4, "spread_bp": 100}} for row in range(5000)]


@pytest.mark.parametrize(
    ("operation", "changes", "code", "pointer", "words"),
    [
        (TRANCHES, {"copula__family": "student_t"}, "invalid_value", "/copula", "needs degrees_of_freedom"),
        (TRANCHES, {"copula__family": "double_t", "copula__degrees_of_freedom": 2}, "invalid_value", "/copula", "2.1"),
        (TRANCHES, {"names__1__second_loading": 0.9}, "invalid_value", "/names/1/second_loading", "two squared loadings"),
        (TRANCHES, {"method": "monte_carlo", "risk": True}, "invalid_value", "/risk", "any method but"),
        (TRANCHES, {"simulation__paths": 1000}, "invalid_value", "/simulation", "monte_carlo"),
        (TRANCHES, {"copula__base_correlation": CURVE}, "invalid_value", "/copula/correlation", "either"),
        (TRANCHES, {"copula": {"base_correlation": CURVE}, "names__2__loading": 0.5}, "invalid_value", "/names/2/loading", "left out"),
        (TRANCHES, {"copula": {"base_correlation": CURVE | {"mapping": "tranche_loss"}}}, "missing_field", "/copula/base_correlation/nodes/0/loss_share", "required"),
        (TRANCHES, {"copula": {"base_correlation": {"nodes": CURVE["nodes"] * 2}}}, "invalid_value", "/copula/base_correlation/nodes/1/detachment", "entry 0"),
        (TRANCHES, {"defaulted": [{"name": "Bank", "notional": 20, "recovery": 0.3}]}, "duplicate_name", "/defaulted/0/name", "entry 1"),
        (TRANCHES, {"names__0__name": "Acme", "names__2__name": "Acme"}, "duplicate_name", "/names/2/name", "entry 0"),
        (BASKETS, {"names__0__name": "Acme", "names__2__name": "Acme"}, "duplicate_name", "/names/2/name", "entry 0"),
        (TRANCHES, {"recovery_states": [{"recovery": 0.4, "probability": 0.9}]}, "invalid_value", "/recovery_states", "not 0.9"),
        (TRANCHES, {"index": {"recovery": 0.4, "hazard_rate": 0.02}}, "invalid_value", "/index", "spread_bp"),
        (TRANCHES, {"index": {"recovery": 0.4, "spread_bp": 50000}}, "quote_too_high", "/index/spread_bp", "multiplied by 100"),
        (TRANCHES, {"index": {"recovery": 0.4, "quotes": [{"maturity": 5, "spread_bp": 10}, {"maturity": 3, "spread_bp": 200}]}}, "negative_hazard", "/index/quotes/0/spread_bp", "negative"),
        (TRANCHES, {"names__3__credit__spread_bp": 1e6, "names__3__credit__recovery": 0.99}, "quote_too_high", "/names/3/credit/spread_bp", "at most"),
        (TRANCHES, {"names": AWKWARD, "lattice_cells": 65536, "risk": True}, "limit_exceeded", "/names", "lattice_cells"),
        (TRANCHES, {"names": AWKWARD, "method": "fft", "tranches": [{"attachment": 0, "detachment": 1e-4}]}, "limit_exceeded", "/names", "the tree"),
        (TRANCHES, {"names": AWKWARD, "copula": {"base_correlation": CURVE}, "tranches": THIN}, "limit_exceeded", "/tranches", "fewer tranches"),
        (IMPLIED, {"tranches__1": {"attachment": 0.1, "detachment": 0.2}}, "invalid_value", "/tranches/1", "coupon_bp, upfront or both"),
        (IMPLIED, {"tranches__0__upfront": 35}, "invalid_value", "/tranches/0/upfront", "35% is 0.35"),
        (BASKETS, {"ranks": [1, 6]}, "invalid_value", "/ranks/1", "names, 5"),
        (BASKETS, {"names__0__notional": 1, "names__3__notional": 2}, "invalid_value", "/names/3/notional", "entry 0"),
        (BASKETS, {"copula": {"correlation_matrix": ODD}}, "bad_correlation_matrix", "/copula/correlation_matrix", "eigenvalue of -0.8, and name "),
        (BASKETS, {"copula": {"correlation_matrix": ODD}, "copula__correlation_matrix__0": [1, 0.5, 0, 0, 0]}, "invalid_value", "/copula/correlation_matrix/0/1", "[1][0], 0.9"),
        (BASKETS, {"copula": {"correlation_matrix": [*ODD[:4], [1]]}}, "invalid_value", "/copula/correlation_matrix/4", "5 names"),
        (BASKETS, {"copula": {"correlation_matrix": ODD}, "method": "tree"}, "invalid_value", "/method", "monte_carlo"),
        (LOSSES, {"maturities": [1, 0]}, "matured", "/maturities/1", "at least"),
        (LOSSES, {"levels": [99]}, "invalid_value", "/levels/0", "0.999999"),
    ],
)  # fmt: skip
def test_a_refusal_comes_before_any_work_and_names_the_field(operation, changes, code, pointer, words):
    text = json.dumps(changed(example(operation), **json.loads(json.dumps(changes))))
    with pytest.raises(Refusal) as refusal:
        Calculation(OPERATIONS[operation], text, allowance=Allowance.under(Settings(max_memory_mb=8000)))
    problem = refusal.value.problem
    assert (problem.code, problem.errors[0].pointer) == (code, pointer)
    assert words in problem.errors[0].detail
