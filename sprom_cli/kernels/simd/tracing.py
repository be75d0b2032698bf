"""Vectors that write their own machine code: arithmetic on a `Traced` emits the instructions that do it.

So a formula in plain NumPy notation becomes straight vector code, in either precision, with one sample in each lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from sprom_cli.kernels.erfcx import FRACTION_ABOVE, FRACTION_DEPTH
from sprom_cli.kernels.simd.elementary import Arithmetic
from sprom_cli.kernels.simd.vectors import constant
from sprom_cli.kernels.sinc import SERIES_BELOW, SERIES_TERMS

Operand: TypeAlias = "Traced | float"
_FLAGS = ("contract", "nsz", "arcp")
"""Sums keep their order, since some formulas rely on it to save digits."""
_HIGHEST_PRODUCT = 64


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[["Traced", Operand], "Traced"]:
    def method(self: "Traced", other: Operand) -> "Traced":
        operands = self.value, self.lifted(other).value
        return self.of(getattr(self.code, instruction)(*operands[:: -1 if reflected else 1], flags=_FLAGS))

    return method


class Traced:
    def __init__(self, code: ir.IRBuilder, value: ir.Value):
        self.code, self.value = code, value

    def of(self, value: ir.Value) -> "Traced":
        return Traced(self.code, value)

    def lifted(self, other: Operand) -> "Traced":
        return other if isinstance(other, Traced) else self.of(constant(self.value.type, float(other)))

    @property
    def _functions(self) -> Arithmetic:
        return Arithmetic(self.code, self.value.type)

    @property
    def is_single(self) -> bool:
        return self._functions.precision.bits == 32

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", reflected=True)

    def __neg__(self) -> "Traced":
        return self.of(self.code.fneg(self.value))

    def __abs__(self) -> "Traced":
        return self.of(self._functions.call("fabs", self.value))

    def __pow__(self, exponent: Operand) -> "Traced":
        if isinstance(exponent, Traced) or abs(exponent) > _HIGHEST_PRODUCT or (2 * exponent) % 1:
            return self.from_library("pow", exponent)
        if exponent < 0:
            return 1 / self**-exponent
        if exponent % 1:
            return self.sqrt() * self ** (exponent - 0.5)
        if exponent < 2:
            return self if exponent else self.lifted(1)
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __rpow__(self, base: float) -> "Traced":
        return self.lifted(base) ** self

    def sqrt(self) -> "Traced":
        return self.of(self._functions.call("sqrt", self.value))

    def exp(self) -> "Traced":
        return self.of(self._functions.exponential(self.value))

    def sin(self) -> "Traced":
        return self.of(self._functions.sine(self.value, 0.0))

    def cos(self) -> "Traced":
        return self.of(self._functions.sine(self.value, 0.5))

    def cosh(self) -> "Traced":
        growing = abs(self).exp()
        return (growing + 1 / growing) / 2

    def cos_and_sin(self) -> list["Traced"]:
        return list(map(self.of, self._functions.cosine_and_sine(self.value)))

    def where(self, relation: str, other: Operand, then: Operand, otherwise: Operand) -> "Traced":
        """`then` in the lanes in which this vector has that `relation` to the `other`. A NaN has none."""
        holds = self.code.fcmp_ordered(relation, self.value, self.lifted(other).value, flags=["nsz"])
        return self.of(self.code.select(holds, self.lifted(then).value, self.lifted(otherwise).value))

    def sign(self) -> "Traced":
        return self.where(">", 0, 1, self.where("<", 0, -1, self))

    def maximum(self, other: "Traced") -> "Traced":
        return self.where(">=", other, self, self.where("<", other, other, math.nan))

    def from_library(self, name: str, *others: Operand) -> "Traced":
        """The C library's function of that `name`, lane by lane."""
        code, double, result = self.code, ir.DoubleType(), self.value
        function = cgutils.get_or_insert_function(
            code.module, ir.FunctionType(double, [double] * (1 + len(others))), name
        )
        for lane in map(ir.IntType(32), range(self.value.type.count)):
            numbers = (code.extract_element(self.lifted(vector).value, lane) for vector in (self, *others))
            found = code.call(function, [code.fpext(number, double) for number in numbers])
            result = code.insert_element(result, code.fptrunc(found, self.value.type.element), lane)
        return self.of(result)

    def __array_ufunc__(self, function: np.ufunc, _: str, *operands: Operand) -> Any:
        first, *others = map(self.lifted, operands)
        if (name := function.__name__) in _OPERATORS:
            return _OPERATORS[name](first, *others)
        if hasattr(first, name):
            return getattr(first, name)(*others)
        return first.from_library(name.replace("arc", "a"), *others)


_OPERATORS: dict[str, Callable[..., Traced]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "absolute": abs,
}


def guarded(value: Traced, tiny: float, tiny_single: float) -> Traced:
    """The argument of a logarithm or of a negative power, kept from being zero."""
    return value + (tiny_single if value.is_single else tiny)


def weighted(weight: Traced, value: Operand) -> Traced:
    """Zero wherever the weight is, even if the `value` is not finite there."""
    return weight.where("==", 0, 0, weight * value)


def erf(x: Traced) -> Traced:
    return x.from_library("erf")


def erfc(x: Traced) -> Traced:
    return x.from_library("erfc")


def erfcx(x: Traced) -> Traced:
    denominator = x
    for level in range(FRACTION_DEPTH, 0, -1):
        denominator = x + level / 2 / denominator
    return x.where(">", FRACTION_ABOVE, 1 / math.sqrt(math.pi) / denominator, (x * x).exp() * erfc(x))


def sinc(x: Traced, order: int) -> Traced:
    """``sin(x) / x``, or with the `order` one its derivative."""
    value, series = x.sin() / x, x.lifted(0)
    for power in range(2 * SERIES_TERMS - 2, order - 1, -2):
        series = series * x * x + (-1) ** (power // 2) * power**order / math.factorial(power + 1)
    return abs(x).where("<", SERIES_BELOW, series * x**order, (x.cos() - value) / x if order else value)
