"""What the tree of a formula tells of its parts, without solving anything."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import FUNCTIONS, Formula, Node, reads
from sprom_cli.formulas.trees import product_of


def _is_zero(node: Node) -> bool:
    return node.kind == "number" and float(node.text) == 0


def folded(formula: Formula, known: Mapping[str, float]) -> Node:
    """The formula's tree with the `known` names replaced by their values, and without the terms that then vanish."""

    def fold(node: Node) -> Node:
        if node.kind == "name" and node.text in known:
            return Node("number", repr(float(known[node.text])), node.position)
        node = replace(node, arguments=tuple(map(fold, node.arguments)))
        if node.kind == "chain" and node.text[0] in "*/":
            factors = zip("*" + node.text, node.arguments, strict=True)
            if any(operator == "*" and _is_zero(factor) for operator, factor in factors):
                return Node("number", "0", node.position)
        if node.arguments and not reads(node):
            with np.errstate(all="ignore"):
                value = complex(formula.value_of(node, {}))
            if not value.imag:
                return Node("number", repr(value.real), node.position)
        return node

    return fold(formula.tree)


def without_operators(node: Node, wave_numbers: Collection[str] = ()) -> Node:
    """With each derivative or non-local operator replaced by its argument, so that it has a value at a single point.

    The parts of a symbol or kernel that are free of the `wave_numbers` and the place are kept, as factors.
    """
    if node.kind != "call" or node.text in FUNCTIONS:
        return replace(node, arguments=tuple(without_operators(own, wave_numbers) for own in node.arguments))
    *first, last = node.arguments
    parts = [part for own in first for part in largest_parts(own, reads(own) - {*wave_numbers, *AXES})]
    return product_of(("*", factor) for factor in (*parts, without_operators(last, wave_numbers)))


def largest_parts(node: Node, names: Collection[str]) -> Iterator[Node]:
    """The largest parts of `node` that read some of the `names` and nothing else."""
    if set() < reads(node) <= set(names):
        yield node
    else:
        for argument in node.arguments:
            yield from largest_parts(argument, names)
