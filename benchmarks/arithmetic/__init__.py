"""How near the hot kernels come to this core's peak rate of arithmetic.

Each module of this package has `kernels()`, which yields a label, the flops of one call, their precision and the call.
A fused multiply-add is two flops.
"""

import importlib
import pkgutil
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal

import numba
from llvmlite import ir
from numba.core.cgutils import alloca_once_value, for_range, get_or_insert_function
from numba.extending import intrinsic

from app.memory import reuse_freed_memory
from benchmarks.measure import Row, best_of_each, duration

Precision = Literal["float64", "float32"]
Kernel = tuple[str, float, Precision, Callable[[], object]]

_COLUMNS = ("A call", "Gflop/s", "Share of peak")
_BITS = {"float64": 64, "float32": 32}
# Enough independent chains to fill two pipelines of latency five, and few enough to stay in sixteen registers.
_CHAINS, _STEPS = 12, 100_000


def run() -> Iterator[Row]:
    reuse_freed_memory()  # As the service does. Page faults are no part of a kernel's arithmetic.
    peaks = {precision: _quickest_loop(bits) for precision, bits in _BITS.items()}
    for precision, (flops, loop) in peaks.items():
        rate = flops / best_of_each({0: loop})[0]
        yield _row(f"Peak: fused multiply-adds in registers, {precision}", "", rate, 1)
    for module in pkgutil.iter_modules(__path__):
        for label, flops, precision, call in importlib.import_module(f"{__name__}.{module.name}").kernels():
            # The peak is timed again beside each kernel, because the core's speed drifts.
            peak_flops, loop = peaks[precision]
            times = best_of_each({"kernel": call, "peak": loop}, rounds=10)
            rate = flops / times["kernel"]
            yield _row(f"{label}, {precision}", duration(times["kernel"]), rate, rate * times["peak"] / peak_flops)


def _row(label: str, call: str, rate: float, share: float) -> Row:
    """A share over the whole would mean that the kernel's flops are miscounted."""
    return Row(label, f"{call} | {rate / 1e9:.1f} | {share:.0%}", "", share <= 1.05, _COLUMNS)


def _quickest_loop(bits: int) -> tuple[float, Callable[[], object]]:
    """Try each width of register. Return the flops and the call of the one with the highest rate."""
    loops = {width // bits: partial(_multiply_adds(bits, width // bits), 0.5) for width in (128, 256, 512)}
    times = best_of_each(loops, rounds=3)
    lanes = max(loops, key=lambda lanes: lanes / times[lanes])
    return 2.0 * lanes * _CHAINS * _STEPS, loops[lanes]


def _multiply_adds(bits: int, lanes: int) -> Callable[[float], float]:
    scalar = ir.DoubleType() if bits == 64 else ir.FloatType()
    vector = ir.VectorType(scalar, lanes)

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        name = f"llvm.fmuladd.v{lanes}f{bits}"
        multiply_add = get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)
        indices = [ir.Constant(ir.IntType(32), lane) for lane in range(lanes)]
        # Every lane of every chain differs and reaches the result, so the compiler can drop none.
        factor = ir.Constant(vector, [0.25 + 0.01 * lane for lane in range(lanes)])
        term = builder.insert_element(factor, builder.fptrunc(arguments[0], scalar), indices[0])
        chains = [alloca_once_value(builder, ir.Constant(vector, [1.0 + k] * lanes)) for k in range(_CHAINS)]
        with for_range(builder, ir.Constant(ir.IntType(64), _STEPS)):
            for chain in chains:
                builder.store(builder.call(multiply_add, [builder.load(chain), factor, term]), chain)
        total = ir.Constant(scalar, 0.0)
        for chain in chains:
            for index in indices:
                total = builder.fadd(total, builder.extract_element(builder.load(chain), index))
        return builder.fpext(total, ir.DoubleType())

    loop: Any = intrinsic(lambda _typing, _start: (numba.float64(numba.float64), generate))
    return numba.njit(lambda start: loop(start))
