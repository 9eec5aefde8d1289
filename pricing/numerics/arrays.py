"""The array types that kernels take."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
_FLOAT, _INTEGER = np.dtype(np.float64), np.dtype(np.int64)


def floats(values: ArrayLike) -> Floats:
    """Copy to the one layout that kernels are compiled for, so that no call compiles a second."""
    return np.array(values, _FLOAT, order="C", ndmin=1)


def integers(values: ArrayLike) -> Integers:
    return np.array(values, _INTEGER, order="C", ndmin=1)


def offsets_of(sizes: ArrayLike) -> Integers:
    """Return where each of several runs starts when they are laid end to end, and where the last ends."""
    return np.append(0, integers(sizes).cumsum())
