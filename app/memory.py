"""Keep a process small and quick around large requests."""

import ctypes
import gc
from contextlib import suppress


def relax_collector() -> None:
    """A large request is millions of objects and no cycles. At the default pace, collection doubles its time."""
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)


def release_memory() -> None:
    """Hand freed memory back to the system, which glibc does not do by itself."""
    gc.collect()
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
