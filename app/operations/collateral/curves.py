"""Give each loan its default curve as hazard rates, and calibrate to it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.operations.collateral.request import MAX_KAPPA, BookRequest, LoanDefaultCurve, LoanDefaultProbability
from app.operations.collateral.table import LoanTable
from app.operations.credit import Credit
from app.operations.fitting import CreditFitter
from app.operations.market import Rates
from app.operations.operation import Review
from app.operations.reading import Rejected
from pricing.collateral.book import Book
from pricing.collateral.calibration import fit_three_parameters, sigma_limits
from pricing.errors import FieldPath, InvalidInput, require
from pricing.numerics.arrays import Floats, Integers, integers
from pricing.numerics.rounding import rounded

_POOR_FIT = 0.1


def attach_curves(request: BookRequest, table: LoanTable, rates: Rates, review: Review) -> None:
    """Resolve the table's schedules, and point each loan that shares a curve at its run of hazard rates."""
    loans, schedules = table.loans, table.schedules
    runs, tabled, errors = _shared_runs(request, table, rates, review)
    schedules.resolve(rates.timeline)
    for field, kind in (("balances", "balances"), ("default_probabilities", "hazards")):
        for row, error in schedules.finish(
            loans[f"{kind}_start"], loans[f"{kind}_stop"], probabilities=kind == "hazards"
        ):
            table.faults.add(row, _under(error, field))
    for index, error in schedules.finish(runs[list(tabled), 0], runs[list(tabled), 1], probabilities=True):
        source = list(tabled)[index]
        errors.setdefault(source, _under(error, "curves", tabled[source], "default_probabilities"))
    rows = np.flatnonzero(loans["hazards_start"] < 0)
    sources = -1 - loans["hazards_start"][rows]
    loans["hazards_start"][rows], loans["hazards_stop"][rows] = runs[sources].T
    failed = np.isin(sources, list(errors))
    for row, source in zip(rows[failed].tolist(), sources[failed].tolist(), strict=True):
        table.faults.add(row, errors[source], shared=errors[source].path[0] == "curves")


def _shared_runs(
    request: BookRequest, table: LoanTable, rates: Rates, review: Review
) -> tuple[Integers, dict[int, int], dict[int, InvalidInput]]:
    """By source, return its run; its place in `curves`, if the run is still probabilities; and its fault."""
    places: dict[str, int] = {}
    for place, curve in enumerate(request.curves):
        first = places.setdefault(curve.name, place)
        require(
            first == place, f"entry {first} has the same name; keep one", "curves", place, "name", code="duplicate_name"
        )
    runs, tabled, errors = integers(np.zeros((len(table.sources), 2))), {}, {}
    blocks: dict[int, tuple[FieldPath, Credit]] = {}
    for source, (given, first_loan) in enumerate(table.sources):
        if isinstance(given, Credit):
            blocks[source] = ("loans", first_loan), given
        elif given not in places:
            errors[source] = InvalidInput("is not among `curves`", "curve", code="unknown_name")
        elif error := _rejection(curve := request.curves[places[given]]):
            errors[source] = _under(error, "curves", places[given])
        elif curve.credit:
            blocks[source] = ("curves", places[given]), curve.credit
        else:
            runs[source] = table.schedules.add((n.maturity, n.probability) for n in curve.default_probabilities or ())
            tabled[source] = places[given]
    fits = CreditFitter(rates.timeline, rates.cds_market(), review).fit_each(list(blocks.values())) if blocks else []
    for source, fit in zip(blocks, fits, strict=True):
        if isinstance(fit, InvalidInput):
            fit.path = fit.path[2:] if fit.path[0] == "loans" else fit.path
            errors[source] = fit
        else:
            runs[source] = table.schedules.add(zip(fit.credit.hazard.times, fit.credit.hazard.rates, strict=True))
    return runs, tabled, errors


def _rejection(curve: LoanDefaultCurve) -> InvalidInput | None:
    forms: list[tuple[str, Any]] = [("credit", Credit), ("default_probabilities", LoanDefaultProbability)]
    rejected = ((name, schema) for name, schema in forms if isinstance(getattr(curve, name), Rejected))
    return next((_under(getattr(curve, name).refusal(schema), name) for name, schema in rejected), None)


def _under(error: InvalidInput, *prefix: str | int) -> InvalidInput:
    return InvalidInput(error.detail, *prefix, *error.path, code=error.code)


def check_feasible(request: BookRequest, table: LoanTable, ends: Floats) -> None:
    loans, exact = table.loans, request.calibration == "exact"
    nodes = loans["hazards_stop"] - loans["hazards_start"]
    if not nodes.any():
        return
    book = Book(loans, table.schedules.steps)
    if not exact:
        detail = "three parameters need a default curve of three nodes or more; add nodes, or calibrate exactly"
        table.faults.reject((nodes > 0) & (nodes < 3), detail, code="infeasible_calibration")
        detail = "three parameters cannot give a probability of zero; drop that node, or calibrate exactly with sigma 0"
        first_rates = book.steps[loans["hazards_start"] * (nodes > 0), 1]
        table.faults.reject((nodes > 0) & (first_rates < 1e-100), detail, code="infeasible_calibration")
    limits = sigma_limits(book, ends, exact)

    def advice(row: int) -> str:
        (limit, time), loan = limits[row].tolist(), loans[row]
        if limit < 1e-15:
            return f"the curve has no defaults just before {time:.4g} years, so it must be 0"
        curve = book.steps[loan["hazards_start"] : loan["hazards_stop"]].tolist()
        # The survivors' variance rises to (√(κ² + 2σ²) - κ) / 2, which this kappa keeps below the least hazard rate.
        hazard = _least_hazard(curve, ends[row], exact)
        kappa = rounded(max(loan["sigma"] ** 2 / (2 * max(hazard, 1e-100)) - hazard, 1e-9), up=True, digits=3)
        return (
            f"this volatility alone makes default likelier than the curve does at {time:.4g} years; "
            f"it must be at most {rounded(limit, up=False):.6g}"
        ) + (f", or else raise kappa to {kappa:g}" if kappa <= MAX_KAPPA else "")

    table.faults.reject(np.isfinite(limits[:, 0]), advice, "intensity", "sigma", code="infeasible_calibration")


def _least_hazard(curve: list[list[float]], end: float, exact: bool) -> float:
    """Return the least forward hazard rate up to the end or, if the fit is not exact, the least average to a node."""
    start, total, least = 0.0, 0.0, math.inf
    for time, hazard in curve:
        total += hazard * (time - start)
        if not exact or start < end:
            least = min(least, hazard if exact else total / time)
        start = time
    return least


@dataclass(frozen=True, eq=False)
class ThreeParameterFits:
    book: Book
    residuals: Floats
    offsets: Integers

    @classmethod
    def of(cls, book: Book, rows: Integers, review: Review) -> "ThreeParameterFits":
        """Fit the book in place. `rows` are its loans' places in the request."""
        residuals, offsets = fit_three_parameters(book)
        if residuals.size and abs(residuals[worst := np.abs(residuals).argmax()]) > _POOR_FIT:
            row = int(rows[np.searchsorted(offsets, worst, side="right") - 1])
            detail = f"Three parameters miss this curve's cumulative hazard by {math.expm1(residuals[worst]):+.0%}."
            review.warn(f"{detail} A smaller sigma may fit better, and `exact` has no residual.", "loans", row)
        return cls(book, residuals, offsets)

    def described(self, index: int) -> dict[str, Any] | None:
        residuals, loan = self.residuals[self.offsets[index] : self.offsets[index + 1]], self.book.loans[index]
        intensity = {name: float(loan[name]) for name in ("initial", "alpha", "beta", "kappa", "sigma")}
        return {"intensity": intensity, "residuals": residuals.tolist()} if residuals.size else None
