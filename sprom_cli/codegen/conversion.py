"""From an energy as typed to a real sympy expression in q, p and their derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import STATE, TIME, is_constant
from sprom_cli.formulas.features import AXES, DERIVATIVES, Derivative, parts_of
from sprom_cli.formulas.formula import FUNCTIONS, GRID_DELTA, Formula, Node
from sprom_cli.formulas.functions import (
    Angle,
    Erf,
    Erfc,
    Erfcx,
    Exponential,
    Floor,
    Larger,
    Magnitude,
    Power,
    Sign,
    Sinc,
)
from sprom_cli.formulas.grid_delta import Operations, grid_delta
from sprom_cli.formulas.sizes import derivative_lengths, expands_quickly, length_of
from sprom_cli.formulas.symbolic import feature_symbol, features_in, symbol
from sprom_cli.space.grid import Setting

_MAX_EXPONENT = 64
"""Larger numbers stay floats, or sympy would work out their powers exactly."""
_MAX_EXACT = 2**31
_MAX_COMPLEX_POWER = 8
_MAX_IMAGINARY_OPERATIONS = 600
"""sympy would take minutes to multiply out a longer imaginary part."""
_MAX_LENGTH, _MAX_GROWTH = 10_000, 6
"""Each product of complex numbers doubles a formula. The algebra takes seconds for this length, so a longer one is
taken only if it is at most so many times as long as it was typed."""
_MAX_HESSIAN_LENGTH = 60_000
"""sympy takes about ten seconds to find and print second derivatives of this length."""

_REAL_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "abs": lambda x: sympy.Abs(x) if x.is_real and not x.has(Power, Exponential) else Magnitude(x),
    "sech": lambda x: 1 / sympy.cosh(x),
    "exp": lambda x: Exponential(x) if x.has(sympy.Add) else sympy.exp(x),
    "sign": Sign,
    "step": lambda x: (1 + Sign(x)) / 2,
    "max": Larger,
    "min": lambda x, y: -Larger(-x, -y),
    "atan2": Angle,
    "erf": Erf,
    "erfc": Erfc,
    "erfcx": Erfcx,
    "sinc": lambda x: Sinc(x, 0),
    GRID_DELTA: partial(grid_delta, operations=Operations(Magnitude, Larger, sympy.sqrt, Floor)),
}


@dataclass(frozen=True)
class ComplexExpr:
    """A complex expression, as two real ones."""

    real: Expr
    imag: Expr = S.Zero

    def __add__(self, other: "ComplexExpr") -> "ComplexExpr":
        return ComplexExpr(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "ComplexExpr") -> "ComplexExpr":
        return ComplexExpr(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "ComplexExpr") -> "ComplexExpr":
        return ComplexExpr(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def __truediv__(self, other: "ComplexExpr") -> "ComplexExpr":
        if other.imag == 0:
            return ComplexExpr(self.real / other.real, self.imag and self.imag / other.real)
        return self * other.conjugate / ComplexExpr(other.square)

    @property
    def conjugate(self) -> "ComplexExpr":
        return ComplexExpr(self.real, -self.imag)

    @property
    def square(self) -> Expr:
        """The square of its absolute value."""
        return self.real**2 + self.imag**2

    def mapped(self, function: Callable[[Expr], Expr]) -> "ComplexExpr":
        return ComplexExpr(function(self.real), function(self.imag))

    def settled(self) -> "ComplexExpr":
        """The same number, with an imaginary part that cancels set to zero."""
        if self.imag == 0 or not expands_quickly(self.imag) or sympy.count_ops(self.imag) > _MAX_IMAGINARY_OPERATIONS:
            return self
        return self if sympy.expand(self.imag) != 0 else ComplexExpr(self.real)


def _number(value: float) -> Expr:
    # Exact halves keep sqrt and small powers cheap in the kernels.
    if abs(value) <= _MAX_EXPONENT and (2 * value).is_integer():
        return sympy.Rational(int(2 * value), 2)
    return sympy.Float(value, 17)


def _without_huge_numbers(expression: Expr) -> Expr:
    """Turns huge rationals into floats, since nested powers would grow them without bound."""
    huge = (number for number in expression.atoms(sympy.Rational) if max(abs(number.p), number.q) > _MAX_EXACT)
    return expression.xreplace({number: sympy.Float(number, 17) for number in huge})


def _differentiated(expression: Expr, derivative: Derivative) -> Expr:
    features = features_in(expression)
    return expression.xreplace(
        {feature_symbol(one): feature_symbol(one.differentiated(derivative)) for one in features}
    )


class Converter:
    def __init__(self, formula: Formula, parameters: Sequence[str], setting: Setting):
        self.formula, coordinates = formula, [*AXES[: setting.dimensions], *setting.shared]
        self._names = {part.name: ComplexExpr(feature_symbol(part)) for part in parts_of(0)}
        for number, name in enumerate(setting.fields or [STATE]):
            self._names[name] = ComplexExpr(*map(feature_symbol, parts_of(number)))
        for names, codes in (
            (coordinates, setting.coordinates),
            ([*parameters, *setting.own], setting.constants(parameters)),
        ):
            self._names |= {name: ComplexExpr(symbol(code)) for name, code in zip(names, codes, strict=True)}

    @cached_property
    def _longest(self) -> int:
        return max(_MAX_LENGTH, _MAX_GROWTH * sum(1 for _ in self.formula.tree.walk()))

    def _bounded(self, node: Node, value: ComplexExpr) -> ComplexExpr:
        """Refuses a `value` that has grown too long, before any algebra walks through it."""
        if sum(length_of(sympy.sympify(part)) for part in (value.real, value.imag)) > self._longest:
            self.formula.refuse(
                node,
                f"in real and imaginary parts, this has over {self._longest:,} terms and operations. "
                "Use fewer powers, products and functions of complex values inside each other.",
            )
        return value

    def _call(self, node: Node, arguments: list[ComplexExpr]) -> ComplexExpr:
        name, first = node.text, arguments[0]
        if name not in FUNCTIONS:
            return first.mapped(lambda part: _differentiated(part, DERIVATIVES[name]))
        if name in ("re", "im", "conj"):
            return {"re": ComplexExpr(first.real), "im": ComplexExpr(first.imag), "conj": first.conjugate}[name]
        arguments = [argument.settled() for argument in arguments]
        if all(argument.imag == 0 for argument in arguments):
            return ComplexExpr(
                (_REAL_FUNCTIONS.get(name) or getattr(sympy, name))(*(argument.real for argument in arguments))
            )
        if name == "abs":
            return ComplexExpr(sympy.sqrt(first.square))
        if name != "exp":
            self.formula.refuse(node, f"in a model, {name} needs a real argument. Use re(), im() or abs().")
        return ComplexExpr(_REAL_FUNCTIONS["exp"](first.real)) * ComplexExpr(
            sympy.cos(first.imag), sympy.sin(first.imag)
        )

    def _power(self, node: Node, base: ComplexExpr, exponent: ComplexExpr) -> ComplexExpr:
        base, exponent = base.settled(), exponent.settled()
        if base.imag == exponent.imag == 0:
            varying = features_in(base.real) and not exponent.real.is_Number
            return ComplexExpr(Power(base.real, exponent.real) if varying else base.real**exponent.real)
        if exponent.imag != 0 or not exponent.real.is_Integer or abs(exponent.real) > _MAX_COMPLEX_POWER:
            self.formula.refuse(
                node, f"a complex number takes whole powers up to {_MAX_COMPLEX_POWER} only. Use abs(), or exp()."
            )
        power = ComplexExpr(S.One)
        for _ in range(abs(int(exponent.real))):
            power = self._bounded(node, power * base)
        return power if exponent.real > 0 else ComplexExpr(S.One) / power

    def __call__(self, node: Node) -> ComplexExpr:
        if is_constant(node):
            number = complex(self.formula.value_of(node, {}))
            return ComplexExpr(_number(number.real), _number(number.imag))
        if node.kind == "name":
            return self._names[node.text]
        value, *others = map(self, node.arguments)
        if node.kind == "call":
            return self._bounded(node, self._call(node, [value, *others]))
        for sign, operand in zip(node.text, others, strict=True):
            value = self._power(node, value, operand) if sign == "^" else _OPERATIONS[sign](value, operand)
            value = self._bounded(node, value)
        return value.mapped(_without_huge_numbers)


_OPERATIONS = {
    "+": ComplexExpr.__add__,
    "-": ComplexExpr.__sub__,
    "*": ComplexExpr.__mul__,
    "/": ComplexExpr.__truediv__,
}


def to_sympy(formula: Formula, parameters: Sequence[str], setting: Setting) -> Expr:
    with np.errstate(all="ignore"):
        return real_energy(Converter(formula, parameters, setting)(formula.tree))


def real_energy(converted: ComplexExpr) -> Expr:
    energy = converted.settled()
    if any(
        part.has(S.ComplexInfinity, S.NaN, S.ImaginaryUnit, S.Infinity, S.NegativeInfinity)
        for part in (energy.real, energy.imag)
    ):
        raise InputError("the energy is not real and finite. Look for a division by zero or a negative root.")
    if energy.imag != 0:
        raise InputError(
            "the energy is not real. Write abs(u)^2 for a squared size, and re(...) or im(...) around a complex term."
        )
    if derivative_lengths(energy.real).second > _MAX_HESSIAN_LENGTH:
        raise InputError(
            f"the second derivatives of the energy would have over {_MAX_HESSIAN_LENGTH:,} terms and operations. "
            "Use fewer factors, and fewer functions of the state inside each other."
        )
    return energy.real


def time_symbol(parameters: Sequence[str], setting: Setting) -> Symbol:
    """The symbol of the time. If the energy has no time, it is a symbol that does not occur in it."""
    return symbol(f"c{parameters.index(TIME)}" if setting.timed else "never")
