"""Keep a `Vector` in an array of single precision, where the traffic to memory costs more than the digits are worth."""

from typing import TYPE_CHECKING, Any

from numba.extending import intrinsic

from pricing.numerics.jit import inline
from pricing.numerics.single_vectors import Singles, SingleVector, load, store
from pricing.numerics.vectors import Vector

if TYPE_CHECKING:

    def _other_precision(value: Any) -> Any: ...

else:

    @intrinsic
    def _other_precision(_typing: Any, value: Any) -> Any:
        target, instruction = (SingleVector, "fptrunc") if value == Vector else (Vector, "fpext")

        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(arguments[0], target.llvm)

        return target(value), generate


@inline
def load_narrow(array: Singles, offset: int) -> Vector:
    return _other_precision(load(array, offset))


@inline
def store_narrow(array: Singles, offset: int, value: Vector) -> None:
    store(array, offset, _other_precision(value))
