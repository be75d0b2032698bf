"""``fourier``, ``convolve`` and ``integral`` in formulas: what they may read, and the symmetries of their operators."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import CONVOLVE, FOURIER, FUNCTIONS, NON_LOCAL, Formula, Node, reads
from sprom_cli.formulas.trees import is_product, is_sum, multiplied_out, product_of, sum_of

WAVE_NUMBERS = tuple(f"k{axis}" for axis in AXES)
_ODD = ("sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "erf", "sign", "re", "im", "conj")
_EVEN = ("cos", "cosh", "sech", "sinc", "abs")


def is_non_local(node: Node) -> bool:
    return node.kind == "call" and node.text in NON_LOCAL


def has_non_local(node: Node) -> bool:
    return any(map(is_non_local, node.walk()))


def wave_number_names(dimensions: int, declared: Collection[str]) -> list[str]:
    """A parameter named kx stays a parameter."""
    return [name for name in WAVE_NUMBERS[:dimensions] if name not in declared]


def first_arguments(node: Node, function: str) -> Iterator[Node]:
    """The symbols of ``fourier``, or the kernels of ``convolve``."""
    return (own.arguments[0] for own in node.walk() if own.kind == "call" and own.text == function and own.arguments)


def outside_symbols(node: Node) -> Iterator[Node]:
    yield node
    for argument in node.arguments[int(node.kind == "call" and node.text == FOURIER) :]:
        yield from outside_symbols(argument)


def require_valid_operators(formula: Formula, wave_numbers: Collection[str], varying: Collection[str]) -> None:
    """`varying` are the names that neither a symbol nor a kernel may read, such as those of the state."""
    for node in outside_symbols(formula.tree):
        if node.kind == "name" and node.text in wave_numbers:
            formula.refuse(
                node,
                f"{node.text} is a wave number or a function of one, so it belongs in the first argument of fourier.",
            )
    for function, what, refused in ((FOURIER, "symbol", {*varying, *AXES}), (CONVOLVE, "kernel", set(varying))):
        for node in (own for first in first_arguments(formula.tree, function) for own in first.walk()):
            if (node.kind == "name" and node.text in refused) or (node.kind == "call" and node.text not in FUNCTIONS):
                remedy = f"Put it into the second argument, or outside {function}(...)."
                formula.refuse(node, f"the {what} of {function} cannot contain {node.text}. {remedy}")


def lifted_operators(tree: Node, functions: Collection[str] = NON_LOCAL) -> tuple[Node, dict[str, Node]]:
    """The tree with a new name in place of each call of the `functions`, and those calls, the inner ones first."""
    calls: dict[str, Node] = {}

    def lifted(node: Node) -> Node:
        node = replace(node, arguments=tuple(map(lifted, node.arguments)))
        if node.kind != "call" or node.text not in functions:
            return node
        calls[name := f"operator {len(calls)}"] = node
        return Node("name", name, node.position)

    return lifted(tree), calls


def _parity(node: Node, mirrored: Collection[str], unknown: Collection[str], conjugates: bool) -> int:
    """The factor, 1 or -1, by which `node` changes if the `mirrored` names change sign; 0 if it has none."""
    if node.kind == "number":
        return 1
    if node.kind == "name":
        return 0 if node.text in unknown else -1 if node.text in mirrored or (conjugates and node.text == "I") else 1
    first, *others = signs = [_parity(argument, mirrored, unknown, conjugates) for argument in node.arguments]
    if is_product(node):
        return math.prod(signs)
    if is_sum(node):
        return first if len(set(signs)) == 1 else 0
    if node.text == "im" and conjugates:
        return -first
    if set(signs) == {1}:
        return 1
    if node.text == "^":
        exponent = node.arguments[1]
        is_whole = exponent.kind == "number" and float(exponent.text).is_integer()
        return first ** (int(float(exponent.text)) % 2 + 2) if is_whole else 0
    return 0 if others else first if node.text in _ODD else abs(first) * (node.text in _EVEN)


def is_even(node: Node, name: str) -> bool:
    """Whether the formula shows that it keeps its value if that `name` changes sign."""
    return _parity(node, [name], (), conjugates=False) == 1


@dataclass(frozen=True)
class Symmetry:
    """The factors by which an operator differs from its complex conjugate and from its adjoint; 0 if there is none."""

    conjugate: int
    adjoint: int

    @classmethod
    def of(cls, call: Node, wave_numbers: Collection[str], data: Collection[str]) -> "Symmetry":
        """It is read from the formula. Nothing is known of how `data` behave in a mirror."""
        if call.text not in (FOURIER, CONVOLVE):
            return cls(1, 1)
        first, variables = call.arguments[0], wave_numbers if call.text == FOURIER else AXES
        in_mirror = _parity(first, variables, reads(first) & set(data), conjugates=True)
        in_place = _parity(first, (), (), conjugates=True)
        return cls(in_mirror, in_place) if call.text == FOURIER else cls(in_place, in_mirror)


def local_and_non_local(energy: Node) -> tuple[Node, Node]:
    """The summands of an `energy` without non-local operators, and those with."""
    terms = list(map(product_of, multiplied_out(energy, has_non_local)))
    return sum_of(term for term in terms if not has_non_local(term)), sum_of(filter(has_non_local, terms))
