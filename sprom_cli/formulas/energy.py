"""What an energy density may contain."""

from collections.abc import Collection, Sequence

import numpy as np

from sprom_cli.errors import InputError
from sprom_cli.formulas.features import AXES, DERIVATIVES, derivative_names
from sprom_cli.formulas.formula import FUNCTIONS, Formula, Node, reads

STATE = "u"
"""``q + ip``, unless a parameter has that name."""
TIME = "t"
SAMPLE = "sample row"
"""Columns that sprom adds to a table where formulas need them: the time, and each sample's number."""
MAX_DIFFERENCES = 3
MAX_NODES = 400


def is_constant(node: Node) -> bool:
    return not reads(node)


def state_names(others: Collection[str], fields: Sequence[str] = ()) -> list[str]:
    """The names by which a formula may read the state. `others` are the names of parameters and data."""
    return list(fields) or ["q", "p", *([STATE] if STATE not in others else [])]


def _depth(node: Node, states: Collection[str]) -> float:
    """How many derivatives of the state `node` takes; infinite if it is anything else."""
    if node.kind == "call" and node.text in (*DERIVATIVES, "re", "im", "conj"):
        return (node.text in DERIVATIVES) + _depth(node.arguments[0], states)
    return 0 if node.kind == "name" and node.text in states else np.inf


def require_derivatives_of_states(formula: Formula, states: Sequence[str]) -> None:
    for node in formula.tree.walk():
        if node.kind == "call" and node.text in DERIVATIVES and _depth(node, states) > MAX_DIFFERENCES:
            formula.refuse(
                node,
                f"{node.text} applies to {', '.join(states)}, or to their derivatives, {MAX_DIFFERENCES} deep at most.",
            )


def energy_formula(text: str, dimensions: int, others: Collection[str], fields: Sequence[str] = ()) -> Formula:
    """Parses an energy, or a part of one."""
    names = [*state_names(others, fields), *AXES[:dimensions], *others]
    return Formula(text, names, [*FUNCTIONS, *derivative_names(dimensions)])


def parse_energy(text: str, dimensions: int, others: Collection[str], fields: Sequence[str] = ()) -> Formula:
    formula, states = energy_formula(text, dimensions, others, fields), state_names(others, fields)
    nodes = list(formula.tree.walk())
    if len(nodes) > MAX_NODES:
        raise InputError(f"the energy has {len(nodes)} terms and operations; the limit is {MAX_NODES}. Shorten it.")
    require_derivatives_of_states(formula, states)
    for node in nodes:
        with np.errstate(all="ignore"):
            if is_constant(node) and not np.isfinite(formula.value_of(node, {})):
                formula.refuse(node, "this is not a finite real number. Correct it.")
    if not formula.names & set(states):
        raise InputError(
            f"the energy contains neither {' nor '.join(states)}, so nothing would move. Write it in those."
        )
    return formula
