"""The flow of the local terms alone: exact where they allow it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.kernels.phase_turn import turn_by_gradients, turn_phases
from sprom_cli.models import work
from sprom_cli.models.base import Model
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.full.explicit import runge_kutta_step
from sprom_cli.solvers.full.midpoint import Midpoint
from sprom_cli.solvers.implicit import Iteration

_ROUND_OFF = 1e-12
_GROWTHS = (1e-3, 1.0, 1e3)
"""Sizes that a state may reach, over its first. A term that stays below round-off at all three does not matter."""
_SWEEPS = 8
"""What an implicit step typically takes."""

_turning: WeakKeyDictionary[Problem, bool] = WeakKeyDictionary()


class LocalFlow(NamedTuple):
    """``apply(states, values, time)`` overwrites the states."""

    apply: Callable[[Array, Array, float], None]
    work: float
    turns: bool = False


def _turns_phase_only(problem: Problem) -> bool:
    """Whether g is a real multiple of u at each point, for every parameter's extremes, at states of their own size."""
    values = problem.values[np.unique([0, *problem.values.argmin(axis=0), *problem.values.argmax(axis=0)])]
    sizes = np.abs(problem.model.initial(values)).max(axis=1, keepdims=True)
    # A term may vanish at both ends of a range, but then hardly at their mean too.
    values, sizes = np.vstack([values, values.mean(axis=0)]), np.vstack([sizes, sizes.max()])
    noise = as_complex(Stream.PHASE_TURN_TEST.generator().standard_normal((len(values), 2 * problem.model.size)))
    for growth in _GROWTHS:
        states = growth * np.where(sizes > 0, sizes, sizes.max()) * noise
        products = states.conj() * problem.model.local_gradient(states.copy(), values)
        if (np.abs(products.imag) > _ROUND_OFF * np.abs(products.real)).any():
            return False
    return bool(sizes.any())  # a start at zero has no size to judge by


def _turn(model: Model, states: Array, values: Array, time: float) -> None:
    if model.compiled is not None:
        turn_phases(*model.compiled, as_real(states), values, time)
    else:
        turn_by_gradients(as_real(states), as_real(model.local_gradient(states.copy(), values)), time)


def _kick(model: Model, states: Array, values: Array, time: float) -> None:
    gradient = model.local_gradient(states.copy(), values)
    gradient *= -1j * time
    states += gradient


def local_flow(problem: Problem, order: int, iteration: Iteration) -> LocalFlow:
    """Terms in q alone, or in p, push the other straight on. Terms in ``|u|`` alone turn each point's phase.

    Others take a step of at least that `order`.
    """
    model = problem.model
    if len(model.local_components) == 1:
        return LocalFlow(partial(_kick, model), model.local_work + 2 * work.PASS)
    if problem not in _turning:
        _turning[problem] = model.on_site and model.may_turn and _turns_phase_only(problem)
    if _turning[problem]:
        return LocalFlow(
            partial(_turn, model), work.PHASE_TURN + (model.slope_work if model.compiled else model.local_work), True
        )
    evaluation = model.local_work + 4 * work.PASS
    if order == 2:
        return LocalFlow(
            partial(Midpoint(model, iteration, with_quadratic=False).advance, steps=1), _SWEEPS * evaluation
        )

    def explicit_step(states: Array, values: Array, time: float) -> None:
        runge_kutta_step(lambda stage, _: model.local_gradient(stage, values), states, time)

    return LocalFlow(explicit_step, 4 * evaluation)
