"""What valuing loans costs. The weights are fitted to the times of random loans from the whole range of terms."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from app.operations import credit_cost  # noqa: F401 (It estimates the fitting of curves.)
from app.operations.chunking import CHUNK_SECONDS, PACKED_MB, require_short
from app.operations.operation import CostedPlan, StepCost, step_cost
from pricing.collateral.book import LoanBook
from pricing.collateral.loans import panel_counts, year_counts
from pricing.collateral.pairs import MANY_STEPS, MOST_PANELS, SMALL_STEP
from pricing.collateral.provisions import Provisioning
from pricing.collateral.rates import ShortRate
from pricing.collateral.resolving import LOANS_AT_ONCE, LoanChecks, ResolvedLoans
from pricing.collateral.valuation import LoanValuation
from pricing.collateral.variance import BookVariance
from pricing.numerics.arrays import Floats, floats
from pricing.plans import Plan

_PANEL_SECONDS, _FIGURE_SECONDS = 1e-6, 8e-7
_Result = TypeVar("_Result")


class LoanCost(NamedTuple):
    """That of one part of a calculation, and the seconds of each of its stages."""

    seconds: float
    memory_mb: float
    stages: dict[str, float | Floats]


def loan_by_loan(
    plan: Plan[_Result, Any], cost: LoanCost, fields: Callable[[_Result], dict[str, Any]], *, cheaper: str
) -> CostedPlan[_Result]:
    """For an operation that values each loan apart from the others."""
    return CostedPlan(
        plan=plan,
        method="adaptive Gauss-Legendre quadrature over the default time",
        fields=fields,
        seconds=cost.seconds,
        stage_seconds=cost.stages,
        memory_mb=cost.memory_mb,
        costly_field=("loans",),
        cheaper=f"{cheaper}, or split the book",
    )


@step_cost.register
def _checking_cost(step: LoanChecks) -> StepCost:
    return StepCost(1e-6 * step.loans + 1e-7 * step.nodes, 1e-4 * step.loans + 6e-4 * step.faults, "split the book")


def valuation_cost(valuation: LoanValuation) -> LoanCost:
    loans, levels = valuation.loans, len(valuation.levels)
    size, nodes = loans.rows.size, int(loans.nodes.sum())
    own, years, tail, counts = each = [np.empty(size) for _ in range(4)]
    for start in range(0, size, LOANS_AT_ONCE):
        some = slice(start, start + LOANS_AT_ONCE)
        for column, values in zip(each, _loan_costs(loans.book.take(some), valuation), strict=True):
            column[some] = values
    figures = counts.sum()
    if levels:
        dearest, cheaper = int(tail.argmax()), "give no `levels` or no `short_rate`, or lower its kappa"
        require_short(tail[dearest], "one level of its tail", cheaper, "loans", int(loans.rows[dearest]))
    seconds = float(own.sum() + years.sum() + levels * tail.sum()) + (7e-7 + _FIGURE_SECONDS) * nodes
    tail *= levels / max(len(valuation.tails), 1)
    stages = (
        {stage.name: tail for stage in valuation.tails}
        | {stage.name: years for stage in valuation.years}
        | {"figures": own}
    )
    # All the figures are held at once, a few chunks' as text too, and some rows as objects.
    memory_mb = 8e-5 * size + 4e-4 * len(loans.faults) + (2.4e-5 * nodes + 4e-5 * size) * (nodes > 0)
    memory_mb += figures * (1.2e-5 + 1e-4 * min(4 * CHUNK_SECONDS / seconds, 1))
    memory_mb += 1.5e-4 * (figures + nodes) * min(1000 / size, 1)
    return LoanCost(seconds, memory_mb, {**stages, "calibration": floats(7e-7 * loans.nodes) if nodes else 0.0})


def _loan_costs(book: LoanBook, valuation: LoanValuation) -> tuple[Floats, ...]:
    """Estimate the seconds of each loan's own figures, of its years and of one level of its tail. Count its figures."""
    basis, moments, risk = valuation.loans.basis, valuation.moments, valuation.risk
    loans, ends, panels = book.loans, book.ends(basis.horizon), panel_counts(book, basis)
    stochastic, speed = basis.short_rate != ShortRate(), np.hypot(loans["kappa"], 1.5 * loans["sigma"])
    # A panel halves where the intensity settles quickly or is high.
    hazard = (_largest_root(book, ends) ** 2 + loans["sigma"]) * ends
    halvings = 0.6 * np.log2((1 + speed * ends / 20) * (1 + hazard / 5))
    runs = (1 + moments / 2) * (panels + halvings + 1) + risk * (2.5 * (panels + halvings) + 9)
    # Collateral that is nearly riskless, or soon worthless, makes the tail's integrand step. Panels halve down to it.
    cover = np.minimum(loans["collateral"] * loans["recovery"] / loans["balance"], 1)
    variance = loans["volatility"] ** 2 * ends
    steps = (cover * loans["volatility"] < 0.02) | (variance > 2)
    # A root's search has a cost of its own. With stochastic rates that is lost beside its panels' inner integrals.
    search = 32 * panels + 28 * halvings if stochastic else 8 * panels + 7 * halvings + 13
    tail = (search + steps * (100 + np.minimum(variance, 200))) * (1 + 0.4 * steps)
    tail *= (loans["cir"] == 0) * (8 if stochastic else 1)
    figures, years = 8 + moments + 3 * len(valuation.levels) + 3 * risk, year_counts(book, basis) * len(valuation.years)
    a_run = (8 if stochastic else 1) * _PANEL_SECONDS
    a_year = (0.4 * (panels + halvings) + 2.2) * a_run + 3 * _FIGURE_SECONDS
    return runs * a_run + _FIGURE_SECONDS * figures, years * a_year, tail * a_run, figures + 3.0 * years


def _largest_root(book: LoanBook, ends: Floats) -> Floats:
    """Of each loan's intensity, without its noise."""
    loans = book.loans
    return np.maximum(np.abs(loans["initial"] + loans["alpha"]), np.abs(loans["alpha"] + loans["beta"] * ends))


def variance_cost(variance: BookVariance | None, resolved: ResolvedLoans) -> LoanCost:
    if not (variance and variance.pairs):
        return LoanCost(0.0, 0.0, {})
    every = resolved.book.loans
    all_decays = np.hypot(every["kappa"], 1.5 * every["sigma"]) * resolved.ends
    tables = every["balances_stop"] - every["balances_start"] + every["hazards_stop"] - every["hazards_start"]
    sample = np.append(np.arange(0, every.size, every.size // 10_000 + 1), [all_decays.argmax(), tables.argmax()])
    book, ends, decays = resolved.book.take(sample), resolved.ends[sample], all_decays[sample]
    loans = book.loans
    steps = _table_panels(book, "balances", loans["balance"]) + _table_panels(book, "hazards", np.zeros(loans.size))
    steps += loans["payments"] * (loans["payments"] <= MANY_STEPS)
    # A pair's panels each hold a hazard of about 4, until nobody survives.
    steps += np.minimum(_largest_root(book, ends) ** 2 * ends, 25) / 4
    panels = 1 + 0.2 * steps + np.log10(1 + decays / 5)

    def mean(weights: Floats | None) -> float:
        usual = [np.average(column[:-2], weights=weights) for column in (panels, decays)]
        return float(1.3e-4 * usual[0] ** 2 + 2e-6 * usual[1])

    # A sample of pairs favours the large loans.
    seconds = variance.pairs * (mean(None) if variance.exact else max(mean(None), mean(loans["balance"][:-2])))
    # A chunk can fall on the dearest loan's pairs alone.
    cut_for = max(seconds, variance.pairs * float((1.3e-4 * panels**2 + 2e-6 * decays).max()) / 4)
    weighing = 0.0 if variance.exact else 3e-6 * every.size
    memory_mb = PACKED_MB * every.size * (20 if variance.exact else 2) + 4e-6 * variance.pairs
    return LoanCost(seconds + weighing, memory_mb, {"pair weights": weighing, "pairs": cut_for})


def _table_panels(book: LoanBook, kind: str, scales: Floats) -> Floats:
    """Count each loan's panels for one kind of table. Those of a long one's large steps have fewer nodes."""
    starts, stops = book.loans[f"{kind}_start"], book.loans[f"{kind}_stop"]
    panels = floats(np.minimum(stops - starts, MANY_STEPS))
    for row in np.flatnonzero(stops - starts > MANY_STEPS).tolist():
        values = book.steps[starts[row] : stops[row], 1]
        large = np.abs(np.diff(values)) > SMALL_STEP * np.maximum(values[:-1], scales[row])
        panels[row] += min(int(large.sum()), MOST_PANELS) / 4
    return panels


def provisioning_cost(provisioning: Provisioning) -> LoanCost:
    loans, scenarios = provisioning.loans, provisioning.scenarios
    size, nodes, valuation = loans.rows.size, int(loans.nodes.sum()), LoanValuation(loans, risk=False)
    blocks = (loans.book.take(slice(start, start + LOANS_AT_ONCE)) for start in range(0, size, LOANS_AT_ONCE))
    each = scenarios * (1.3 * np.concatenate([_loan_costs(book, valuation)[0] for book in blocks]) + 2e-6)
    memory_mb = size * (2e-4 + 2e-5 * scenarios) + 4e-4 * len(loans.faults) + 2.4e-5 * nodes
    memory_mb += min(size, LOANS_AT_ONCE) * (1e-3 + 1e-4 * scenarios)
    stages = {"figures": each, "calibration": floats(7e-7 * loans.nodes)}
    return LoanCost(float(each.sum()) + 7e-7 * nodes + 2e-3 * scenarios, memory_mb, dict(stages))
