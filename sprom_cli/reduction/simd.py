"""Register-blocked products of thin matrices, callable from inside kernels.

BLAS copies both operands before it multiplies, which for a few dozen rows costs a third of the
time, and every call from Python passes the GIL between threads. These products do neither.
All arrays are real, two-dimensional and contiguous along their rows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sprom_cli.arrays import Array
from sprom_cli.jit import kernel

LANES = 4
MATRIX = "f8[:, :]"
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Emitter:
    """The few vector instructions that the blocks need."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any):
        self.builder, self.index = builder, context.get_value_type(types.intp)
        pairs = zip(signature.args[:3], arguments[:3], strict=True)
        self.left, self.right, self.out = (context.make_array(kind)(context, builder, value) for kind, value in pairs)
        self.corner = arguments[3:]

    def extent(self, array: Any, axis: int) -> Any:
        return self.builder.extract_value(array.shape, axis)

    def plus(self, index: Any, offset: int) -> Any:
        return self.builder.add(index, self.index(offset))

    def row(self, array: Any, row: Any) -> Any:
        return self.builder.gep(
            array.data,
            [self.builder.mul(row, self.builder.ashr(self.builder.extract_value(array.strides, 0), self.index(3)))],
        )

    def at(self, row: Any, column: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(row, [column]), _VECTOR.as_pointer())

    def load(self, row: Any, column: Any) -> Any:
        return self.builder.load(self.at(row, column), align=8)

    def spread(self, row: Any, column: Any) -> Any:
        first = self.builder.insert_element(
            _VECTOR(ir.Undefined), self.builder.load(self.builder.gep(row, [column])), self.index(0)
        )
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))

    def sums(self, rows: int, columns: int) -> list[list[Any]]:
        return [
            [cgutils.alloca_once_value(self.builder, _VECTOR([0.0] * LANES)) for _ in range(columns)]
            for _ in range(rows)
        ]

    def add_product(self, total: Any, left: Any, right: Any) -> None:
        product = self.builder.fmul(left, right, flags=["contract"])
        self.builder.store(self.builder.fadd(self.builder.load(total), product, flags=["contract"]), total)


def _product_block(rows: int, vectors: int) -> Any:
    """Sets a block of ``left @ right`` that has `rows` rows and `vectors` vectors of columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Emitter(context, builder, signature, arguments)
        row, column = code.corner
        lefts = [code.row(code.left, code.plus(row, i)) for i in range(rows)]
        columns = [code.plus(column, LANES * j) for j in range(vectors)]
        sums = code.sums(rows, vectors)
        with cgutils.for_range(builder, code.extent(code.left, 1)) as loop:
            rights = [code.load(code.row(code.right, loop.index), place) for place in columns]
            for left, totals in zip(lefts, sums, strict=True):
                factor = code.spread(left, loop.index)
                for right, total in zip(rights, totals, strict=True):
                    code.add_product(total, factor, right)
        for i, totals in enumerate(sums):
            for place, total in zip(columns, totals, strict=True):
                builder.store(builder.load(total), code.at(code.row(code.out, code.plus(row, i)), place), align=8)

    return intrinsic(
        lambda _, left, right, out, row, column: (types.void(left, right, out, types.intp, types.intp), emit)
    )


def _dots_block(rows: int, others: int) -> Any:
    """Adds a block of ``left @ right.T``, over the columns that fill whole vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Emitter(context, builder, signature, arguments)
        row, column = code.corner
        lefts = [code.row(code.left, code.plus(row, i)) for i in range(rows)]
        rights = [code.row(code.right, code.plus(column, j)) for j in range(others)]
        sums = code.sums(rows, others)
        with cgutils.for_range(builder, builder.udiv(code.extent(code.left, 1), code.index(LANES))) as loop:
            place = builder.mul(loop.index, code.index(LANES))
            loaded = [code.load(left, place) for left in lefts]
            for j, right in enumerate(rights):
                factor = code.load(right, place)
                for left, totals in zip(loaded, sums, strict=True):
                    code.add_product(totals[j], left, factor)
        for i, totals in enumerate(sums):
            for j, total in enumerate(totals):
                target = builder.gep(code.row(code.out, code.plus(row, i)), [code.plus(column, j)])
                value = builder.load(target)
                for lane in range(LANES):
                    value = builder.fadd(
                        value, builder.extract_element(builder.load(total), code.index(lane)), flags=["reassoc", "nsz"]
                    )
                builder.store(value, target)

    return intrinsic(
        lambda _, left, right, out, row, column: (types.void(left, right, out, types.intp, types.intp), emit)
    )


_product_4x12, _product_1x12 = _product_block(4, 3), _product_block(1, 3)
_dots_3x4, _dots_1x4, _dots_1x1 = _dots_block(3, 4), _dots_block(1, 4), _dots_block(1, 1)


@kernel(f"void({MATRIX}, {MATRIX}, {MATRIX})")
def multiply(left: Array, right: Array, out: Array) -> None:
    """``out = left @ right``."""
    rows, columns = out.shape
    if columns < 12:
        for i in range(rows):
            for j in range(columns):
                total = 0.0
                for k in range(len(right)):
                    total += left[i, k] * right[k, j]
                out[i, j] = total
        return
    for start in range(0, columns, 12):
        column = min(start, columns - 12)  # the last block overlaps the one before
        for row in range(0, rows - 3, 4):
            _product_4x12(left, right, out, row, column)
        for row in range(rows - rows % 4, rows):
            _product_1x12(left, right, out, row, column)


@kernel(f"void({MATRIX}, {MATRIX}, {MATRIX})")
def add_dots(left: Array, right: Array, out: Array) -> None:
    """``out += left @ right.T``."""
    rows, others, length = len(left), len(right), left.shape[1]
    for row in range(0, rows - 2, 3):
        for other in range(0, others - 3, 4):
            _dots_3x4(left, right, out, row, other)
    for row in range(rows - rows % 3, rows):
        for other in range(0, others - 3, 4):
            _dots_1x4(left, right, out, row, other)
    for row in range(rows):
        for other in range(others - others % 4, others):
            _dots_1x1(left, right, out, row, other)
    for k in range(length - length % LANES, length):
        for row in range(rows):
            for other in range(others):
                out[row, other] += left[row, k] * right[other, k]
