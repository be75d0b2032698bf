"""Finds the part of a model's formula whose value is too large for double precision."""

from collections.abc import Mapping

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.formulas.formula import FUNCTIONS, Formula, Node, reads
from sprom_cli.formulas.trees import text_of
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.plan import Plan

_GROWING = ("^", "exp", "sinh", "cosh")


def _overflows(formula: Formula, node: Node, known: Mapping[str, Array]) -> bool:
    """A negative power of zero is infinite too, but that is a division by zero."""
    if node.text not in _GROWING or not node.arguments or not reads(node) <= known.keys():
        return False
    argument = formula.with_tree(node.arguments[0])(known)
    value = formula.with_tree(node)(known)
    return bool((np.isinf(value) & np.isfinite(argument) & (argument != 0)).any())


def overflowing_part(plan: Plan, states: Array, values: Array) -> str | None:
    """A power or an exponential that overflows at these `states`, as text; if there is one."""
    builder = plan.builder
    if not isinstance(builder, FormulaBuilder):
        return None
    columns = dict(zip(plan.names, values.T[:, :, None], strict=True))
    known = columns | builder.at_points(columns, np.arange(builder.grid.size)[None])
    fields = states.reshape(len(states), -1, builder.grid.size)
    for name, (field, part) in builder.states_for(plan.names).items():
        known[name] = FUNCTIONS[part](fields[:, field]) if part else fields[:, field]
    parts = (node for node in builder.dynamics.tree.walk() if _overflows(builder.dynamics, node, known))
    return next(map(text_of, parts), None)
