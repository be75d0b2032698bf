"""Builds, rearranges and prints the trees of formulas."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import islice, product

from sprom_cli.errors import InputError
from sprom_cli.formulas.formula import Node

Factors = tuple[tuple[str, Node], ...]
"""A product, as pairs of ``*`` or ``/`` and a factor."""
MOST_SUMMANDS = 200
"""Multiplying out may give so many summands, or as many as were typed."""
ZERO, ONE, MINUS_ONE = (Node("number", text, 0) for text in ("0", "1", "-1"))


def call(function: str, *arguments: Node) -> Node:
    return Node("call", function, arguments[0].position, arguments)


def is_sum(node: Node) -> bool:
    return node.kind == "chain" and node.text[0] in "+-"


def is_product(node: Node) -> bool:
    return node.kind == "chain" and node.text[0] in "*/"


def product_of(factors: Iterable[tuple[str, Node]]) -> Node:
    """The node of a product, in which all signs are joined into one."""
    factors = list(factors)
    signs = [factor for _, factor in factors if factor.kind == "number" and abs(float(factor.text)) == 1]
    factors = [(operator, factor) for operator, factor in factors if factor not in signs]
    if sum(float(sign.text) < 0 for sign in signs) % 2:
        factors.insert(0, ("*", MINUS_ONE))
    if not factors or factors[0][0] == "/":
        factors.insert(0, ("*", ONE))
    operators, operands = zip(*factors, strict=True)
    return Node("chain", "".join(operators[1:]), operands[0].position, operands) if operands[1:] else operands[0]


def sum_of(summands: Iterable[Node]) -> Node:
    first, *others = list(summands) or [ZERO]
    return Node("chain", "+" * len(others), first.position, (first, *others)) if others else first


def multiplied_out(node: Node, opens: Callable[[Node], bool]) -> list[Factors]:
    """The summands of `node`. A sum or product is taken apart if it `opens`, unless it is a divisor."""
    most = max(MOST_SUMMANDS, sum(len(part.arguments) for part in node.walk() if is_sum(part)))
    found: list[Factors] = [(("*", node),)]
    if is_sum(node) and opens(node):
        found = [
            (("*", MINUS_ONE),) * (sign == "-") + summand
            for sign, operand in zip("+" + node.text, node.arguments, strict=True)
            for summand in multiplied_out(operand, opens)
        ]
    elif is_product(node):
        found = [()]
        for operator, operand in zip("*" + node.text, node.arguments, strict=True):
            choices = multiplied_out(operand, opens) if operator == "*" else [(("/", operand),)]
            found = [before + choice for before, choice in islice(product(found, choices), most + 1)]
    if len(found) > most:
        raise InputError(f"multiplied out, the formula has over {most:,} terms. Shorten it.")
    return found


def rewritten(node: Node, rule: Callable[[Node], Node]) -> Node:
    """Applies `rule` to each node, after its arguments."""
    return rule(replace(node, arguments=tuple(rewritten(argument, rule) for argument in node.arguments)))


def with_names_replaced(node: Node, replacements: Mapping[str, Node]) -> Node:
    return rewritten(node, lambda own: replacements.get(own.text, own) if own.kind == "name" else own)


def _operand(node: Node, needs_brackets: bool) -> str:
    text = text_of(node)
    return f"({text})" if needs_brackets or text[0] in "+-" else text


def joined(summands: Iterable[str]) -> str:
    """The text of a sum."""
    first, *others = list(summands) or ["0"]
    return first + "".join(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in others)


def text_of(node: Node) -> str:
    """A formula with the same value."""
    if node.kind == "call":
        return f"{node.text}({', '.join(map(text_of, node.arguments))})"
    if node.kind != "chain":
        return node.text
    if node.text == "^":
        return "^".join(_operand(own, own.kind == "chain") for own in node.arguments)
    first, *others = node.arguments
    if is_sum(node):
        pairs = zip(node.text, others, strict=True)
        return joined(
            [
                text_of(first),
                *(f"-{_operand(own, is_sum(own))}" if sign == "-" else text_of(own) for sign, own in pairs),
            ]
        )
    rest = "".join(
        operator + _operand(own, is_sum(own) or (operator == "/" and is_product(own)))
        for operator, own in zip(node.text, others, strict=True)
    )
    if first.text == "-1" and rest[0] == "*":
        return f"-{rest[1:]}"
    return (f"({text_of(first)})" if is_sum(first) else text_of(first)) + rest
