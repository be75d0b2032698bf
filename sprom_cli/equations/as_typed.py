"""What the shape of its derivatives tells of a term: whether it must stay out of H, or has a second reading.

H is found with the product rule, which differences obey only up to the grid's own error. On a lattice, the differences
are the equation.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.equations.expansion import Expansion
from sprom_cli.equations.polynomials import UNDERIVED, Kind, Monomial, degree_of, of_kind
from sprom_cli.formulas.features import AXES, DERIVATIVES
from sprom_cli.formulas.formula import FOURIER, FUNCTIONS, Formula, Node, reads
from sprom_cli.formulas.trees import multiplied_out, product_of

_JUMP = 1e-6
"""A coefficient jumps if its values at the two periodic edges differ by this share of its largest value."""


def _is_derivative(node: Node) -> bool:
    return node.kind == "call" and node.text in DERIVATIVES


def _derivatives_in(node: Node) -> list[Node]:
    return list(filter(_is_derivative, node.walk()))


def _axes_and_argument(node: Node) -> tuple[list[int], Node]:
    """The axes of the derivatives that `node` begins with, and what they act on."""
    axes = []
    while _is_derivative(node) or (node.kind == "call" and node.text in ("re", "im", "conj")):
        axes += [DERIVATIVES[node.text].axis] if _is_derivative(node) else []
        node = node.arguments[0]
    return axes, node


def _factors(term: Node) -> list[Node]:
    return [factor for _, factor in multiplied_out(term, lambda _: False)[0]]


def hides_derivative_of_coefficient(term: Node, expansion: Expansion) -> bool:
    """An energy has no derivatives of coefficients, and the search for H sees only those that are factors."""
    inside = (_axes_and_argument(factor)[1] for factor in _factors(term))
    return any(differentiates_coefficient(node, expansion.variables) for node in inside)


def is_force_that_jumps(term: Node, expansion: Expansion, inside: Mapping[str, Array], edges: Array) -> bool:
    """Whether the term is like ``dx(tanh(x))``. As a part of H, it would see the jump at the periodic `edges` of x.

    `inside` has the parameters, the time and the coordinates, at some places along its first axis.
    """
    if not reads(term) <= set(inside) - set(expansion.variables):
        return False
    for axes, argument in map(_axes_and_argument, _factors(term)):
        if axes and all(node.kind != "call" or node.text in FUNCTIONS for node in argument.walk()):
            formula = Formula("0").with_tree(argument)
            left, right = (formula({**inside, AXES[0]: edge}) for edge in edges)
            if np.abs(left - right).max() > _JUMP * max(np.abs(values).max() for values in (left, formula(inside))):
                return True
    return False


def _is_linear_and_uniform(monomial: Monomial, axes: list[int]) -> bool:
    is_uniform = not any(set(atom.axes) & set(axes) for atom, _ in of_kind(monomial, Kind.COEFFICIENT))
    return is_uniform and not of_kind(monomial, Kind.FUNCTION) and degree_of(of_kind(monomial, Kind.VARIABLE)) == 1


def _has_only_slopes_of_fields(node: Node, expansion: Expansion) -> bool:
    return all(derivative.arguments[0].text in expansion.variables for derivative in _derivatives_in(node))


def needs_product_rule(term: Node, expansion: Expansion) -> bool:
    """False for the terms that the gradient of an energy has as they stand, so that H keeps their differences."""
    factors = _factors(term)
    derived = [factor for factor in factors if _derivatives_in(factor)]
    if not derived:
        return False
    axes, argument = _axes_and_argument(derived[0])
    beside = set().union(*(reads(factor) for factor in factors if factor is not derived[0]))
    varying = {*expansion.variables, *expansion.data, *(AXES[axis] for axis in axes)}
    if axes and len(derived) == 1 and not beside & varying:
        if any(_is_linear_and_uniform(monomial, axes) for monomial in expansion(argument).terms):
            return bool(_derivatives_in(argument))
        return len(axes) > 1 or not _has_only_slopes_of_fields(argument, expansion)
    # A term with a single slope, such as u*u_x, can be in H only as a part of the derivative of a product.
    slopes = (
        degree_of(tuple(pair for pair in monomial if pair[0].orders != UNDERIVED)) for monomial in expansion(term).terms
    )
    return not _has_only_slopes_of_fields(term, expansion) or any(count == 1 for count in slopes)


def _outer_derivatives(tree: Node) -> Iterator[tuple[list[int], Node]]:
    """Each derivative in the tree: its axes, and what it acts on."""
    axes, argument = _axes_and_argument(tree)
    if axes:
        yield axes, argument
    for part in [argument] if axes else tree.arguments:
        yield from _outer_derivatives(part)


def _odd_axes(tree: Node) -> set[int]:
    return {axis for axes, _ in _outer_derivatives(tree) for axis in axes if axes.count(axis) % 2}


def skips_sites(tree: Node) -> bool:
    """Whether it has a centred difference of a centred difference."""
    pairs = _outer_derivatives(tree)
    return any(axes.count(axis) % 2 for axes, argument in pairs for axis in _odd_axes(argument))


def bends_coefficient_with_field(tree: Node, variables: Collection[str]) -> bool:
    """Whether it has a second derivative such as ``dx(dx(c(x)*u))``."""
    return any(
        axes.count(axis) > 1 and AXES[axis] in reads(argument) and reads(argument) & set(variables)
        for axes, argument in _outer_derivatives(tree)
        for axis in axes
    )


def has_flux_of_fields(tree: Node, variables: Collection[str]) -> bool:
    """Whether it is like ``dx(x*u)`` or ``dx(u_x + u)``. Such a flux does not vanish where the slopes do."""
    fluxes = (flux for axes, flux in _outer_derivatives(tree) if len(axes) == 1 and flux.kind != "name")
    terms = (
        product_of(term) for flux in fluxes for term in multiplied_out(flux, lambda part: bool(_derivatives_in(part)))
    )
    return any(reads(term) & set(variables) and not _derivatives_in(term) for term in terms)


def differentiates_coefficient(tree: Node, variables: Collection[str]) -> bool:
    return any(not reads(argument) & set(variables) for _, argument in _outer_derivatives(tree))


def filters_odd_derivative(tree: Node) -> bool:
    return any(node.kind == "call" and node.text == FOURIER and _odd_axes(node) for node in tree.walk())
