"""From a family and its loadings, or its correlation matrix, to a copula."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pricing.cdo.copulas import Comonotone, FactorCopula, MatrixCopula, NormalCopula
from pricing.cdo.double_t import DoubleT
from pricing.errors import require
from pricing.numerics.arrays import Floats, floats

FamilyName = Literal["gaussian", "student_t", "double_t"]

MAX_LOADING = 0.999999  # The quadrature's nodes grow without bound as a loading nears 1.
MAX_CORRELATION = MAX_LOADING**2
CORRELATION_BUMP = 0.01
STEEP_LOADING = 0.9996  # Above it, names all but surely default in the order of their probabilities.


def bump_sign(highest_correlation: float) -> float:
    """A bump goes up if it has room."""
    return 1.0 if highest_correlation + CORRELATION_BUMP <= 0.9999 else -1.0


@dataclass(frozen=True)
class Family:
    """`degrees` of freedom are the common ones: of a Student-t's scale, or of a double-t's factor."""

    name: FamilyName = "gaussian"
    degrees: float | None = None
    residual_degrees: float | None = None

    def smoothing(self, *correlations: float) -> float:
        """Return the `correlation` that `leg_weights` may count on. A double-t's factor is seldom far from zero."""
        return 0.0 if self.name == "double_t" else min(*correlations, 1 - max(correlations))

    def flat(self, correlation: float, names: int) -> FactorCopula:
        loading = 1.0 if correlation == 1 else min(math.sqrt(correlation), MAX_LOADING)
        return self._copula(np.full(names, loading), None, comonotone=loading == 1)

    def copula(self, loadings: ArrayLike, second_loadings: ArrayLike | None = None) -> FactorCopula:
        """Two names have the correlation that is the product of their loadings, summed over the factors."""
        first, second = floats(loadings), None if second_loadings is None else floats(second_loadings)
        second = second if second is not None and second.any() else None
        require(((first >= 0) & (first <= 1)).all(), "must be in [0, 1]", "loadings")
        lengths = first if second is None else np.hypot(first, second)
        comonotone = second is None and first.min() == 1
        what = "a loading" if second is None else "the root of the sum of a name's two squared loadings"
        detail = f"{what} must be at most {MAX_LOADING}, unless every name's is exactly 1 on one factor"
        require(comonotone or lengths.max() <= MAX_LOADING, detail, "loadings", int(lengths.argmax()))
        return self._copula(first, second, comonotone=comonotone)

    def bumped(self, loadings: Floats, second_loadings: Floats | None = None) -> tuple[FactorCopula, float]:
        """Add `CORRELATION_BUMP` to each squared first loading, or with no room take it off. Also return the sign."""
        shared = loadings**2 + (0.0 if second_loadings is None else second_loadings**2)
        sign = bump_sign(shared.max())
        return self.copula(np.sqrt(np.maximum(loadings**2 + sign * CORRELATION_BUMP, 0.0)), second_loadings), sign

    def matrix_copula(self, matrix: Floats) -> MatrixCopula:
        for row, column in np.argwhere(np.abs(matrix - matrix.T) > 1e-9)[:1].tolist():
            require(False, f"must equal entry [{column}][{row}], {matrix[column, row]:g}", row, column)
        for row in np.flatnonzero(np.abs(matrix.diagonal() - 1) > 1e-9)[:1].tolist():
            require(False, "is on the diagonal, so it must be 1", row, row)
        variances, directions = np.linalg.eigh(matrix)
        if variances[0] < -1e-8:
            involved = np.sort(np.argsort(-np.abs(directions[:, 0]))[:3]).tolist()
            detail = (
                f"is not positive semi-definite: its smallest eigenvalue is {variances[0]:.3g}. The correlations "
                f"most at odds are among names {', '.join(map(str, involved))}"
            )
            require(False, detail, code="bad_correlation_matrix")
        kept = variances > 1e-12
        return MatrixCopula(
            root=floats((directions[:, kept] * np.sqrt(variances[kept]))[:, ::-1]), degrees=self.degrees
        )

    def _copula(self, first: Floats, second: Floats | None, *, comonotone: bool) -> FactorCopula:
        if comonotone:
            return Comonotone(first.size)
        if self.name != "double_t":
            return NormalCopula(loadings=first, second_loadings=second, degrees=self.degrees)
        assert self.degrees is not None
        return DoubleT(
            loadings=first, factor_degrees=self.degrees, residual_degrees=self.residual_degrees or self.degrees
        )
