"""The flow of one term alone, for splitting: exact where the term knows it, and else one step of a general method."""

from functools import partial

import numpy as np

from sprom_cli.arrays import ROUND_OFF, Array, as_real
from sprom_cli.errors import StepError
from sprom_cli.integrators.explicit import runge_kutta_step
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.midpoint import Midpoint
from sprom_cli.kernels.phase_rotation import rotate_by_gradients
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem
from sprom_cli.models.terms import Term, TermFlow
from sprom_cli.runtime import work

_SWEEPS = 8
"""The fixed-point sweeps that an implicit step typically takes."""


def _rotate_where_exact(model: Model, otherwise: TermFlow, states: Array, values: Array, time: float) -> None:
    """For a model without a formula. Each sample's phase rotation is verified, and one that fails takes `otherwise`.

    The rotation is exact if ``conj(u) g`` is real at each point, and the same after the rotation as before.
    """
    gradient, rotated = model.local.gradient(states, values), states.copy()
    rotate_by_gradients(as_real(rotated), as_real(gradient), time)
    before, after = states.conj() * gradient, rotated.conj() * model.local.gradient(rotated, values)
    misfits = (np.abs(before.imag) + np.abs(after - before)).max(axis=1)
    leaves_zero = ((states == 0) & (gradient != 0)).any(axis=1)
    exact = (misfits <= ROUND_OFF * np.abs(before).max(axis=1)) & ~leaves_zero
    if len(rows := np.flatnonzero(~exact)):
        others = states[rows]
        try:
            otherwise.apply(others, values[rows], time)
        except StepError as error:
            raise Problem(model, values[rows], rows).blamed(error) from None
        rotated[rows] = others
    states[:] = rotated


def _general_step(model: Model, term: Term, order: int, iteration: Iteration) -> TermFlow:
    evaluation = term.work + 4 * work.PASS
    if order == 2:
        return TermFlow(partial(Midpoint(model, iteration, only=term).advance, steps=1), _SWEEPS * evaluation)

    def explicit_step(states: Array, values: Array, time: float) -> None:
        runge_kutta_step(lambda stage, _: model.rate(stage, values, time, term), states)

    return TermFlow(explicit_step, 4 * evaluation)


def term_flow(model: Model, term: Term, order: int, iteration: Iteration) -> TermFlow:
    """A flow that is not exact has at least that `order`."""
    if (exact := term.exact_flow(model.poisson)) is not None:
        return exact
    general = _general_step(model, term, order, iteration)
    if term is model.local and model.local.on_site and model.local.rotates_phases is None:
        return TermFlow(partial(_rotate_where_exact, model, general), general.work)
    return general
