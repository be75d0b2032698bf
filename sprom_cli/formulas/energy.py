"""What an energy density may contain."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sprom_cli.errors import InputError
from sprom_cli.formulas.coefficient_derivatives import require_short_derivatives
from sprom_cli.formulas.features import AXES, DERIVATIVES, Feature, derivative_names
from sprom_cli.formulas.formula import FUNCTIONS, NON_LOCAL, Formula, Node, reads
from sprom_cli.formulas.non_local import require_valid_operators, wave_number_names

STATE = "u"
"""``q + ip``, unless a parameter has that name."""
TIME = "t"
SAMPLE = "sample row"
"""Columns that sprom adds to a table where formulas need them: the time, and each sample's number."""
MAX_DIFFERENCES = 3
MAX_NODES = 400
"""Of the terms and operations that hold the state. The others are only tabulated, so they may be many."""


def is_constant(node: Node) -> bool:
    return not reads(node) and all(own.text in FUNCTIONS for own in node.walk() if own.kind == "call")


States = dict[str, tuple[int, str]]
"""For each name by which formulas read the state: its field, and "re" or "im" if it means only that part."""


class PoissonEntry(NamedTuple):
    """An entry of J: the rate of `target` gets `sign` times the gradient by `source`, or its derivative `along_x`."""

    target: Feature
    source: Feature
    sign: float
    along_x: bool = False

    @property
    def is_canonical(self) -> bool:
        return self == (self.target, self.target._replace(part=1 - self.target.part), 1 - 2 * self.target.part, False)


def state_names(others: Collection[str], fields: Sequence[str] = ()) -> list[str]:
    """The names by which a formula may read the state. `others` are the names of parameters and data."""
    return list(fields) or ["q", "p", *([STATE] if STATE not in others else [])]


def states_of_energy(others: Collection[str], fields: Sequence[str] = ()) -> States:
    parts = {"q": "re", "p": "im", STATE: ""}
    return {name: (fields.index(name), "") if fields else (0, parts[name]) for name in state_names(others, fields)}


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


def _nodes_with(node: Node, states: Collection[str]) -> int:
    """How many of its nodes hold one of the `states`."""
    below = sum(_nodes_with(argument, states) for argument in node.arguments)
    return below + (below > 0 or (node.kind == "name" and node.text in states))


def require_small_and_finite(formula: Formula, what: str, states: Collection[str]) -> None:
    if (count := _nodes_with(formula.tree, states)) > MAX_NODES:
        raise InputError(
            f"the {what} has {count:,} terms and operations with a field in them; the limit is {MAX_NODES}. Shorten it."
        )
    require_short_derivatives(formula, states)
    for node in formula.tree.walk():
        with np.errstate(all="ignore"):
            if is_constant(node) and not np.isfinite(formula.value_of(node, {})):
                formula.refuse(node, "this is not a finite real number. Correct it.")


def energy_formula(text: str, dimensions: int, others: Collection[str], fields: Sequence[str] = ()) -> Formula:
    """Parses an energy, or a part of one."""
    names = [*state_names(others, fields), *AXES[:dimensions], *others, *wave_number_names(dimensions, others)]
    return Formula(text, names, [*FUNCTIONS, *derivative_names(dimensions), *NON_LOCAL])


def parse_energy(text: str, dimensions: int, others: Collection[str], fields: Sequence[str] = ()) -> Formula:
    formula, states = energy_formula(text, dimensions, others, fields), state_names(others, fields)
    require_valid_operators(formula, wave_number_names(dimensions, [*others, *fields]), states)
    require_derivatives_of_states(formula, states)
    require_small_and_finite(formula, "energy", states)
    if not formula.names & set(states):
        raise InputError(
            f"the energy contains neither {' nor '.join(states)}, so nothing would move. Write it in those."
        )
    return formula
