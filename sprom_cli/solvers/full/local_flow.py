"""The flow of the local terms alone: exact where they allow it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.errors import StepError
from sprom_cli.kernels.phase_turn import turn_by_gradients, turn_phases
from sprom_cli.models import work
from sprom_cli.models.base import Model
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.full.explicit import runge_kutta_step
from sprom_cli.solvers.full.midpoint import Midpoint
from sprom_cli.solvers.implicit import Iteration

_ROUND_OFF = 1e-12
_SWEEPS = 8
"""What an implicit step typically takes."""


class LocalFlow(NamedTuple):
    """``apply(states, values, time)`` overwrites the states."""

    apply: Callable[[Array, Array, float], None]
    work: float
    turns: bool = False


def _turn(model: Model, states: Array, values: Array, time: float) -> None:
    if model.compiled is not None:
        turn_phases(*model.compiled, as_real(states), values, time)
    else:
        turn_by_gradients(as_real(states), as_real(model.local_gradient(states.copy(), values)), time)


def _turn_where_exact(model: Model, otherwise: LocalFlow, states: Array, values: Array, time: float) -> None:
    """For a model without a formula. Each sample's turn is verified, and one that fails takes the general step.

    A turn is exact if ``conj(u) g`` is real at each point, and the same after the turn as before.
    """
    gradient, turned = model.local_gradient(states.copy(), values), states.copy()
    turn_by_gradients(as_real(turned), as_real(gradient), time)
    before, after = states.conj() * gradient, turned.conj() * model.local_gradient(turned.copy(), values)
    misfits = (np.abs(before.imag) + np.abs(after - before)).max(axis=1)
    leaves_zero = ((states == 0) & (gradient != 0)).any(axis=1)
    exact = (misfits <= _ROUND_OFF * np.abs(before).max(axis=1)) & ~leaves_zero
    if len(rows := np.flatnonzero(~exact)):
        others = states[rows]
        try:
            otherwise.apply(others, values[rows], time)
        except StepError as error:
            raise Problem(model, values[rows], rows).blamed(error) from None
        turned[rows] = others
    states[:] = turned


def _kick(model: Model, states: Array, values: Array, time: float) -> None:
    gradient = model.local_gradient(states.copy(), values)
    gradient *= -1j * time
    states += gradient


def _general_step(model: Model, order: int, iteration: Iteration) -> LocalFlow:
    evaluation = model.local_work + 4 * work.PASS
    if order == 2:
        return LocalFlow(
            partial(Midpoint(model, iteration, with_quadratic=False).advance, steps=1), _SWEEPS * evaluation
        )

    def explicit_step(states: Array, values: Array, time: float) -> None:
        runge_kutta_step(lambda stage, _: model.local_gradient(stage, values), states, time)

    return LocalFlow(explicit_step, 4 * evaluation)


def local_flow(model: Model, order: int, iteration: Iteration) -> LocalFlow:
    """Terms in q alone, or in p, push the other straight on. Terms in ``|u|`` alone turn each point's phase.

    Others take a step of at least that `order`.
    """
    if len(model.local_components) == 1:
        return LocalFlow(partial(_kick, model), model.local_work + 2 * work.PASS)
    if model.on_site and model.turns:
        return LocalFlow(
            partial(_turn, model), work.PHASE_TURN + (model.slope_work if model.compiled else model.local_work), True
        )
    general = _general_step(model, order, iteration)
    if model.on_site and model.turns is None:
        return LocalFlow(partial(_turn_where_exact, model, general), general.work)
    return general
