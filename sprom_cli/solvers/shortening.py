"""Full steps of one sample that shorten wherever they are unstable or inaccurate, and lengthen again afterwards."""

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import StepError
from sprom_cli.integrators.scheme import FullStep
from sprom_cli.models.problem import Problem

_AGREEMENT = 1e-4
"""A stretch counts if half the step gives the same state within this share of the largest size so far."""


class ShorteningSteps:
    """Takes the `state` at that `time` through stretches of so many `steps`, of which none is longer than `longest`."""

    def __init__(
        self, problem: Problem, step: FullStep, order: int, time: float, state: Array, steps: int, longest: float
    ):
        self._problem = problem
        self._step = step
        self._order = order
        self._steps = steps
        self._longest = longest
        self._size = np.linalg.norm(state)
        self.time = time
        self.state = state
        self.dt = self.shortest = longest / steps
        """The step of the next stretch, and the shortest of those that counted."""

    def _after(self, substeps: int) -> Array:
        state, values = self.state.copy(), self._problem.model.at(self._problem.values, self.time)
        try:
            self._step.advance(state, values, self.dt / substeps, self._steps * substeps)
        except StepError:
            state[:] = np.nan
        return state

    @np.errstate(all="ignore")
    def try_stretch(self) -> bool:
        """Whether it counted. If not, the next has shorter steps."""
        fine = self._after(2)
        size = max(self._size, np.linalg.norm(fine))
        difference = np.linalg.norm(self._after(1) - fine)
        if not difference <= _AGREEMENT * size < np.inf:
            self.dt /= 2 if np.isfinite(difference) else 4
            return False
        self.time += self._steps * self.dt
        self.state = fine
        self._size = size
        self.shortest = min(self.shortest, self.dt)
        if difference * 2 ** (self._order + 1) <= _AGREEMENT * size:
            self.dt = min(2 * self.dt, self._longest / self._steps)
        return True
