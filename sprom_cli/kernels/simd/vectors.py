"""A vector of doubles as a value in kernels, with arithmetic, loads and stores."""

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from sprom_cli.arrays import Array
from sprom_cli.runtime.compiler import inlined
from sprom_cli.runtime.target import cpu_features

LANES = 8 if "avx512f" in cpu_features() else 4
"""The doubles in a vector. CPUs without AVX take a vector of four as two."""
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
Vector = float
"""To the type checker, a vector is one of its lanes."""


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("sprom_vector")


vector_type = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, VECTOR)


def shuffled(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def element_of(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def constant(kind: ir.Type, number: float) -> ir.Value:
    """The `number` as a value of that `kind`, in every lane."""
    if element_of(kind) == ir.FloatType():
        with np.errstate(all="ignore"):  # beyond the range of singles, it becomes zero or infinite
            number = float(np.float32(number))
    return kind([number] * kind.count if isinstance(kind, ir.VectorType) else number)


def _as_vector(context: Any, builder: ir.IRBuilder, value: ir.Value, kind: Any) -> ir.Value:
    if kind == vector_type:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return shuffled(builder, first, first, [0] * LANES)


def _define(operation: Any, instruction: str) -> None:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
            operands = (_as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
            return getattr(builder, instruction)(*operands)

        return vector_type(left, right), emit

    compute = intrinsic(typed)

    @overload(operation, inline="always")
    def _(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (numba compares it with the lambda)
        return (lambda left, right: compute(left, right)) if vector_type in (left, right) else None


for _operation, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_operation, _instruction)


def _pointer(context: Any, builder: ir.IRBuilder, kind: Any, array: ir.Value, index: ir.Value) -> ir.Value:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _read(builder: ir.IRBuilder, pointer: ir.Value) -> ir.Value:
    return builder.fpext(builder.load(pointer, align=4), VECTOR)


def _write(builder: ir.IRBuilder, vector: ir.Value, pointer: ir.Value) -> None:
    builder.store(builder.fptrunc(vector, pointer.type.pointee), pointer, align=4)


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        return _read(builder, _pointer(context, builder, array, *values))

    return vector_type(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> None:
        _write(builder, _as_vector(context, builder, values[2], vector), _pointer(context, builder, array, *values[:2]))

    return types.void(array, types.intp, vector), emit


def _transpose(_: Any, source: Any, start: Any, stride: Any, target: Any, place: Any, spacing: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> None:
        def pointers(kind: Any, array: ir.Value, first: ir.Value, step: ir.Value) -> list[ir.Value]:
            places = (builder.add(first, builder.mul(step, step.type(row))) for row in range(LANES))
            return [_pointer(context, builder, kind, array, place) for place in places]

        rows = [_read(builder, pointer) for pointer in pointers(source, *values[:3])]
        for bit in (1 << power for power in range(LANES.bit_length() - 1)):
            low = [lane - bit + LANES if lane & bit else lane for lane in range(LANES)]
            rows = [
                shuffled(builder, rows[row & ~bit], rows[row | bit], [lane + (row & bit) for lane in low])
                for row in range(LANES)
            ]
        for row, pointer in zip(rows, pointers(target, *values[3:]), strict=True):
            _write(builder, row, pointer)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _unzip(_: Any, first: Any, second: Any) -> Any:
    return _shuffled_pair([*range(0, 2 * LANES, 2), *range(1, 2 * LANES, 2)])


def _zip(_: Any, first: Any, second: Any) -> Any:
    return _shuffled_pair([lane + side for lane in range(LANES) for side in (0, LANES)])


def _shuffled_pair(order: list[int]) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        halves = [shuffled(builder, values[0], values[1], lanes) for lanes in (order[:LANES], order[LANES:])]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(vector_type, 2)(vector_type, vector_type), emit


@inlined
def aligned(length: int) -> Array:
    """Memory that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(length + 8)
    first = np.intp(8 - memory.ctypes.data // 8 % 8)
    return memory[first : first + length]


_Pair = Callable[[Vector, Vector], tuple[Vector, Vector]]
unzipped, zipped = cast(_Pair, intrinsic(_unzip)), cast(_Pair, intrinsic(_zip))
"""From interleaved complex numbers to their real and imaginary parts, and back."""
load = cast(Callable[[Array, int], Vector], intrinsic(_load))
"""``(array, index)``: the index is into a contiguous array, and is not checked. Singles become doubles."""
store = cast(Callable[[Array, int, Vector], None], intrinsic(_store))
transpose = cast(Callable[[Array, int, int, Array, int, int], None], intrinsic(_transpose))
"""``(source, start, stride, target, start, stride)`` copies a square of `LANES` vectors, transposed."""
