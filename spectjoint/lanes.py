"""A vector of LANES single-precision numbers for numba kernels.

numba vectorises only innermost loops that it can prove free of aliasing, which rules out the
ray walk. This type says the same thing outright, and LLVM maps it to whatever registers the
processor has. It supports +, −, * and /, with numbers on either side. Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # its stubs miss that callers omit the first argument
LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_BITS, _SHORT = (ir.VectorType(ir.IntType(bits), LANES) for bits in (32, 16))


class LanesType(types.Type):
    """numba's type for the vector."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


Lanes = Any  # in annotations
_lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pick(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(order))


def _repeated(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return _pick(builder, vector, vector, [0] * LANES)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    def convert(value: Any, kind: Any) -> Any:
        if kind == _lanes:
            return value
        return _repeated(builder, context.cast(builder, value, kind, types.float32))

    return [convert(value, kind) for value, kind in zip(values, signature.args, strict=True)]


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    """Return the place of element `values[1]` in the contiguous array `values[0]`, counted flat."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), vector.as_pointer())


@intrinsic
def fill(_: Any, number: Any) -> Any:
    """Put `number` in every lane."""
    return _lanes(number), lambda *arguments: _as_vectors(*arguments)[0]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return LANES consecutive elements of a float32 array, from a flat index."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, _VECTOR), align=4)

    return _lanes(array, types.intp), build


@intrinsic
def broadcast(_: Any, array: Any, index: Any) -> Any:
    """Return one element of a float32 array, from a flat index, in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = builder.load(_address(context, builder, signature, values, ir.FloatType()))
        return _repeated(builder, number)

    return _lanes(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector into an array, from a flat index on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, _VECTOR), align=4)

    return types.void(array, types.intp, vector), build


@intrinsic
def load_short(_: Any, array: Any, index: Any) -> Any:
    """Return what `store_short` has stored."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        short = builder.load(_address(context, builder, signature, values, _SHORT), align=2)
        return builder.bitcast(builder.shl(builder.zext(short, _BITS), _BITS(16)), _VECTOR)

    return _lanes(array, types.intp), build


@intrinsic
def store_short(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store in a uint16 array, rounded to bfloat16: the same range, and an error under 0.4%."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rounded = builder.add(builder.bitcast(values[2], _BITS), _BITS(0x8000))
        short = builder.trunc(builder.lshr(rounded, _BITS(16)), _SHORT)
        builder.store(short, _address(context, builder, signature, values, _SHORT), align=2)

    return types.void(array, types.intp, vector), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to fetch an element's cache line. Any index is safe."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place, whole = _address(context, builder, signature, values, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place.type, whole, whole, whole])
        function = builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
        builder.call(function, [place, whole(0), whole(3), whole(1)])  # to read, keep, as data

    return types.void(array, types.intp), build


@intrinsic
def add_staggered(_: Any, array: Any, index: Any, first: Any, second: Any, third: Any) -> Any:
    """Add three vectors to an array at `index`, `index + 1` and `index + 2`, in one write."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        width = LANES + 2
        wide = ir.VectorType(ir.FloatType(), width)
        place = _address(context, builder, signature, values, wide)
        total = builder.load(place, align=4)
        for shift, vector in enumerate(values[2:]):
            order = [i - shift if 0 <= i - shift < LANES else LANES for i in range(width)]
            moved = _pick(builder, vector, _VECTOR(None), order)
            total = builder.fadd(total, moved, flags=["nsz"])
        builder.store(total, place, align=4)

    return types.void(array, types.intp, first, second, third), build


@intrinsic
def if_below(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """Choose `then` in each lane where value < limit, and `otherwise` in the others."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, limit, then, otherwise = _as_vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", value, limit), then, otherwise)

    return _lanes(value, limit, then, otherwise), build


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = _as_vectors(context, builder, signature, values)
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _lanes(left, right), build

    @overload(symbol, strict=False, jit_options={"forceinline": True})
    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
_define(operator.iadd, "fadd")
_define(operator.imul, "fmul")
