"""What an energy density may contain."""

from collections.abc import Collection

import numpy as np

from sprom_cli.errors import InputError
from sprom_cli.models.formula import CONSTANTS, SMOOTH_FUNCTIONS, Formula, Node
from sprom_cli.models.grid import AXES, Feature, difference_names

MAX_DIFFERENCES = 3
MAX_NODES = 400


def is_constant(node: Node) -> bool:
    return all(part.kind != "name" or part.text in CONSTANTS for part in node.walk())


def feature_of(node: Node) -> Feature | None:
    """The feature that `node` names, if it is q, p or differences of one of them."""
    if node.kind == "name" and node.text in ("q", "p"):
        return (node.text,)
    if node.kind == "call" and node.text not in SMOOTH_FUNCTIONS and (inner := feature_of(node.arguments[0])):
        return (inner[0], *sorted([*inner[1:], node.text]))
    return None


def parse_energy(text: str, dimensions: int, parameters: Collection[str]) -> Formula:
    differences = difference_names(dimensions)
    formula = Formula(text, ["q", "p", *AXES[:dimensions], *parameters], [*SMOOTH_FUNCTIONS, *differences])
    nodes = list(formula.tree.walk())
    if len(nodes) > MAX_NODES:
        raise InputError(f"the energy has {len(nodes)} terms and operations; the limit is {MAX_NODES}. Shorten it.")
    for node in nodes:
        if node.kind == "name" and node.text == "I":
            formula.refuse(node, "an energy is real, so it cannot contain I. Write it in q and p.")
        if node.kind == "call" and node.text in differences:
            feature = feature_of(node)
            if feature is None or len(feature) > 1 + MAX_DIFFERENCES:
                formula.refuse(
                    node, f"{node.text} applies to q, to p, or to a difference of them, {MAX_DIFFERENCES} deep at most."
                )
    for node in nodes:
        with np.errstate(all="ignore"):
            if is_constant(node) and not np.isfinite(formula.value_of(node, {})):
                formula.refuse(node, "this is not a finite real number. Correct it.")
    if not formula.names & {"q", "p"}:
        raise InputError("the energy contains neither q nor p, so nothing would move. Write it in q and p.")
    return formula
