"""Every operation that the service offers. Each is imported when it is first wanted, so a command starts quickly."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from app.operations.operation import Operation

# The module of app.operations that declares each.
_MODULES = {
    "cds/curves": "cds.curves",
    "cds/price": "cds.price",
    "cds/convert": "cds.curves",
    "cds/portfolio": "cds.portfolio",
    "cds/zero-coupon-bond": "cds.bond",
    "cds/calibrate": "cds.calibrate",
    "cds/options": "cds.options",
    "cds/cumulative-intensity": "cds.cumulative",
    "cva/cds": "cva.cds",
    "cva/netting-set": "exposure.netting_set",
    "cva/exposure-cube": "exposure.cube",
    "cdo/tranches": "cdo.tranches",
    "cdo/implied-correlation": "cdo.implied",
    "cdo/baskets": "cdo.baskets",
    "cdo/loss-distribution": "cdo.distribution",
    "collateral-loss/loans": "collateral.loans",
    "collateral-loss/portfolio": "collateral.portfolio",
    "structural/default-probability": "structural.default_probability",
    "structural/calibrate": "structural.calibrate",
    "structural/portfolio": "structural.portfolio",
    "structural/spreads": "structural.spreads",
}


class _Catalogue(Mapping[str, "Operation"]):
    def __getitem__(self, name: str) -> Operation:
        return _declared(name)

    def __contains__(self, name: object) -> bool:
        return name in _MODULES

    def __iter__(self) -> Iterator[str]:
        return iter(_MODULES)

    def __len__(self) -> int:
        return len(_MODULES)


OPERATIONS: Mapping[str, Operation] = _Catalogue()


@cache
def _declared(name: str) -> Operation:
    from app.operations.operation import Operation

    module = import_module(f"app.operations.{_MODULES[name]}")
    return {found.name: found for found in vars(module).values() if isinstance(found, Operation)}[name]


def compile_kernels() -> None:
    """Put every kernel in the disk cache, so that no request waits for the compiler."""
    for operation in OPERATIONS.values():
        for name in ("basic", *operation.compiling_examples):
            _run_example(operation, name)
    _compiled_marker().touch()


def warm_kernels() -> None:
    """Load the kernels of each operation's first example. The others load when a request first needs them."""
    for operation in OPERATIONS.values():
        _run_example(operation, "basic")


def _run_example(operation: Operation, name: str) -> None:
    from app.operations.calculation import Calculation

    Calculation(operation, operation.examples[name].read_text(encoding="utf-8")).run()


def kernels_are_cached() -> bool:
    return _compiled_marker().exists()


def _compiled_marker() -> Path:
    from pricing.numerics.jit import cache_directory

    return cache_directory() / "complete"
