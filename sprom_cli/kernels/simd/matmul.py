"""Register-blocked products of thin matrices, callable from inside kernels.

BLAS copies both operands before it multiplies, which for a few dozen rows costs a third of the
time, and every call from Python passes the GIL between threads. These products do neither.
All arrays are real, two-dimensional and contiguous along their rows.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sprom_cli.arrays import Array
from sprom_cli.kernels.simd.vectors import LANES, shuffled
from sprom_cli.runtime.compiler import kernel

Block = Callable[[Array, Array, Array, int, int], None]
"""``(left, right, out, row, column)``: computes the block of `out` that has that corner."""


# A block's sums must stay in registers: AVX-512 has 32 of them, and AVX 16.
_PRODUCT_ROWS, _PRODUCT_VECTORS = (8, 3) if LANES == 8 else (4, 3)
_DOT_ROWS, _DOT_OTHERS = (6, 4) if LANES == 8 else (3, 4)
PANEL = _PRODUCT_VECTORS * LANES
"""`multiply` is fastest on a multiple of this many columns, or of twice as many in single precision."""

_MATRIX = "f8[:, :]"


class _Emitter:
    """The few vector instructions that the blocks need."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]):
        self.builder, self.index = builder, context.get_value_type(types.intp)
        pairs = zip(signature.args[:3], arguments[:3], strict=True)
        self.left, self.right, self.out = (context.make_array(kind)(context, builder, value) for kind, value in pairs)
        self.first_row, self.first_column = arguments[3:]
        self.bytes = signature.args[0].dtype.bitwidth // 8
        self.lanes = LANES * 8 // self.bytes
        self.vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), self.lanes)
        self.depth = builder.extract_value(self.left.shape, 1)

    def plus(self, index: ir.Value, offset: int) -> ir.Value:
        return self.builder.add(index, self.index(offset))

    def row(self, array: Any, row: ir.Value) -> ir.Value:
        stride = self.builder.ashr(
            self.builder.extract_value(array.strides, 0), self.index(self.bytes.bit_length() - 1)
        )
        return self.builder.gep(array.data, [self.builder.mul(row, stride)])

    def at(self, row: ir.Value, column: ir.Value, kind: ir.VectorType | None = None) -> ir.Value:
        return self.builder.bitcast(self.builder.gep(row, [column]), (kind or self.vector).as_pointer())

    def load(self, row: ir.Value, column: ir.Value) -> ir.Value:
        return self.builder.load(self.at(row, column), align=self.bytes)

    def pick(self, first: ir.Value, second: ir.Value, lanes: list[int]) -> ir.Value:
        return shuffled(self.builder, first, second, lanes)

    def spread(self, row: ir.Value, column: ir.Value) -> ir.Value:
        number = self.builder.load(self.builder.gep(row, [column]))
        first = self.builder.insert_element(self.vector(ir.Undefined), number, self.index(0))
        return self.pick(first, first, [0] * self.lanes)

    def sums(self, rows: int, columns: int) -> list[list[ir.Value]]:
        zero = self.vector([0.0] * self.lanes)
        return [[cgutils.alloca_once_value(self.builder, zero) for _ in range(columns)] for _ in range(rows)]

    def add_product(self, total: ir.Value, left: ir.Value, right: ir.Value) -> None:
        product = self.builder.fmul(left, right, flags=["contract"])
        self.builder.store(self.builder.fadd(self.builder.load(total), product, flags=["contract"]), total)

    def totals(self, vectors: list[ir.Value]) -> ir.Value:
        """A vector of the sums of the lanes of each of `vectors`, whose number is a power of two."""
        together = 1  # neighbouring lanes that belong to different sums
        while len(vectors) > 1:
            lows = [lane + LANES * side for lane in range(LANES) for side in (0, 1) if not lane & together]
            lows.sort(key=lambda lane: (lane % LANES // together, lane))
            highs = [lane + together for lane in lows]
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [self.builder.fadd(self.pick(*pair, lows), self.pick(*pair, highs)) for pair in pairs]
            together *= 2
        (total,) = vectors
        while (half := total.type.count // 2) >= together:
            halves = (self.pick(total, total, list(range(start, start + half))) for start in (0, half))
            total = self.builder.fadd(*halves)
        return total


def _block(emit: Callable[[_Emitter], None]) -> Block:
    def typed(_: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
        return types.void(left, right, out, types.intp, types.intp), lambda *where: emit(_Emitter(*where))

    return cast(Block, intrinsic(typed))


def _product_block(rows: int, vectors: int) -> Block:
    """Sets a block of ``left @ right`` that has `rows` rows and `vectors` vectors of columns."""

    def emit(code: _Emitter) -> None:
        lefts = [code.row(code.left, code.plus(code.first_row, i)) for i in range(rows)]
        columns = [code.plus(code.first_column, code.lanes * j) for j in range(vectors)]
        sums = code.sums(rows, vectors)
        with cgutils.for_range(code.builder, code.depth) as loop:
            rights = [code.load(code.row(code.right, loop.index), place) for place in columns]
            for left, totals in zip(lefts, sums, strict=True):
                factor = code.spread(left, loop.index)
                for right, total in zip(rights, totals, strict=True):
                    code.add_product(total, factor, right)
        for i, totals in enumerate(sums):
            target = code.row(code.out, code.plus(code.first_row, i))
            for place, total in zip(columns, totals, strict=True):
                code.builder.store(code.builder.load(total), code.at(target, place), align=code.bytes)

    return _block(emit)


def _dots_block(rows: int, others: int) -> Block:
    """Adds a block of ``left @ right.T``, over the columns that fill whole vectors."""

    def emit(code: _Emitter) -> None:
        builder = code.builder
        lefts = [code.row(code.left, code.plus(code.first_row, i)) for i in range(rows)]
        rights = [code.row(code.right, code.plus(code.first_column, j)) for j in range(others)]
        sums = code.sums(rows, others)
        with cgutils.for_range(builder, builder.udiv(code.depth, code.index(LANES))) as loop:
            place = builder.mul(loop.index, code.index(LANES))
            loaded = [code.load(left, place) for left in lefts]
            for j, right in enumerate(rights):
                factor = code.load(right, place)
                for left, totals in zip(loaded, sums, strict=True):
                    code.add_product(totals[j], left, factor)
        for i, totals in enumerate(sums):
            dots = code.totals([builder.load(total) for total in totals])
            target = code.at(code.row(code.out, code.plus(code.first_row, i)), code.first_column, dots.type)
            builder.store(builder.fadd(builder.load(target, align=8), dots), target, align=8)

    return _block(emit)


_product_full, _product_pair, _product_row = (_product_block(rows, _PRODUCT_VECTORS) for rows in (_PRODUCT_ROWS, 2, 1))
_narrow_full, _narrow_row = _product_block(_PRODUCT_ROWS, 1), _product_block(1, 1)
_dots_full, _dots_row, _dots_one = _dots_block(_DOT_ROWS, _DOT_OTHERS), _dots_block(1, _DOT_OTHERS), _dots_block(1, 1)
_dots_column = _dots_block(_DOT_ROWS, 1)


@kernel("void(real[:, :], real[:, :], real[:, :])")
def multiply(left: Array, right: Array, out: Array) -> None:
    """``out = left @ right``."""
    rows, columns = out.shape
    whole = rows - rows % _PRODUCT_ROWS
    lanes = LANES * 8 // out.itemsize
    panel = _PRODUCT_VECTORS * lanes
    if columns < lanes:
        for i in range(rows):
            for j in range(columns):
                total = 0.0
                for k in range(len(right)):
                    total += left[i, k] * right[k, j]
                out[i, j] = total
        return
    for column in range(0, columns - panel + 1, panel):
        for row in range(0, whole, _PRODUCT_ROWS):
            _product_full(left, right, out, row, column)
        for row in range(whole, rows - 1, 2):
            _product_pair(left, right, out, row, column)
        if rows % 2:
            _product_row(left, right, out, rows - 1, column)
    for start in range(columns - columns % panel, columns, lanes):
        column = min(start, columns - lanes)  # the last block overlaps the one before
        for row in range(0, whole, _PRODUCT_ROWS):
            _narrow_full(left, right, out, row, column)
        for row in range(whole, rows):
            _narrow_row(left, right, out, row, column)


@kernel(f"void({_MATRIX}, {_MATRIX}, {_MATRIX})")
def add_dots(left: Array, right: Array, out: Array) -> None:
    """``out += left @ right.T``."""
    rows, others, length = len(left), len(right), left.shape[1]
    whole_rows, whole_others = rows - rows % _DOT_ROWS, others - others % _DOT_OTHERS
    for row in range(0, whole_rows, _DOT_ROWS):
        for other in range(0, whole_others, _DOT_OTHERS):
            _dots_full(left, right, out, row, other)
        for other in range(whole_others, others):
            _dots_column(left, right, out, row, other)
    for row in range(whole_rows, rows):
        for other in range(0, whole_others, _DOT_OTHERS):
            _dots_row(left, right, out, row, other)
        for other in range(whole_others, others):
            _dots_one(left, right, out, row, other)
    for k in range(length - length % LANES, length):
        for row in range(rows):
            for other in range(others):
                out[row, other] += left[row, k] * right[other, k]
