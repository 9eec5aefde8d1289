"""The paper on collateralised loans."""

from collections.abc import Iterator

import numpy as np

from baselines.loans import paper_moments
from pricing.numerics.arrays import Floats
from validation.checks import (
    Comparison,
    Comparisons,
    Difference,
    Exhibit,
    Finding,
    Findings,
    Part,
    Tolerance,
    brief,
    compare,
    worst,
)
from validation.sources import Json, calculate, cases, example

_LOANS = "collateral-loss/loans"
_EXAMPLES = ("rising", "rising-trend", "falling", "falling-trend")
# Low or high start, without or with a trend, the four speeds of reversion, and correlation -1, 0 or 1.
_AXES, _SPEEDS = (2, 2, 4, 3), (0.1, 1, 5, 10)
_DIGITS = Tolerance(relative=1e-7)
_DEVIATION = Difference(
    "Slow reversion does not always raise a loan's standard deviation",
    "The paper's sentence fits only one of its two cases",
    "The paper explains that a slow intensity recovers late, which supposes that it starts above its mean. One that "
    "starts below stays low for longer. The paper makes that distinction for the expected loss, and its own formulas "
    "give our deviations.",
)


def check() -> Part:
    requests = [example(_LOANS, f"paper-{name}") for name in _EXAMPLES]
    rows = [row for request in requests for row in calculate(_LOANS, request)["loans"]]
    means, deviations = (
        np.reshape([row[name] for row in rows], _AXES) for name in ("expected_loss", "standard_deviation")
    )
    return Part(
        title="The loan paper",
        source='Satoshi Yamashita and Toshinao Yoshiba, "2次ガウス過程を用いた担保付貸出の解析的な損失分布評価" '
        "(Bank of Japan, IMES Discussion Paper 2010-J-29). It has three figures and no tables. Its loan is 100 for a "
        "year, and its loss is not floored at zero. Nothing here is simulated.",
        origin="plotted; its formulas are run live",
        tables=[
            _figures(means, deviations),
            Comparisons(
                "Beside its formulas, and the independent calculation",
                "`baselines/loans.py` integrates the paper's equations 46 and 60, which our engine does not use. The "
                "tolerance is 10⁻⁷ of the figure, or for a pair, of its correlation, as [Loans](loans.md) states.",
                "Theirs",
                [*_formulas(requests, means, deviations), *_independent(means, deviations)],
                ".9g",
            ),
            Findings("Its findings", list(_findings(means, deviations))),
        ],
        left_out=[
            "Equation 67, the correlation of the intensity with the collateral, is not an output, so only its sign is "
            "checked. It overstates the size, because equation 65 leaves out a term of the variance.",
            "Section 4(2), that this sign rarely changes during a loan's life, comes with no figure.",
        ],
    )


def _figures(means: Floats, deviations: Floats) -> Exhibit:
    def across(grid: Floats) -> str:
        return f"{grid[0]:.3f} to {grid[-1]:.3f}"

    return Exhibit(
        "Figures 1 to 3",
        "Each range runs from a correlation of -1 to one of 1 (the `paper-rising*` and `paper-falling*` examples).",
        ("y₀", "κ", "Expected loss", "With a trend of 0.01", "Standard deviation, with the trend"),
        [
            (start, f"{speed:g}", across(means[s, 0, k]), across(means[s, 1, k]), across(deviations[s, 1, k]))
            for s, start in enumerate(("-0.03", "0.03"))
            for k, speed in enumerate(_SPEEDS)
        ],
    )


def _formulas(requests: list[Json], means: Floats, deviations: Floats) -> Iterator[Comparison]:
    def moments(loan: Json, rate: float) -> list[float]:
        terms = loan | loan["collateral"] | loan["intensity"] | {"collateral": loan["collateral"]["value"]}
        return paper_moments(terms, rate)

    _, first, second = np.array([moments(loan, r["discount"]["rate"]) for r in requests for loan in r["loans"]]).T
    yield worst("Expected loss by equation 46", first, means.flat, _DIGITS)
    yield worst("Standard deviation by equation 60", np.sqrt(second - first**2), deviations.flat, _DIGITS)


def _independent(means: Floats, deviations: Floats) -> Iterator[Comparison]:
    known = cases("loans")
    theirs = [x for name in ("expected_loss", "std") for k in range(16) for x in known[f"figure_{k}"]["expected"][name]]
    yield worst("Both, independently", theirs, [*means.flat, *deviations.flat], _DIGITS)

    base = calculate(_LOANS, example(_LOANS, "paper"))["loans"][1]
    third = known["paper_base"]["expected"]["unfloored"]["raw_moment_3"]
    yield compare("Section 3(4): a third moment, independently", third, base["moments"][2], _DIGITS)

    ours = calculate(_LOANS, example(_LOANS, "stochastic-rates"))["expected_loss"]
    expected = known["vasicek_rates"]["expected"]["unfloored_expected_loss"]
    yield compare("Section 5: stochastic rates, independently", expected, ours, _DIGITS)

    request, drivers = example("collateral-loss/portfolio"), known["two_loans"]["inputs"]["correlation_y1_A1_y2_A2"]
    request["factors"]["factor_correlation"] = drivers[0][3] / (drivers[0][2] * drivers[1][3]) ** 0.5
    pair = calculate("collateral-loss/portfolio", request | {"floor_at_zero": False})
    covariance = (pair["standard_deviation"]["value"] ** 2 - pair["independent_standard_deviation"] ** 2) / 2
    ours = covariance + pair["loans"][0]["expected_loss"] * pair["loans"][1]["expected_loss"]
    expected = known["two_loans"]["expected"]["unfloored_cross_moment"]
    accuracy = Tolerance(1e-7 * pair["loans"][0]["standard_deviation"] * pair["loans"][1]["standard_deviation"])
    yield compare("Section 5: the mean product of two loans' losses, independently", expected, ours, accuracy)


def _findings(means: Floats, deviations: Floats) -> Iterator[Finding]:
    def all_fall(claim: str, grid: Floats, axis: int, known: Difference | None = None) -> Finding:
        falls = (np.diff(grid, axis=axis) < 0).all(axis=axis)
        return Finding(claim, f"True in {falls.sum()} of {falls.size} cases", bool(falls.all()), known)

    for name, grid in (("Expected loss", means), ("Standard deviation", deviations)):
        yield all_fall(f"{name} rises as the correlation falls", grid, 3)
        yield all_fall("That rise is larger the slower the reversion", grid[..., 0] - grid[..., -1], 2)
    yield all_fall("From a low start, quick reversion raises the expected loss", -means[0], 1)
    yield all_fall("From a high start, slow reversion raises it", means[1], 1)
    yield all_fall("Slow reversion raises the standard deviation (figure 3): from a high start", deviations[1, 1], 0)
    yield all_fall("The same, from a low start", deviations[0, 1], 0, _DEVIATION)

    added, printed = means[:, 1] - means[:, 0], cases("published")["loan_trend"]["added_expected_loss"]
    yield Finding(
        f"A trend of 0.01 adds about {printed} to the expected loss",
        f"{added.min():.3f} to {added.max():.3f}, with a median of {np.median(added):.3f}",
        round(float(np.median(added)), 2) == printed,
    )

    request = example(_LOANS, "paper")
    plain, floored = (calculate(_LOANS, request | {"floor_at_zero": f})["loans"] for f in (False, True))
    moved = max(abs(a["expected_loss"] - b["expected_loss"]) for a, b in zip(plain, floored, strict=True))
    claim = "Recovering more than the loan is rare on these terms (note 1)"
    yield Finding(claim, f"A floor at zero moves the expected loss by at most {brief(moved)}", moved < 1e-3)

    for loan in request["loans"]:
        loan["intensity"] |= {"initial": 0.25, "alpha": 0}
    positive = [loan["expected_loss"] for loan in calculate(_LOANS, request)["loans"]]
    for loan in request["loans"]:
        loan["intensity"]["initial"] *= -1
    negative = [loan["expected_loss"] for loan in calculate(_LOANS, request)["loans"]]
    yield Finding(
        "The correlation acts in reverse where the intensity's root is negative (68)",
        f"From correlation -1 to 1, the loss goes from {positive[0]:.2f} to {positive[-1]:.2f} with a root of 0.25, "
        f"and from {negative[0]:.2f} to {negative[-1]:.2f} with one of -0.25",
        positive[0] > positive[-1] and negative[0] < negative[-1],
    )
