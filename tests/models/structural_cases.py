"""The note's firms as requests take them, and checks that the structural tests share."""

import math

import pytest

from app.problems import Refusal
from tests.data import calculate

BASE = {"assets": 100, "barrier": 70, "drift": 0.1, "volatility": 0.2}
JUMPY = {"assets": 100, "barrier": 60, "drift": 0.02, "volatility": 0.15, "jump_rate": 0.8, "jump_mean": 0.2}


def firm_of(note):
    """The note splits one total volatility between the diffusion and the jumps."""
    share = note["rho"] * note["jump_share"]
    firm = {"assets": note["A0"], "drift": note["mu"], "volatility": note["sigma"] * math.sqrt(1 - share**2)}
    if share:
        firm |= {"jump_rate": note["jump_rate"], "jump_mean": note["sigma"] * share / math.sqrt(2 * note["jump_rate"])}
    return firm | ({"barrier": note["K"]} if "K" in note else {})


def loading_of(note):
    return note["rho"] * math.sqrt((1 - note["jump_share"] ** 2) / (1 - (note["rho"] * note["jump_share"]) ** 2))


def nodes(firm, maturities, model="black_cox"):
    return calculate("structural/default-probability", {"model": model, "firm": firm, "maturities": maturities})[
        "nodes"
    ]


def probabilities(firm, maturities, model="black_cox"):
    return [node["default_probability"] for node in nodes(firm, maturities, model)]


def assert_agrees(estimate, value, error=0.0, slack=0.0):
    """Within four combined standard errors."""
    assert abs(estimate["value"] - value) <= 4 * math.hypot(estimate["standard_error"], error) + slack


def warned(result):
    """Return the field of each warning, or else its first word."""
    return [warning.split()[0] for warning in result["warnings"]]


def refused(operation, request):
    """Return the refusal's code, pointer and detail."""
    with pytest.raises(Refusal) as caught:
        calculate(f"structural/{operation}", request)
    problem = caught.value.problem
    return problem.code, problem.errors[0].pointer, problem.errors[0].detail
