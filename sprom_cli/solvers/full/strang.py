"""Strang splitting of full states: split-step Fourier, on a periodic grid."""

import numpy as np

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.errors import StepError
from sprom_cli.kernels.phase_turn import turn_phases
from sprom_cli.models.linear_flow import LinearFlow
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.full.midpoint import Midpoint
from sprom_cli.solvers.implicit import Iteration

_ROUND_OFF = 1e-12
_GROWTHS = (1e-3, 1.0, 1e3)
"""Sizes that a state may reach, over its first. A term that stays below round-off at all three does not matter."""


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
