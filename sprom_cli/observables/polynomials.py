"""An integrand as a polynomial of degree two in the state, if it is one whose coefficients separate."""

from collections import defaultdict
from functools import reduce
from typing import NamedTuple

from sprom_cli.formulas.formula import Node, reads
from sprom_cli.formulas.trees import call
from sprom_cli.observables.integrands import Integrand, product

_MOST_TERMS, _HIGHEST_POWER = 256, 16


class Monomial(NamedTuple):
    """A product of factors that depend on the sample, factors that depend on the place, and parts of features.

    A part is a feature's name, with 0 for its real part or 1 for its imaginary one.
    """

    of_sample: tuple[Node, ...] = ()
    of_place: tuple[Node, ...] = ()
    parts: tuple[tuple[str, int], ...] = ()


Polynomial = dict[Monomial, complex]


class _NoPolynomialError(Exception):
    pass


def _sum(*addends: tuple[complex, Polynomial]) -> Polynomial:
    total: Polynomial = defaultdict(complex)
    for factor, polynomial in addends:
        for term, number in polynomial.items():
            total[term] += factor * number
    if len(total) > _MOST_TERMS:
        raise _NoPolynomialError
    return {term: number for term, number in total.items() if number}


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    def joined(one: Monomial, other: Monomial) -> Monomial:
        if len(parts := tuple(sorted(one.parts + other.parts))) > 2:
            raise _NoPolynomialError
        return Monomial(
            tuple(sorted(one.of_sample + other.of_sample, key=repr)),
            tuple(sorted(one.of_place + other.of_place, key=repr)),
            parts,
        )

    return _sum(*((a * b, {joined(one, other): 1 + 0j}) for one, a in left.items() for other, b in right.items()))


def _conjugate(polynomial: Polynomial) -> Polynomial:
    def each(factors: tuple[Node, ...]) -> tuple[Node, ...]:
        return tuple(call("conj", factor) for factor in factors)

    return {
        Monomial(each(term.of_sample), each(term.of_place), term.parts): number.conjugate()
        for term, number in polynomial.items()
    }


def _power(integrand: Integrand, base: Node, exponent: Node) -> Polynomial:
    power = -1 if reads(exponent) else integrand.formula.value_of(exponent, {}).item()
    if power not in range(_HIGHEST_POWER + 1):
        raise _NoPolynomialError
    if base.kind == "call" and base.text == "abs" and power.real % 2 == 0:
        inner = _expanded(integrand, base.arguments[0])
        factors = [inner, _conjugate(inner)] * round(power.real / 2)
    else:
        factors = [_expanded(integrand, base)] * round(power.real)
    return reduce(_times, factors, {Monomial(): 1})


def _expanded(integrand: Integrand, node: Node) -> Polynomial:
    names = reads(node)
    if not names:
        return {Monomial(): complex(integrand.formula.value_of(node, {}))}
    if names <= set(integrand.tables):
        return {Monomial(of_place=(node,)): 1}
    if not names & {*integrand.tables, *integrand.features, *integrand.own_data}:
        return {Monomial(of_sample=(node,)): 1}
    if node.text in integrand.features:
        return {Monomial(parts=((node.text, 0),)): 1, Monomial(parts=((node.text, 1),)): 1j}
    if node.kind == "call" and node.text in ("re", "im", "conj"):
        inner = _expanded(integrand, node.arguments[0])
        own, conjugated = {"re": (0.5, 0.5), "im": (-0.5j, 0.5j), "conj": (0, 1)}[node.text]
        return _sum((own, inner), (conjugated, _conjugate(inner)))
    if node.kind != "chain":
        raise _NoPolynomialError
    if node.text == "^":
        return _power(integrand, *node.arguments)
    if node.text[0] in "+-":
        signs = (1 if sign == "+" else -1 for sign in "+" + node.text)
        return _sum(*zip(signs, (_expanded(integrand, operand) for operand in node.arguments), strict=True))
    factors = [
        operand if operator == "*" else product([("/", operand)])
        for operator, operand in zip("*" + node.text, node.arguments, strict=True)
    ]
    if node in factors:  # the divisor is no single factor
        raise _NoPolynomialError
    return reduce(_times, (_expanded(integrand, factor) for factor in factors))


def quadratic_terms(integrand: Integrand) -> Polynomial | None:
    try:
        return None if integrand.calls else _expanded(integrand, integrand.tree)
    except _NoPolynomialError:
        return None
