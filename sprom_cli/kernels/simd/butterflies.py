"""The passes of a Fourier transform of several lines at once, one in each lane of a vector.

Entry j of the lines is two vectors, real and imaginary, from ``2 j LANES`` on. The forward passes leave the modes
in digit-reversed order, and the backward ones take them so, which saves sorting them.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.simd.vectors import LANES, VECTOR, constant, shuffled

RADICES = (8, 4, 2, 3, 5, 7)
FORWARD, MIDDLE, BACKWARD = range(3)


def factorised(length: int) -> list[int] | None:
    """The radix of each pass; None if `length` has a larger prime factor."""
    radices = []
    for radix in RADICES:
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return sorted(radices) if length == 1 else None


def mode_order(radices: list[int]) -> Indices:
    """The mode at each place, after the forward passes."""
    return np.arange(np.prod(radices)).reshape(radices[::-1]).T.ravel()


def twiddles(length: int) -> Array:
    return np.exp(-2j * np.pi * np.arange(length) / length).view(float)


@dataclass(frozen=True)
class ComplexVector:
    """A complex number in each lane, while `code` is being emitted."""

    code: ir.IRBuilder
    real: ir.Value
    imag: ir.Value

    def __add__(self, other: "ComplexVector") -> "ComplexVector":
        return ComplexVector(self.code, self.code.fadd(self.real, other.real), self.code.fadd(self.imag, other.imag))

    def __sub__(self, other: "ComplexVector") -> "ComplexVector":
        return ComplexVector(self.code, self.code.fsub(self.real, other.real), self.code.fsub(self.imag, other.imag))

    def scaled(self, factor: ir.Value | float) -> "ComplexVector":
        factor = constant(self.real.type, factor) if isinstance(factor, float) else factor
        return ComplexVector(self.code, self.code.fmul(self.real, factor), self.code.fmul(self.imag, factor))

    def turned(self, sign: int) -> "ComplexVector":
        """The number multiplied by ``sign i``."""
        if sign > 0:
            return ComplexVector(self.code, self.code.fneg(self.imag), self.real)
        return ComplexVector(self.code, self.imag, self.code.fneg(self.real))

    def times(self, real: ir.Value | float, imag: ir.Value | float, sign: int = 1) -> "ComplexVector":
        return self.scaled(real) + self.turned(sign).scaled(imag)


def transformed(entries: list[ComplexVector], sign: int) -> list[ComplexVector]:
    """The discrete Fourier transform with ``exp(sign 2 pi i j k / n)``."""
    count = len(entries)
    roots = [cmath.exp(2j * cmath.pi * k / count) for k in range(count)]
    if count % 2 == 0:
        even, odd = transformed(entries[::2], sign), transformed(entries[1::2], sign)
        for k in range(1, count // 2):
            odd[k] = odd[k].turned(sign) if 4 * k == count else odd[k].times(roots[k].real, roots[k].imag, sign)
        return [*map(ComplexVector.__add__, even, odd), *map(ComplexVector.__sub__, even, odd)]
    sums = {j: entries[j] + entries[-j] for j in range(1, count // 2 + 1)}
    differences = {j: (entries[j] - entries[-j]).turned(sign) for j in sums}
    modes = [sum(sums.values(), entries[0])] * count
    for k in sums:
        cosines = sum((sums[j].scaled(roots[j * k % count].real) for j in sums), entries[0])
        first, *others = (differences[j].scaled(roots[j * k % count].imag) for j in sums)
        modes[k], modes[-k] = cosines + (sines := sum(others, first)), cosines - sines
    return modes


def _emit_pass(
    code: ir.IRBuilder, radix: int, kind: int, lines: ir.Value, table: ir.Value, sizes: list[ir.Value]
) -> None:
    length, block = sizes
    number = length.type
    blocks, gap = code.udiv(length, block), code.udiv(block, number(radix))

    def at(data: ir.Value, entry: ir.Value) -> list[ir.Value]:
        first = code.gep(code.bitcast(data, VECTOR.as_pointer()), [code.mul(entry, number(2))])
        return [first, code.gep(first, [number(1)])]

    def loaded(data: ir.Value, entry: ir.Value) -> list[ir.Value]:
        return [code.load(pointer, align=8) for pointer in at(data, entry)]

    def twiddled(entries: list[ComplexVector], place: ir.Value, sign: int) -> list[ComplexVector]:
        def part(index: ir.Value) -> ir.Value:
            first = code.insert_element(VECTOR(ir.Undefined), code.load(code.gep(table, [index])), number(0))
            return shuffled(code, first, first, [0] * LANES)

        indices = (code.mul(code.mul(place, blocks), number(2 * t)) for t in range(1, radix))
        pairs = zip(entries[1:], indices, strict=True)
        return [entries[0], *(entry.times(part(i), part(code.add(i, number(1))), sign) for entry, i in pairs)]

    with cgutils.for_range(code, blocks) as outer, cgutils.for_range(code, gap) as inner:
        first = code.add(code.mul(outer.index, block), inner.index)
        places = [code.add(first, code.mul(gap, number(t))) for t in range(radix)]
        entries = [ComplexVector(code, *loaded(lines, place)) for place in places]
        if kind == FORWARD:
            entries = twiddled(transformed(entries, -1), inner.index, 1)
        elif kind == MIDDLE:
            modes = zip(transformed(entries, -1), places, strict=True)
            entries = transformed([mode.times(*loaded(table, place)) for mode, place in modes], 1)
        else:
            entries = transformed(twiddled(entries, inner.index, -1), 1)
        for entry, place in zip(entries, places, strict=True):
            for value, pointer in zip((entry.real, entry.imag), at(lines, place), strict=True):
                code.store(value, pointer, align=8)


def _pass(kind: int) -> Callable[[Array, Array, int, int, int], None]:
    def typed(_: Any, lines: Any, table: Any, length: Any, block: Any, radix: Any) -> Any:
        def emit(context: Any, code: ir.IRBuilder, _: Any, values: Any) -> None:
            data = [context.make_array(lines)(context, code, value).data for value in values[:2]]
            for choice in RADICES:
                with code.if_then(code.icmp_signed("==", values[4], values[4].type(choice))):
                    _emit_pass(code, choice, kind, data[0], data[1], list(values[2:4]))

        return types.void(lines, table, types.intp, types.intp, types.intp), emit

    return cast(Callable[[Array, Array, int, int, int], None], intrinsic(typed))


forward_pass, backward_pass = _pass(FORWARD), _pass(BACKWARD)
"""``(lines, twiddles, length, block, radix)``: butterflies within each block of entries."""
middle_pass = _pass(MIDDLE)
"""The last forward pass, a product with a table laid out like the lines, and the first backward pass."""
