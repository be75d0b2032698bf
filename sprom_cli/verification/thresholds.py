"""Thresholds in a function of the state, such as ``step(u - 2)``, that all points cross at one time.

Two solutions agree, and are both wrong, if the steps of both pass over a narrow window between thresholds. Where the
state varies in space, some point lands in the window, and halving the step shows it.
"""

from collections.abc import Collection

import numpy as np

from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import INTEGRAL, Node, reads
from sprom_cli.formulas.trees import ONE, is_sum, rewritten, text_of
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.plan import Plan

FEWEST_STEPS = 512
"""A run with such a threshold takes so many. Its state is nearly an ordinary differential equation's, so is cheap."""
_SWITCHING = ("step", "sign", "exp", "sech", "tanh", "erf", "erfc", "atan")
_SAMPLES = 8


def _is_threshold(node: Node, fields: Collection[str]) -> bool:
    """Whether it is a switching function of a sum, of which some summands hold the state and some do not."""
    sums = filter(is_sum, node.walk()) if node.kind == "call" and node.text in _SWITCHING else ()
    return any(len({bool(reads(summand) & set(fields)) for summand in part.arguments}) == 2 for part in sums)


def common_threshold(plan: Plan) -> str | None:
    """The text of such a function, if the model has one."""
    if not isinstance(builder := plan.builder, FormulaBuilder):
        return None
    fields = builder.states_for(plan.names)
    for node in (node for node in builder.law_tree.walk() if _is_threshold(node, fields)):
        of_point = reads(rewritten(node, lambda part: ONE if part.kind == "call" and part.text == INTEGRAL else part))
        if of_point & {*AXES, *builder.data}:
            continue
        states = plan.model.initial(plan.values[plan.extreme_rows[:_SAMPLES]])
        numbers = [fields[name][0] for name in of_point & set(fields)]
        by_field = states.reshape(len(states), plan.model.fields, -1)[:, numbers]
        if np.all(by_field == by_field[..., :1], axis=(1, 2)).any():
            return text_of(node)
    return None


def threshold_notes(plan: Plan) -> list[str]:
    if (threshold := common_threshold(plan)) is None:
        return []
    problem = (
        f"all points may cross the threshold in {threshold:.60} at one time. If they pass a narrow window of it within "
        "one step, no check can see that. Compare with a run that has many more time.steps"
    )
    return [plan.origin.describe("model", problem)]
