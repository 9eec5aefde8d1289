"""The decorators that compile kernels."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

from pricing.numerics.kernel_cache import register_locator

Function = TypeVar("Function", bound=Callable[..., Any])
# Nothing calls these from C, and a wrapper for that takes time to compile.
_njit = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def kernel(function: Function) -> Function:
    """Compile a function that releases the GIL and is cached on disk.

    Its one liberty with arithmetic is to fuse a multiply with an add.
    """
    register_locator()
    compile_ = _njit(nogil=True, cache=True, fastmath={"contract"})
    return cast(Function, compile_(function))


def inline(function: Function) -> Function:
    """Compile a helper into its callers, so that their loops can still vectorise."""
    compile_ = _njit(forceinline=True, fastmath={"contract"})
    return cast(Function, compile_(function))


def reduction(function: Function) -> Function:
    """Like `inline`, for a helper whose sums may be reordered: a sum vectorises in no other way."""
    compile_ = _njit(forceinline=True, fastmath={"contract", "reassoc", "nsz"})
    return cast(Function, compile_(function))
