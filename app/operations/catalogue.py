"""Every operation that the service offers."""

from pathlib import Path

from app.operations import cdo, collateral
from app.operations.calculation import Calculation
from app.operations.cds import bond, calibrate, cumulative, curves, options, portfolio, price
from app.operations.cva.cds import CDS_CVA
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
        cdo.TRANCHES,
        collateral.LOANS,
    )
}


def warm_kernels() -> None:
    """Compile every kernel, or load it from the disk cache, by running each operation's first example."""
    for operation in OPERATIONS.values():
        Calculation(operation, operation.examples["basic"].read_text(encoding="utf-8")).run()
    _compiled_marker().touch()


def kernels_are_cached() -> bool:
    return _compiled_marker().exists()


def _compiled_marker() -> Path:
    return cache_directory() / "complete"
