"""Keep a process small and quick around large requests."""

import ctypes
import gc
import sys
from contextlib import suppress

# The options of glibc's `mallopt`. Other allocators are left as they are.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_freed_memory() -> None:
    """By default glibc returns a kernel's arrays to the system, and faulting them in again can take longer than the
    kernel does. It also keeps a heap for each thread, which `release_memory` cannot shrink. Call this before threads
    start."""
    for option, value in ((_TRIM_THRESHOLD, 64 << 20), (_MMAP_THRESHOLD, 16 << 20), (_ARENA_MAX, 1)):
        _call_glibc("mallopt", option, value)


def relax_collector() -> None:
    """A large request is millions of objects and no cycles. At the default pace, collection doubles its time.

    Call it before the imports, which it slows too, and again once all that the process keeps has been loaded.
    """
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)


def release_memory() -> None:
    """For a process at rest: a full search for cycles stops every thread for a tenth of a second."""
    gc.collect()
    return_freed_memory()


def return_freed_memory() -> None:
    """Hand freed memory back to the system, which glibc does not do by itself."""
    gc.collect(1)  # scipy's root finders leave young cycles, which hold what was searched.
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            getattr(ctypes.CDLL(None), name)(*arguments)
