"""Sixteen float32 values at once, for kernels whose loops are too short for the compiler to vectorise.

LLVM splits them into whatever vectors the processor has. They add, subtract and multiply. Arrays are
C-contiguous float32, indexed as if flat, and no bound is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType()


def _intrinsic(function: Callable[..., Any]) -> Any:
    """`function` takes its arguments' types, and returns a signature and what emits the instructions."""
    return extending.intrinsic(prefer_literal=True)(function)


def _address(context: Any, builder: Any, kind: Any, place: Any, vector: Any = _VECTOR) -> Any:
    data = cgutils.create_struct_proxy(kind)(context, builder, value=place[0]).data
    return builder.bitcast(builder.gep(data, [place[1]]), vector.as_pointer())


def _suits(array: Any) -> bool:
    return bool(isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C")


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + LANES]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], values), align=4, typ=_VECTOR)

    return (_lanes(array, types.intp), emit) if _suits(array) else None


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """array.flat[index : index + LANES] = lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature.args[0], values[:2]), align=4)

    return (types.void(array, types.intp, _lanes), emit) if _suits(array) else None


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """One value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float32), emit


@_intrinsic
def window(_: Any, low: Any, high: Any, start: Any) -> Any:
    """LANES values of `low` followed by `high`, from a constant `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [start.literal_value + lane for lane in range(LANES)]
        return builder.shuffle_vector(values[0], values[1], ir.VectorType(ir.IntType(32), LANES)(places))

    return (_lanes(_lanes, _lanes, start), emit) if isinstance(start, types.IntegerLiteral) else None


@kernel
def aligned(values: Array) -> Array:
    """All but LANES of some flat `values`, starting on a cache line. Lanes that cross one are slower."""
    skipped = -(np.int64(values.ctypes.data) // 4) % LANES
    return values[skipped : skipped + len(values) - LANES]


def _mover(add: bool) -> Any:
    eight = ir.VectorType(ir.FloatType(), 8)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to, at = (_address(context, builder, signature.args[n], values[n : n + 2], eight) for n in (0, 2))
        moved = builder.load(at, align=4, typ=eight)
        builder.store(
            builder.fadd(moved, builder.load(to, align=4, typ=eight)) if add else moved, to, align=4
        )

    def move(_: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
        signature = types.void(target, types.intp, source, types.intp)
        return (signature, emit) if _suits(target) and _suits(source) else None

    return _intrinsic(move)


# (target, to, source, at): target.flat[to : to + 8] = or += source.flat[at : at + 8].
copy_eight, add_eight = _mover(add=False), _mover(add=True)


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Say that array.flat[index] will soon be read. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        at, word = _address(context, builder, signature.args[0], values, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [at.type, word, word, word])
        read, keep, data = word(0), word(3), word(1)
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [at.type], kind), [at, read, keep, data]
        )

    return (types.void(array, types.intp), emit) if _suits(array) else None


def _define(operations: list[Callable[[Any, Any], Any]], instruction: str) -> None:
    @_intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])  # a * b + c is one step

        return _lanes(_lanes, _lanes), emit

    for operation in operations:
        overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul, operator.imul], "fmul")
