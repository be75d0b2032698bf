"""Derivatives of a coefficient are taken exactly. This estimates their length from the tree, before any is taken."""

from collections.abc import Collection
from functools import cache

from sprom_cli.formulas.features import AXES, DERIVATIVES
from sprom_cli.formulas.formula import Formula, Node, reads
from sprom_cli.formulas.trees import is_product, is_sum

_LONGEST = 20_000
"""sympy takes some seconds for a derivative with so many terms and operations."""


def _length_of_derivatives(tree: Node) -> int:
    """All axes count as one, which can only make the estimate longer."""

    def of_product(lengths: list[tuple[int, int]]) -> int:
        return sum(left + right for left, right in lengths if left and right)

    @cache
    def of_factors(factors: tuple[Node, ...], order: int) -> int:
        """By Leibniz's rule."""
        if len(factors) == 1:
            return length(factors[0], order)
        left, right = factors[: len(factors) // 2], factors[len(factors) // 2 :]
        return of_product([(of_factors(left, taken), of_factors(right, order - taken)) for taken in range(order + 1)])

    @cache
    def length(node: Node, order: int) -> int:
        """Of its derivative of that `order`; zero if that vanishes."""
        if not node.arguments:
            return int(order <= (node.text in AXES))
        if node.kind == "call" and node.text in DERIVATIVES:
            return length(node.arguments[0], order + 1)
        inner = sum(length(argument, order) for argument in node.arguments)
        if not order or is_sum(node):
            return inner + (not order)
        if is_product(node):
            return of_factors(node.arguments, order)
        # By the chain rule, with a derivative of the function that is as long as the function.
        slopes = [sum(length(argument, order - taken) for argument in node.arguments) for taken in range(order)]
        return of_product([(length(node, taken), slope) for taken, slope in enumerate(slopes)])

    return length(tree, 0)


def require_short_derivatives(formula: Formula, states: Collection[str]) -> None:
    """Derivatives of what holds one of the `states` are taken on the grid, so they do not grow."""
    pending, total = [formula.tree], 0
    while pending:
        node = pending.pop()
        if node.kind != "call" or node.text not in DERIVATIVES or reads(node) & set(states):
            pending += node.arguments
        elif (total := total + _length_of_derivatives(node)) > _LONGEST:
            formula.refuse(
                node,
                f"written out, these derivatives would have over {_LONGEST:,} terms and operations. Take fewer of "
                "them, or take them on the grid, as in fourier(I*kx, ...).",
            )
