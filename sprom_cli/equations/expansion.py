"""From the tree of a term to a polynomial."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sprom_cli.equations.polynomials import UNDERIVED, Atom, Kind, Polynomial, TooLongError, of_kind
from sprom_cli.equations.printing import text_of_polynomial
from sprom_cli.formulas.energy import is_constant
from sprom_cli.formulas.features import AXES, DERIVATIVES
from sprom_cli.formulas.formula import FOURIER, Formula, Node, reads
from sprom_cli.formulas.non_local import Symmetry, has_non_local, is_non_local
from sprom_cli.formulas.trees import is_product, is_sum, text_of

POWER = "^"
_HIGHEST_POWER = 8
_LONGEST_TEXT, _MOST_GROWTH = 4000, 8
"""An atom's text holds its argument multiplied out, so it grows with each function around it. Beyond this length, it
may be only so many times as long as it was typed."""
_NUMBERS = Formula("0")


def variable_atom(name: str, is_complex: bool) -> Atom:
    return Atom(Kind.VARIABLE, name, conjugate_text=f"conj({name})" * is_complex)


def _is_uniform_factor(polynomial: Polynomial) -> bool:
    return len(polynomial.terms) == 1 and not any(atom.kind == Kind.VARIABLE for atom in polynomial.atoms)


@dataclass(frozen=True)
class Expansion:
    """`variables` says of each whether it is complex. `data` vary along every axis."""

    variables: Mapping[str, bool]
    data: Collection[str]
    wave_numbers: Collection[str]

    def _atom(self, node: Node, text: str, conjugate_text: str = "") -> Atom:
        if len(text) > _LONGEST_TEXT and len(text) > _MOST_GROWTH * len(text_of(node)):
            raise TooLongError
        names = reads(node)
        kind = Kind.FUNCTION if names & set(self.variables) or has_non_local(node) else Kind.COEFFICIENT
        everywhere = kind == Kind.FUNCTION or names & set(self.data)
        return Atom(
            kind,
            text,
            UNDERIVED,
            conjugate_text,
            axes=tuple(number for number, axis in enumerate(AXES) if everywhere or axis in names),
        )

    def _raised(self, node: Node, base: Polynomial, exponent: Polynomial) -> Polynomial:
        """A power that is not multiplied out."""
        text, conjugate = (
            f"(({text_of_polynomial(own)})^({text_of_polynomial(power)}))"
            for own, power in ((base, exponent), (base.conjugate, exponent.conjugate))
        )
        atom = self._atom(node, text, "" if base.is_real and exponent.is_real else conjugate)
        return Polynomial.of(replace(atom, name=POWER, argument=base, exponent=exponent))

    def _power(self, base_node: Node, exponent: Polynomial, node: Node) -> Polynomial:
        if base_node.kind == "call" and base_node.text == "abs" and reads(base_node) & set(self.variables):
            inner = self(base_node.arguments[0])
            base, exponent = inner * inner.conjugate, exponent * 0.5
        else:
            base = self(base_node)
        number = exponent.terms.get((), 0) if not exponent.atoms else np.nan
        if number in range(-_HIGHEST_POWER * _is_uniform_factor(base), _HIGHEST_POWER + 1):
            return base ** round(number.real)
        return self._raised(node, base, exponent)

    def _operator(self, node: Node) -> Polynomial:
        """Parameters are taken outside, and so are the derivatives of a variable, which commute with ``fourier``."""
        symmetry, argument = Symmetry.of(node, self.wave_numbers, self.data), self(node.arguments[-1])
        scale, orders = Polynomial.of(1), UNDERIVED
        if len(argument.terms) == 1:
            ((monomial, number),) = argument
            inner = tuple(pair for pair in monomial if pair[0].axes)
            scale = Polynomial([(tuple(pair for pair in monomial if pair not in inner), number)])
            if node.text == FOURIER and [(atom.kind, power) for atom, power in inner] == [(Kind.VARIABLE, 1)]:
                inner, orders = ((inner[0][0].base, 1),), inner[0][0].orders
            argument = Polynomial([(inner, 1)])
        text, conjugate = (
            f"{node.text}({', '.join([*map(text_of, node.arguments[:-1]), text_of_polynomial(own)])})"
            for own in (argument, argument.conjugate)
        )
        conjugate = f"conj({text})" if not symmetry.conjugate else "" if argument.is_real else conjugate
        atom = replace(self._atom(node, text, conjugate), orders=orders, name=node.text, argument=argument)
        return scale * Polynomial.of(replace(atom, adjoint=symmetry.adjoint, sign=symmetry.conjugate or 1))

    def _call(self, node: Node) -> Polynomial:
        if is_non_local(node):
            return self._operator(node)
        if node.text in ("abs", "sqrt") and reads(node) & set(self.variables):
            is_root = node.text == "sqrt"
            return self._power(node.arguments[0] if is_root else node, Polynomial.of(0.5 if is_root else 1), node)
        first, *others = arguments = list(map(self, node.arguments))
        if node.text in DERIVATIVES:
            return first.along(DERIVATIVES[node.text].axis)
        if node.text in ("re", "im", "conj"):
            return {"re": first.real, "im": (first * -1j).real, "conj": first.conjugate}[node.text]
        if node.text == "abs" or all(own.is_real for own in arguments):
            return Polynomial.of(
                replace(self._atom(node, text_of(node)), name=node.text, argument=None if others else first)
            )
        return Polynomial.of(
            self._atom(node, *(f"{node.text}({text_of_polynomial(own)})" for own in (first, first.conjugate)))
        )

    def __call__(self, node: Node) -> Polynomial:
        """Raises TooLongError if it has too many terms."""
        if is_constant(node):
            return Polynomial.of(complex(_NUMBERS.with_tree(node)({})))
        if node.kind == "name":
            is_complex = self.variables.get(node.text)
            return Polynomial.of(
                self._atom(node, node.text) if is_complex is None else variable_atom(node.text, is_complex)
            )
        if node.kind == "call":
            return self._call(node)
        if is_sum(node):
            signs = (1 if sign == "+" else -1 for sign in "+" + node.text)
            total = Polynomial.total(self(own) * sign for sign, own in zip(signs, node.arguments, strict=True))
            # A sum of coefficients stays as it is typed: multiplied out, (x - 1000)^2 would lose digits.
            is_coefficient = total.is_real and all(of_kind(own, Kind.COEFFICIENT) == own for own in total.terms)
            return (
                Polynomial.of(self._atom(node, f"({text_of(node)})"))
                if is_coefficient and len(total.terms) > 1
                else total
            )
        if not is_product(node):
            return self._power(node.arguments[0], self(node.arguments[1]), node)
        found = Polynomial.of(1)
        for operator, factor in zip("*" + node.text, node.arguments, strict=True):
            found *= self(factor) if operator == "*" else self._power(factor, Polynomial.of(-1), factor)
        return found
