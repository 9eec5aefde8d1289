"""Compile the kernels and load them, by running the operations' examples."""

import hashlib
import os
import signal
import sys
import threading
from collections.abc import Iterable
from multiprocessing import get_context, parent_process
from pathlib import Path

import numba
from llvmlite import binding

from app.calculation import Calculation
from app.host import cores
from app.memory import relax_collector
from app.operations.catalogue import OPERATIONS
from app.operations.operation import Operation
from pricing.numerics.kernel_cache import cache_directory, source_digest

# A second process compiles these, in an order in which the CDS kernels that they need are ready in time.
_SECOND_HALF = ("collateral-loss/", "cdo/")
_NO_KERNELS_OF_THEIR_OWN = ("cds/explain", "cva/explain")


def compile_kernels() -> None:
    """Put every kernel in the disk cache, so that no request waits for the compiler."""
    if cores() > 1 and not kernels_are_cached():
        helper = get_context("spawn").Process(target=_help_compile, daemon=True)
        helper.start()
        _compile(name for name in OPERATIONS if not name.startswith(_SECOND_HALF))
        helper.join()
    _compile(OPERATIONS)
    _mark_compiled()


def _help_compile() -> None:
    def follow_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    relax_collector()
    _compile(name for family in _SECOND_HALF for name in OPERATIONS if name.startswith(family))


def _compile(names: Iterable[str]) -> None:
    for operation in map(OPERATIONS.__getitem__, names):
        for name in ("basic", *operation.compiling_examples):
            _run_example(operation, name)


def warm_kernels() -> None:
    """Load the kernels of each operation's first example. The others load when a request first needs them."""
    for name, operation in OPERATIONS.items():
        if name not in _NO_KERNELS_OF_THEIR_OWN:
            _run_example(operation, "basic")


def _run_example(operation: Operation, name: str) -> None:
    Calculation(operation, operation.examples[name].read_text(encoding="utf-8")).run()


def kernels_are_cached() -> bool:
    return _compiled_marker().exists()


def _compiled_marker() -> Path:
    """Its name holds all that numba looks a kernel up by: the source, the processor and Python."""
    host = binding.get_process_triple(), binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.ENABLE_AVX
    key = source_digest(), host, chosen, sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    return cache_directory() / f"complete-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}-{numba.__version__}"


def _mark_compiled() -> None:
    """The kernels of several processors lie side by side, but those of one numba replace those of another."""
    for marker in cache_directory().glob("complete-*"):
        if not marker.name.endswith(f"-{numba.__version__}"):
            marker.unlink(missing_ok=True)
    _compiled_marker().touch()
