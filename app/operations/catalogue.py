"""Every operation that the service offers."""

from pathlib import Path

from app.operations import cdo, collateral, exposure, structural
from app.operations.calculation import Calculation
from app.operations.cds import bond, calibrate, cumulative, curves, options, portfolio, price
from app.operations.cva.cds import CDS_CVA
from app.operations.operation import Operation
from pricing.numerics.jit import cache_directory

OPERATIONS = {
    operation.name: operation
    for operation in (
        curves.CURVES,
        price.PRICE,
        curves.CONVERT,
        portfolio.PORTFOLIO,
        bond.BOND,
        calibrate.CALIBRATE,
        options.OPTIONS,
        cumulative.CUMULATIVE,
        CDS_CVA,
        *exposure.OPERATIONS,
        *cdo.OPERATIONS,
        *collateral.OPERATIONS,
        *structural.OPERATIONS,
    )
}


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
    Calculation(operation, operation.examples[name].read_text(encoding="utf-8")).run()


def kernels_are_cached() -> bool:
    return _compiled_marker().exists()


def _compiled_marker() -> Path:
    return cache_directory() / "complete"
