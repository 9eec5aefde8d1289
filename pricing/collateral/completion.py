"""Complete each loan's terms: from the book's `defaults`, from what a lender has, and last by assumption."""

from typing import Any, NamedTuple

import numpy as np

from pricing.collateral.book import CERTAIN_ROOT
from pricing.collateral.columns import LoanColumns
from pricing.collateral.lending import ASSET_CLASSES, DEFAULTED, REPAYMENTS
from pricing.market.limits import MIN_YEARS
from pricing.market.ratings import is_default
from pricing.numerics.arrays import Floats
from pricing.review import Review

_COLLATERAL = {"recovery": 0.7, "drift": 0.0, "volatility": 0.15}
_CORRELATION, _KAPPA = -0.3, 0.5
# The share of a curve's least hazard rate that the intensity's variance takes. Any share up to 1 is feasible.
_VARIANCE_SHARE = 0.25
_MONTHLY, _SME_TURNOVER, _DAYS_TO_DEFAULT = 12, 25.0, 90
_ROOT = ("initial", "alpha", "beta")


class Assumption(NamedTuple):
    """A `field` that so many `loans` left out, and the `least` and the `most` that one of them was given."""

    field: str
    loans: int
    least: float
    most: float


class Assumptions:
    """Records what is assumed of a book's loans, where it has any effect."""

    def __init__(self, columns: LoanColumns) -> None:
        self._columns, self._made = columns, list[tuple[str, Any, np.ndarray]]()

    def fill(self, field: str, column: Any, missing: np.ndarray, values: Any) -> None:
        if missing.any():
            column[missing] = values
            self._made.append((field, column, missing))

    def stated(self) -> list[Assumption]:
        """Ask once the faults are known, and before the loans move."""
        stated, faulty = [], list(self._columns.faults)
        for field, column, rows in self._made:
            rows[faulty] = False
            if (values := column[rows]).size:
                stated.append(Assumption(field, values.size, float(values.min()), float(values.max())))
        return stated


def apply_defaults(columns: LoanColumns) -> None:
    """Where a term has several forms, a loan that gives any of them takes none from the defaults."""
    if columns.defaults is None:
        return
    loans, lending = columns.loans, columns.lending

    def take(rows: np.ndarray, *names: str) -> None:
        for records, default in zip((loans, lending), columns.defaults or (), strict=True):
            for name in set(names) & set(default.dtype.names or ()):
                records[name][rows] = default[name]

    take(np.isnan(loans["balance"]), "balance", "balances_start", "balances_stop")
    scheduled = loans["balances_stop"] > loans["balances_start"]
    unplanned = (loans["payments"] == 0) & ~scheduled
    take(unplanned & (lending["repayment"] == 0), "repayment")
    # The rate of its own `amortisation` and its `interest_rate` are two forms of a loan's rate.
    has_rate = ~np.isnan(lending["interest_rate"])
    take(~has_rate & (loans["interest"] == 0), "interest_rate")
    take(unplanned, "payments", "interest", "balloon")
    repriced = unplanned & has_rate & (loans["interest"] > 0)
    loans["interest"][repriced] = lending["interest_rate"][repriced]
    take(~_has_security(columns), "collateral", "loan_to_value", "covered")
    no_credit = ~_has_curve(columns) & np.isnan(loans["alpha"]) & (lending["rating"] == 0)
    # Any rating may stand beside a loan's own curve, for its migration, but for D, which would take the curve's place.
    # Nor do the defaults put a loan in default that has a stage of its own.
    unstaged, given = lending["stage"] == 0, columns.defaults[1]
    may_fail = no_credit & unstaged
    take(may_fail if _is_default_rating(columns)[given["rating"]] else lending["rating"] == 0, "rating")
    take(may_fail if given["default_probability"] == 1 else no_credit, "default_probability")
    may_be_late = may_fail if given["days_past_due"] > _DAYS_TO_DEFAULT else unstaged
    take(may_be_late & np.isnan(lending["days_past_due"]), "days_past_due")
    take(no_credit, "hazards_start", "hazards_stop")
    take(no_credit & np.isnan(loans["kappa"]), *_ROOT, "cir")
    if not columns.defaults[0]["cir"]:
        take(np.isnan(loans["kappa"]), "kappa", "sigma")
    take(np.isnan(loans["kappa"]) & (loans["cir"] != 0), "kappa", "sigma")
    for name in ("maturity", "correlation", *_COLLATERAL, "intensity_loading", "collateral_loading"):
        take(np.isnan(loans[name]), name)
    for name in ("turnover_m", "origination_default_probability"):
        take(np.isnan(lending[name]), name)
    for name in ("sector", "region", "asset_class", "stage"):
        take(lending[name] == 0, name)


def complete_terms(columns: LoanColumns, assumptions: Assumptions, review: Review) -> None:
    """Complete all but the default curve and the intensity, and leave out the loans that lack what is needed."""
    loans, lending, reject = columns.loans, columns.lending, columns.faults.reject
    _settle_defaulted(columns)
    for name, detail in (
        ("balance", "give exactly one of balance and balances"),
        ("maturity", "this field is required"),
    ):
        reject(missing := np.isnan(loans[name]), detail, name, code="missing_field")
        loans[name][missing] = 1.0
    _settle_repayment(columns, assumptions)
    _settle_security(columns, assumptions, review)
    lending["asset_class"][lending["asset_class"] == 0] = ASSET_CLASSES.index("corporate")
    unsized = (lending["asset_class"] == ASSET_CLASSES.index("sme")) & np.isnan(lending["turnover_m"])
    assumptions.fill("turnover_m", lending["turnover_m"], unsized, _SME_TURNOVER)


def complete_intensities(columns: LoanColumns, assumptions: Assumptions) -> None:
    """Give an intensity that meets its curve to each loan without one, once the curves are hazard rates."""
    loans, lending = columns.loans, columns.lending
    for name in _ROOT:
        loans[name][np.isnan(loans[name])] = 0.0
    missing, fixed = np.isnan(loans["kappa"]), (loans["collateral"] == 0) | (loans["volatility"] == 0)
    loans["kappa"][missing], loans["sigma"][missing] = _KAPPA, 0.0
    if (fitted := missing & (loans["hazards_stop"] > loans["hazards_start"])).any():
        # The survivors' variance v rises to the root of σ² = 2v (v + κ).
        variance = _VARIANCE_SHARE * _least_hazards(columns, fitted)
        assumptions.fill("intensity.kappa", loans["kappa"], fitted.copy(), _KAPPA)
        assumptions.fill("intensity.sigma", loans["sigma"], fitted, np.sqrt(2 * variance * (variance + _KAPPA)))
    lending["assumed_correlation"] = assumed = np.isnan(loans["correlation"])
    loans["correlation"][assumed] = 0.0
    # A loan in default needs one too: it says how far its collateral falls in a downturn.
    assumptions.fill("correlation", loans["correlation"], assumed & ~fixed, _CORRELATION)


def _least_hazards(columns: LoanColumns, rows: np.ndarray) -> Floats:
    starts, firsts, owners = np.unique(columns.loans["hazards_start"][rows], return_index=True, return_inverse=True)
    bounds = np.column_stack([starts, columns.loans["hazards_stop"][rows][firsts]]).ravel()
    return np.minimum.reduceat(np.append(columns.schedules.steps[:, 1], 0.0), bounds)[::2][owners]


def _has_security(columns: LoanColumns) -> np.ndarray:
    loans = columns.loans
    return ~(np.isnan(loans["collateral"]) & np.isnan(loans["covered"]) & np.isnan(columns.lending["loan_to_value"]))


def _has_curve(columns: LoanColumns) -> np.ndarray:
    return (columns.loans["hazards_stop"] != 0) | ~np.isnan(columns.lending["default_probability"])


def _is_default_rating(columns: LoanColumns) -> np.ndarray:
    """By the rating's code."""
    return np.array([bool(name and is_default(name)) for name in columns.names["rating"]])


def _settle_repayment(columns: LoanColumns, assumptions: Assumptions) -> None:
    loans, lending = columns.loans, columns.lending
    if not lending["repayment"].any():
        return
    annuity, linear, bullet = (lending["repayment"] == REPAYMENTS.index(own) for own in ("annuity", "linear", "bullet"))
    rated = annuity & (loans["interest"] == 0)
    detail = "an annuity needs its `interest_rate`; give 0 for equal parts of the principal"
    columns.faults.reject(rated & np.isnan(lending["interest_rate"]), detail, "interest_rate", code="missing_field")
    loans["interest"][rated] = np.nan_to_num(lending["interest_rate"][rated])
    unrated = ~annuity & (loans["interest"] > 0) & np.isnan(lending["interest_rate"])
    lending["interest_rate"][unrated] = loans["interest"][unrated]
    loans["interest"][linear | bullet], loans["payments"][bullet], loans["balloon"][bullet] = 0.0, 0, 0.0
    monthly = (annuity | linear) & (loans["payments"] == 0)
    assumptions.fill("amortisation.frequency", np.zeros(loans.size, np.int8), monthly, _MONTHLY)
    loans["payments"][monthly] = _MONTHLY


def _settle_security(columns: LoanColumns, assumptions: Assumptions, review: Review) -> None:
    loans, ratios = columns.loans, columns.lending["loan_to_value"]
    detail = "give its value, a `loan_to_value` or a `loss_given_default`; an unsecured loan needs the last"
    columns.faults.reject(~_has_security(columns), detail, "collateral", code="missing_field")
    by_ratio = np.isnan(loans["collateral"]) & ~np.isnan(ratios)
    loans["collateral"][by_ratio] = loans["balance"][by_ratio] / ratios[by_ratio]
    is_fixed = ~np.isnan(loans["covered"])
    for row in np.flatnonzero(is_fixed & (loans["collateral"] > 0))[:1].tolist():
        message = "A loan with this field loses that share, here and below, so its collateral is not valued."
        review.warn(message, *columns.faults.place(row), "loss_given_default")
    loans["collateral"][is_fixed | np.isnan(loans["collateral"])], loans["covered"][~is_fixed] = 0.0, 0.0
    for name, value in _COLLATERAL.items():
        missing = np.isnan(loans[name])
        loans[name][missing] = 0.0
        assumptions.fill(f"collateral.{name}", loans[name], missing & (loans["collateral"] > 0), value)


def _settle_defaulted(columns: LoanColumns) -> None:
    """A loan in default has an intensity so high that it defaults at once, whatever its curve and its schedule.

    Its maturity may have passed.
    """
    loans, lending = columns.loans, columns.lending
    failed = _is_default_rating(columns)[lending["rating"]]
    failed |= (lending["stage"] == DEFAULTED) | (lending["default_probability"] == 1)
    failed |= lending["days_past_due"] > _DAYS_TO_DEFAULT
    if failed.any():
        lending["stage"][failed], lending["default_probability"][failed] = DEFAULTED, np.nan
        for name in (
            "initial",
            "beta",
            "kappa",
            "sigma",
            "cir",
            "hazards_start",
            "hazards_stop",
            "payments",
            "balloon",
        ):
            loans[name][failed] = 0
        loans["alpha"][failed], loans["maturity"][failed], lending["repayment"][failed] = CERTAIN_ROOT, MIN_YEARS, 0
