"""Strang splitting of full states: split-step Fourier, on a periodic grid."""

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.errors import StepError
from sprom_cli.kernels.phase_turn import turn_phases
from sprom_cli.models.linear_flow import LinearFlow
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.full.midpoint import Midpoint
from sprom_cli.solvers.implicit import Iteration

_ROUND_OFF = 1e-12


class Strang:
    """Half a linear step, the local terms, half a linear step; neighbouring halves are joined.

    Local terms that depend on ``|u|`` alone only turn each point's phase, which is done exactly.
    Others take an implicit midpoint step.
    """

    def __init__(self, problem: Problem, iteration: Iteration):
        model = problem.model
        self._flow, self._midpoint = LinearFlow(model), Midpoint(model, iteration, with_quadratic=False)
        self._turning = model.compiled if model.pointwise and _turns_phase_only(problem) else None

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        for step in range(steps):
            self._flow.apply(states, dt if step else dt / 2)
            if self._turning is not None:
                turn_phases(*self._turning, as_real(states), values, dt)
                continue
            try:
                self._midpoint.advance(states, values, dt, 1)
            except StepError as error:
                raise error.shifted(steps=step) from None
        self._flow.apply(states, dt / 2)


def _turns_phase_only(problem: Problem) -> bool:
    """Whether g is a real multiple of u at each point, at random states and every parameter's extremes."""
    values = problem.values[np.unique([0, *problem.values.argmin(axis=0), *problem.values.argmax(axis=0)])]
    values = np.vstack([values, values.mean(axis=0)])
    noise = Stream.PHASE_TURN_TEST.generator().standard_normal((len(values), problem.model.size, 2))
    states = noise[..., 0] + 1j * noise[..., 1]
    products = states.conj() * problem.model.local_gradient(states.copy(), values)
    return bool((np.abs(products.imag) <= _ROUND_OFF * np.abs(products.real)).all())
