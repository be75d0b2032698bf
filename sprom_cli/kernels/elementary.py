"""The sine, cosine and exponential as straight code, for numbers and vectors, so that loops over them vectorise.

Each reduces its argument by fused multiply-adds, and sums a Taylor series to round-off.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sprom_cli.kernels.vectors import LANES, VECTOR, vector_type

_PI = (math.pi, 1.2246467991473532e-16)
_LOG_2 = (math.log(2), 2.3190468138462996e-17)
"""The nearest double, and what it lacks."""
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
_EXPONENTIAL_SERIES = [1 / math.factorial(n) for n in range(14)]
_OVERFLOWS = 800.0
"""Beyond, the exponential is zero or infinite."""
_EXPONENT_BITS = 2.0**52 + 1023
"""Added to a whole number, it leaves that number's biased exponent in the lowest bits."""


class _Arithmetic:
    def __init__(self, builder: ir.IRBuilder, kind: ir.Type):
        self.builder, self.kind = builder, kind

    def constant(self, value: float, kind: ir.Type | None = None) -> ir.Value:
        return (kind or self.kind)([value] * LANES if self.kind == VECTOR else value)

    def call(self, name: str, *arguments: ir.Value | float) -> ir.Value:
        values = [self.constant(value) if isinstance(value, float) else value for value in arguments]
        name = f"llvm.{name}.{f'v{LANES}' if self.kind == VECTOR else ''}f64"
        signature = ir.FunctionType(self.kind, [self.kind] * len(values))
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), values)

    def fused(self, *arguments: ir.Value | float) -> ir.Value:
        return self.call("fmuladd", *arguments)

    def reduced(self, x: ir.Value, count: ir.Value, unit: tuple[float, float]) -> ir.Value:
        return self.call("fma", count, -unit[1], self.call("fma", count, -unit[0], x))

    def series(self, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
        total = self.constant(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = self.fused(total, x, coefficient)
        return total

    def halved(self, whole: ir.Value) -> tuple[ir.Value, ir.Value]:
        half = self.call("floor", self.builder.fmul(whole, self.constant(0.5)))
        return half, self.fused(half, -2.0, whole)

    def sine(self, x: ir.Value, lead: float) -> ir.Value:
        """Of ``x + lead pi``."""
        turns = self.call("rint", self.fused(x, 1 / math.pi, lead))
        angle = self.reduced(x, self.builder.fsub(turns, self.constant(lead)), _PI)
        signed = self.builder.fmul(angle, self.fused(self.halved(turns)[1], -2.0, 1.0))
        return self.builder.fmul(signed, self.series(self.builder.fmul(angle, angle), _SINE_SERIES))

    def power_of_two(self, whole: ir.Value) -> ir.Value:
        integers = ir.VectorType(ir.IntType(64), LANES) if self.kind == VECTOR else ir.IntType(64)
        bits = self.builder.bitcast(self.builder.fadd(whole, self.constant(_EXPONENT_BITS)), integers)
        return self.builder.bitcast(self.builder.shl(bits, self.constant(52, integers)), self.kind)

    def exponential(self, x: ir.Value) -> ir.Value:
        builder = self.builder
        for relation, limit in ((">", self.constant(_OVERFLOWS)), ("<", self.constant(-_OVERFLOWS))):
            x = builder.select(builder.fcmp_ordered(relation, x, limit), limit, x)
        doublings = self.call("rint", builder.fmul(x, self.constant(1 / math.log(2))))
        value = self.series(self.reduced(x, doublings, _LOG_2), _EXPONENTIAL_SERIES)
        half = self.halved(doublings)[0]
        # In two factors, each of which is in range; the call keeps the compiler from joining them.
        value = self.call("canonicalize", builder.fmul(value, self.power_of_two(half)))
        return builder.fmul(value, self.power_of_two(builder.fsub(doublings, half)))


def _function(compute: Callable[[_Arithmetic, ir.Value], ir.Value]) -> Callable[[float], float]:
    def typed(_: Any, x: Any) -> Any:
        kind = vector_type if x == vector_type else types.float64
        return kind(kind), lambda _, builder, __, values: compute(_Arithmetic(builder, values[0].type), values[0])

    return cast(Callable[[float], float], intrinsic(typed))


sin = _function(lambda code, x: code.sine(x, 0.0))
cos = _function(lambda code, x: code.sine(x, 0.5))
exp = _function(_Arithmetic.exponential)
