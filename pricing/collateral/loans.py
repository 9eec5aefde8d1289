"""The default probability and the moments of loss of each loan in a book.

The model is Yamashita and Yoshiba's (IMES Discussion Paper 2010-J-29):

    dA/A = drift dt + volatility dW             the collateral
    dy   = -kappa y dt + sigma dZ               corr(dW, dZ) = correlation
    λ    = (y + alpha + beta t)²                the default intensity
    L    = P(τ) (balance - recovery A(τ))       at a default τ before maturity, with P the discount factor
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from pricing.collateral.moments import Terms, book_moments
from pricing.errors import InvalidInput, require
from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats, floats

MAX_ORDER = 6
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Book:
    """Each field is one number for all loans, or one for each. A negative `correlation` is wrong-way."""

    balance: ArrayLike
    maturity: ArrayLike
    collateral: ArrayLike
    recovery: ArrayLike
    drift: ArrayLike
    volatility: ArrayLike
    initial: ArrayLike
    alpha: ArrayLike
    beta: ArrayLike
    kappa: ArrayLike
    sigma: ArrayLike
    correlation: ArrayLike


@dataclass(frozen=True, eq=False)
class Losses:
    """A row per loan. `moments[:, k]` is E[L^(k+1)], so its first column is the expected loss."""

    default_probability: Floats
    standard_deviation: Floats
    moments: Floats

    @property
    def expected_loss(self) -> Floats:
        return self.moments[:, 0]


def losses(*, book: Book, discount: Curve, floor_at_zero: bool = True, order: int = 2) -> Losses:
    """With `floor_at_zero` the lender returns any surplus of collateral; without, as in the paper, L can be negative.

    >>> book = Book(balance=100, maturity=1, collateral=100, recovery=0.7, drift=0.01, volatility=0.1,
    ...             initial=-0.03, alpha=0.2, beta=0, kappa=1, sigma=0.1, correlation=[-1, 1])
    >>> losses(book=book, discount=Curve.flat(0.01)).expected_loss.round(4).tolist()
    [1.1188, 0.9369]
    """
    columns = checked_columns(book=book, floor_at_zero=floor_at_zero, order=order)
    balance, order = columns.pop("balance"), max(order, 2)
    cover = columns.pop("collateral") * columns.pop("recovery") / balance
    figures = book_moments(Terms(cover=cover, **columns), discount.times, discount.rates, order, floor_at_zero)
    default_probability, unit = figures[:, 0], figures[:, 1:]
    deviation = balance * np.sqrt(np.maximum(unit[:, 1] - unit[:, 0] ** 2, 0.0))
    scale = np.cumprod(np.broadcast_to(balance[:, None], unit.shape), axis=1)
    return Losses(default_probability, deviation, unit * scale)


def checked_columns(*, book: Book, floor_at_zero: bool, order: int) -> dict[str, Floats]:
    """Return each field with one value per loan, or refuse the first loan that cannot be valued."""
    require(1 <= order <= MAX_ORDER, f"must be from 1 to {MAX_ORDER}", "order")
    names = [field.name for field in fields(book)]
    columns = dict(zip(names, map(floats, np.broadcast_arrays(*(getattr(book, n) for n in names))), strict=True))

    def check(name: str, valid: np.ndarray, detail: str) -> None:
        if not valid.all():
            raise InvalidInput(detail, name, int(valid.argmin()))

    for name in names:
        check(name, np.isfinite(columns[name]), "must be finite")
    for name in ("balance", "maturity"):
        check(name, columns[name] > 0, "must be positive")
    for name in ("collateral", "recovery", "volatility", "kappa", "sigma"):
        check(name, columns[name] >= 0, "cannot be negative")
    check("correlation", np.abs(columns["correlation"]) <= 1, "must be in [-1, 1]")
    if not floor_at_zero:
        n, claim = max(order, 2), columns["collateral"] * columns["recovery"]
        growth = np.maximum(columns["drift"] + (n - 1) * columns["volatility"] ** 2 / 2, 0) * columns["maturity"]
        check(
            "volatility",
            (claim == 0) | (n * (growth + np.log1p(claim)) < _LARGEST_EXPONENT),
            f"without the floor, moment {n} of this loan's collateral is too large to represent; "
            "ask for fewer moments, or keep the floor",
        )
    return columns
