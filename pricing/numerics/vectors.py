"""Eight floats that kernels add and multiply as one value.

The compiler maps a `Vector` to one AVX-512, two AVX2 or four NEON registers. Loads and stores are unchecked,
and take an offset into a contiguous array's flat memory.
"""

import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import inline

LANES = 8
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

if TYPE_CHECKING:
    Vector = Floats

    def load(array: Floats, offset: int) -> Vector: ...
    def store(array: Floats, offset: int, value: Vector) -> None: ...
    def broadcast(value: float) -> Vector: ...
    def lane_sum(value: Vector) -> float: ...

else:

    class Vector(types.Type):
        def __init__(self) -> None:
            super().__init__(name="Vector")

    _VECTOR = Vector()

    @register_model(Vector)
    class _VectorModel(models.PrimitiveModel):
        def __init__(self, manager: Any, numba_type: Any) -> None:
            super().__init__(manager, numba_type, _LLVM_VECTOR)

    def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(builder.gep(data, [arguments[1]]), _LLVM_VECTOR.as_pointer())

    def _is_contiguous(array: Any) -> bool:
        return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64

    def _lane(index: int) -> Any:
        return ir.Constant(ir.IntType(32), index)

    def _spread(builder: Any, value: Any) -> Any:
        if value.type == _LLVM_VECTOR:
            return value
        vector = ir.Constant(_LLVM_VECTOR, ir.Undefined)
        for lane in range(LANES):
            vector = builder.insert_element(vector, value, _lane(lane))
        return vector

    @intrinsic
    def load(_typing: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments), align=8, typ=_LLVM_VECTOR)

        return (_VECTOR(array, types.intp), generate) if _is_contiguous(array) else None

    @intrinsic
    def store(_typing: Any, array: Any, offset: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

        return (types.none(array, types.intp, _VECTOR), generate) if _is_contiguous(array) else None

    @intrinsic
    def broadcast(_typing: Any, value: Any) -> Any:
        return _VECTOR(types.float64), lambda _context, builder, _signature, values: _spread(builder, *values)

    @intrinsic
    def lane_sum(_typing: Any, value: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            total = arguments[0]
            while half := total.type.count // 2:
                masks = (ir.Constant(ir.VectorType(ir.IntType(32), half), [*range(at, at + half)]) for at in (0, half))
                total = builder.fadd(*(builder.shuffle_vector(total, total, mask) for mask in masks))
            return builder.extract_element(total, _lane(0))

        return types.float64(_VECTOR), generate

    def _define(operation: Any, instruction: str) -> None:
        """Let `operation` combine two vectors, or a vector and a float."""

        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*(_spread(builder, a) for a in arguments), flags=["contract"])

        apply = intrinsic(lambda _typing, left, right: (_VECTOR(left, right), generate))

        @overload(operation, strict=False, jit_options={"forceinline": True})
        def _(left: Any, right: Any) -> Any:
            if _VECTOR in (left, right) and {left, right} <= {_VECTOR, types.float64}:
                return lambda left, right: apply(left, right)
            return None

    _define(operator.add, "fadd")
    _define(operator.iadd, "fadd")
    _define(operator.sub, "fsub")
    _define(operator.mul, "fmul")


@inline
def aligned_empty(size: int) -> Floats:
    """Start on a cache line, so that no vector straddles two."""
    padded = np.empty(size + LANES)
    skip = -(np.int64(padded.ctypes.data) // 8) % LANES
    return padded[skip : skip + size]


@inline
def aligned_zeros(size: int) -> Floats:
    zeros = aligned_empty(size)
    zeros[:] = 0.0
    return zeros
