"""The sine, cosine and exponential as straight code, for numbers and vectors, so that loops over them vectorise.

Each takes a whole multiple of pi or of log 2 from its argument, without round-off, and then sums a Taylor series.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sprom_cli.kernels.simd.vectors import constant, element_of, vector_type
from sprom_cli.runtime.target import has_fused_multiply_add

_PI = (math.pi, 1.2246467991473532e-16)
_LOG_2 = (math.log(2), 2.3190468138462996e-17)
"""Each constant is the nearest double, and the remainder."""
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
_COSINE_SERIES = [(-1) ** n / math.factorial(2 * n) for n in range(11)]
_EXPONENTIAL_SERIES = [1 / math.factorial(n) for n in range(14)]
SMALL_ANGLE = 0.3
"""Up to this angle, a series of `small_terms` is exact to round-off."""


class _Precision(NamedTuple):
    """`overflows` is the argument beyond which the exponential is zero or infinite."""

    rounded: Callable[[float], float]
    bits: int
    mantissa_bits: int
    piece_bits: int
    sine_terms: int
    small_terms: int
    exponential_terms: int
    overflows: float

    def nearest_and_remainder(self, unit: tuple[float, float]) -> tuple[float, float]:
        nearest = self.rounded(unit[0])
        return nearest, self.rounded(unit[0] - nearest + unit[1])


_DOUBLE = _Precision(float, 64, 52, 21, 11, 7, 14, 800.0)
_SINGLE = _Precision(lambda number: float(np.float32(number)), 32, 23, 8, 7, 5, 8, 110.0)


def _short_pieces(unit: tuple[float, float], bits: int) -> list[float]:
    """Numbers of so few `bits` that their products with a whole number are exact. They sum to the `unit`."""
    rest, pieces = sum(map(Fraction, unit)), []
    while rest:
        mantissa, exponent = math.frexp(rest)
        pieces.append(math.ldexp(round(math.ldexp(mantissa, bits)), exponent - bits))
        rest -= Fraction(pieces[-1])
    return pieces


class Arithmetic:
    """Emits the functions for values of one `kind`: a number or a vector, in either precision."""

    def __init__(self, builder: ir.IRBuilder, kind: ir.Type):
        self.builder, self.kind = builder, kind
        self.precision = _SINGLE if element_of(kind) == ir.FloatType() else _DOUBLE
        self._lanes = kind.count if isinstance(kind, ir.VectorType) else 0

    def constant(self, value: float, kind: ir.Type | None = None) -> ir.Value:
        return constant(kind or self.kind, value)

    def call(self, name: str, *arguments: ir.Value | float) -> ir.Value:
        values = [self.constant(value) if isinstance(value, float) else value for value in arguments]
        name = f"llvm.{name}.{f'v{self._lanes}' if self._lanes else ''}f{self.precision.bits}"
        signature = ir.FunctionType(self.kind, [self.kind] * len(values))
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), values)

    def fused(self, *arguments: ir.Value | float) -> ir.Value:
        return self.call("fmuladd", *arguments)

    def reduced(self, x: ir.Value, count: ir.Value, unit: tuple[float, float]) -> ir.Value:
        unit = self.precision.nearest_and_remainder(unit)
        if has_fused_multiply_add():
            return self.call("fma", count, -unit[1], self.call("fma", count, -unit[0], x))
        # An instruction with a flag of its own gets none from numba, so the compiler may not reorder these.
        for piece in _short_pieces(unit, self.precision.piece_bits):
            x = self.builder.fsub(x, self.builder.fmul(count, self.constant(piece), flags=["nsz"]), flags=["nsz"])
        return x

    def series(self, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
        """Sums the series in two interleaved halves, since one chain of products would keep the processor waiting."""
        square, halves = self.builder.fmul(x, x), []
        for *lower, highest in (coefficients[::2], coefficients[1::2]):
            total = self.constant(highest)
            for coefficient in reversed(lower):
                total = self.fused(total, square, coefficient)
            halves.append(total)
        return self.fused(halves[1], x, halves[0])

    def halved(self, whole: ir.Value) -> tuple[ir.Value, ir.Value]:
        half = self.call("floor", self.builder.fmul(whole, self.constant(0.5)))
        return half, self.fused(half, -2.0, whole)

    def sine(self, x: ir.Value, lead: float) -> ir.Value:
        """The sine of ``x + lead pi``."""
        turns = self.call("rint", self.fused(x, 1 / math.pi, lead))
        angle = self.reduced(x, self.builder.fsub(turns, self.constant(lead)), _PI)
        signed = self.builder.fmul(angle, self.fused(self.halved(turns)[1], -2.0, 1.0))
        series = _SINE_SERIES[: self.precision.sine_terms]
        return self.builder.fmul(signed, self.series(self.builder.fmul(angle, angle), series))

    def cosine_and_sine(self, x: ir.Value) -> list[ir.Value]:
        """Cheaper than the two apart. Near its zeros, the cosine has an absolute and not a relative round-off."""
        turns = self.call("rint", self.builder.fmul(x, self.constant(1 / math.pi)))
        angle, sign = self.reduced(x, turns, _PI), self.fused(self.halved(turns)[1], -2.0, 1.0)
        square, terms = self.builder.fmul(angle, angle), self.precision.sine_terms
        factors = (sign, _COSINE_SERIES), (self.builder.fmul(sign, angle), _SINE_SERIES)
        return [self.builder.fmul(factor, self.series(square, series[:terms])) for factor, series in factors]

    def small(self, x: ir.Value, odd: int) -> ir.Value:
        terms = (_SINE_SERIES if odd else _COSINE_SERIES)[: self.precision.small_terms - odd]
        total = self.series(self.builder.fmul(x, x), terms)
        return self.builder.fmul(x, total) if odd else total

    def bits(self, x: ir.Value) -> ir.Value:
        whole = ir.IntType(self.precision.bits)
        return self.builder.bitcast(x, ir.VectorType(whole, self._lanes) if self._lanes else whole)

    def doubled(self, x: ir.Value, times: ir.Value) -> ir.Value:
        """``x 2^times``, by adding to the exponent's bits. The result must be a normal number."""
        mantissa = self.precision.mantissa_bits
        # This sum leaves a whole number of either sign in the lowest bits.
        whole = self.bits(self.builder.fadd(times, self.constant(1.5 * 2.0**mantissa), flags=["nsz"]))
        shifted = self.builder.shl(whole, self.constant(mantissa, whole.type))
        return self.builder.bitcast(self.builder.add(self.bits(x), shifted), self.kind)

    def exponential(self, x: ir.Value) -> ir.Value:
        builder, overflows = self.builder, self.precision.overflows
        for relation, limit in ((">", self.constant(overflows)), ("<", self.constant(-overflows))):
            x = builder.select(builder.fcmp_ordered(relation, x, limit), limit, x)
        doublings = self.call("rint", builder.fmul(x, self.constant(1 / math.log(2))))
        value = self.series(self.reduced(x, doublings, _LOG_2), _EXPONENTIAL_SERIES[: self.precision.exponential_terms])
        half = self.halved(doublings)[0]
        # The power of two is applied in two halves that are each in range, so that only the product can overflow.
        value = builder.fmul(self.doubled(value, half), self.doubled(self.constant(1.0), builder.fsub(doublings, half)))
        return builder.select(builder.fcmp_unordered("uno", x, x), x, value)


def _function(compute: Callable[[Arithmetic, ir.Value], ir.Value]) -> Callable[[float], float]:
    def typed(_: Any, x: Any) -> Any:
        kind = x if x in (vector_type, types.float32) else types.float64
        return kind(kind), lambda _, builder, __, values: compute(Arithmetic(builder, values[0].type), values[0])

    return cast(Callable[[float], float], intrinsic(typed))


def _cos_and_sin(_: Any, x: Any) -> Any:
    kind = x if x in (vector_type, types.float32) else types.float64

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        both = Arithmetic(builder, values[0].type).cosine_and_sine(values[0])
        return context.make_tuple(builder, signature.return_type, both)

    return types.UniTuple(kind, 2)(kind), emit


cos_and_sin = cast(Callable[[float], tuple[float, float]], intrinsic(_cos_and_sin))
sin = _function(lambda code, x: code.sine(x, 0.0))
cos = _function(lambda code, x: code.sine(x, 0.5))
small_sin = _function(lambda code, x: code.small(x, 1))
small_cos = _function(lambda code, x: code.small(x, 0))
exp = _function(Arithmetic.exponential)
