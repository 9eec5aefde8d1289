"""Eight single-precision floats as one value, for kernels that filter lists.

Unlike a `Vector`, an `Octet` fits one AVX2 register, so one instruction can move its lanes about. A comparison gives
a mask: an integer with a bit for each lane. Loads and stores are unchecked, and take an offset into a contiguous
array's flat memory.
"""

import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from pricing.numerics.jit import inline
from pricing.numerics.vectors import LANES

Singles = NDArray[np.float32]
ALL_LANES = 2**LANES - 1

_BITS = np.arange(ALL_LANES + 1)[:, None] >> np.arange(LANES) & 1
_COUNTS = _BITS.sum(axis=1)
_COUNTS_BEFORE = (_BITS.cumsum(axis=1) - _BITS).astype(np.float32)
_SET_FIRST = np.argsort(-_BITS, axis=1, kind="stable").astype(np.float32)

if TYPE_CHECKING:
    Octet = Any

    def load(array: Singles, offset: int) -> Octet: ...
    def store(array: Singles, offset: int, value: Octet | float) -> None: ...
    def gather(array: Singles, offsets: Octet) -> Octet: ...
    def shuffle(value: Octet, lanes: Octet) -> Octet: ...
    def sqrt(value: Octet) -> Octet: ...

else:
    _FLOATS, _INDICES = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
    _EACH_LANE = [ir.Constant(ir.IntType(32), lane) for lane in range(LANES)]

    class Octet(types.Type):
        def __init__(self) -> None:
            super().__init__(name="Octet")

    _OCTET = Octet()

    @register_model(Octet)
    class _OctetModel(models.PrimitiveModel):
        def __init__(self, manager: Any, numba_type: Any) -> None:
            super().__init__(manager, numba_type, _FLOATS)

    def _holds_singles(array: Any) -> bool:
        return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float32

    def _element(context: Any, builder: Any, signature: Any, array: Any, offset: Any) -> Any:
        return builder.gep(context.make_array(signature.args[0])(context, builder, array).data, [offset])

    def _assemble(builder: Any, values: list[Any]) -> Any:
        octet = ir.Constant(_FLOATS, ir.Undefined)
        for lane, value in zip(_EACH_LANE, values, strict=True):
            octet = builder.insert_element(octet, value, lane)
        return octet

    def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
        """Put a number in every lane."""
        if kind == _OCTET:
            return value
        return _assemble(builder, [context.cast(builder, value, kind, types.float32)] * LANES)

    def _indices(builder: Any, octet: Any) -> list[Any]:
        whole = builder.fptosi(octet, _INDICES)
        return [builder.extract_element(whole, lane) for lane in _EACH_LANE]

    @intrinsic
    def load(_typing: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = _element(context, builder, signature, *arguments)
            return builder.load(builder.bitcast(first, _FLOATS.as_pointer()), align=4, typ=_FLOATS)

        return (_OCTET(array, types.intp), generate) if _holds_singles(array) else None

    @intrinsic
    def store(_typing: Any, array: Any, offset: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = _element(context, builder, signature, *arguments[:2])
            octet = _widen(context, builder, arguments[2], value)
            builder.store(octet, builder.bitcast(first, _FLOATS.as_pointer()), align=4)

        return (types.none(array, types.intp, value), generate) if _holds_singles(array) else None

    @intrinsic
    def gather(_typing: Any, array: Any, offsets: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            places = (_element(context, builder, signature, arguments[0], i) for i in _indices(builder, arguments[1]))
            return _assemble(builder, [builder.load(place) for place in places])

        return (_OCTET(array, _OCTET), generate) if _holds_singles(array) else None

    @intrinsic
    def shuffle(_typing: Any, value: Any, lanes: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            picked = [builder.extract_element(arguments[0], lane) for lane in _indices(builder, arguments[1])]
            return _assemble(builder, picked)

        return _OCTET(_OCTET, _OCTET), generate

    @intrinsic
    def sqrt(_typing: Any, value: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            root = get_or_insert_function(builder.module, ir.FunctionType(_FLOATS, [_FLOATS]), "llvm.sqrt.v8f32")
            return builder.call(root, arguments)

        return _OCTET(_OCTET), generate

    def _define(operation: Any, result: Any, emit: Any) -> None:
        """Let `operation` combine two octets, or an octet and a number."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, *(_widen(context, builder, *a) for a in zip(arguments, signature.args, strict=True)))

        apply = intrinsic(lambda _typing, left, right: (result(left, right), generate))

        @overload(operation, strict=False, jit_options={"forceinline": True})
        def _(left: Any, right: Any) -> Any:
            if _OCTET in (left, right):
                return lambda left, right: apply(left, right)
            return None

    def _arithmetic(instruction: str) -> Any:
        return lambda builder, *octets: getattr(builder, instruction)(*octets, flags=["contract"])

    def _comparison(symbol: str) -> Any:
        """A lane that holds NaN compares false."""
        return lambda builder, *octets: builder.zext(
            builder.bitcast(builder.fcmp_ordered(symbol, *octets), ir.IntType(LANES)), ir.IntType(64)
        )

    _define(operator.add, _OCTET, _arithmetic("fadd"))
    _define(operator.sub, _OCTET, _arithmetic("fsub"))
    _define(operator.mul, _OCTET, _arithmetic("fmul"))
    _define(operator.le, types.int64, _comparison("<="))
    _define(operator.ne, types.int64, _comparison("!="))


@inline
def lanes_in(mask: int) -> int:
    return _COUNTS[mask]


@inline
def lanes_before(mask: int) -> Octet:
    """Count, for each lane, the mask's lanes that come before it."""
    return load(_COUNTS_BEFORE, LANES * mask)


@inline
def packed(value: Octet, mask: int) -> Octet:
    """Move the mask's lanes to the front, in order."""
    return shuffle(value, load(_SET_FIRST, LANES * mask))
