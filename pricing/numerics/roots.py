"""Many bracketed roots at once. SciPy's solver would add 20 MB to every process."""

from collections.abc import Callable

import numpy as np

from pricing.numerics.arrays import Floats, Integers


def first_at_most_zero(
    function: Callable[[Integers, Floats], Floats], *, ends: Floats, values: Floats, tolerance: float
) -> Floats:
    """Return where each of many falling functions first is at most zero, to within `tolerance` above.

    `function(rows, points)` evaluates the functions in `rows`. Each column of `ends` is a bracket, and of `values`
    what the function is there: positive, and not. The method is Chandrupatla's (1997), which bisects wherever a
    parabola cannot be trusted, so a function may jump.

    >>> ends, values = np.array([[0.0], [2.0]]), np.array([[2.0], [-2.0]])
    >>> first_at_most_zero(lambda _, x: 2 - x * x, ends=ends, values=values, tolerance=1e-12).round(9).tolist()
    [1.414213562]
    """
    (a, b), (fa, fb) = ends, values
    roots, rows, share = b.copy(), np.arange(b.size), np.full(b.size, 0.5)
    while rows.size:
        point = a + share * (b - a)
        value = function(rows, point)
        crossed = (value > 0) != (fa > 0)
        c, fc, b, fb = np.where(crossed, [b, fb, a, fa], [a, fa, b, fb])
        a, fa = point, value
        roots[rows] = np.where(np.isnan(fa), np.nan, np.where(fa > 0, b, a))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            place, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
            parabola = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            trusted = (rise**2 < place) & ((1 - rise) ** 2 < 1 - place)
            margin = (tolerance / 2 + 1e-15 * np.abs(a)) / np.abs(b - a)
        share = np.clip(np.where(trusted, parabola, 0.5), margin, 1 - margin)
        going = (margin < 0.5) & ~np.isnan(fa)
        rows, a, b, fa, fb, share = (column[going] for column in (rows, a, b, fa, fb, share))
    return roots
