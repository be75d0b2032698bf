"""The full-order model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import StepError
from sprom_cli.kernels.threads import each_block
from sprom_cli.solvers.base import Problem, Solver, State, initial_states, require_finite
from sprom_cli.solvers.implicit import Iteration

_START_ENTRIES, _STEP_ENTRIES = 100_000, 24_000
"""The states that are formed, and stepped, together. A step's stay in cache, with its work arrays."""
_STRIDE_ENTRIES, _STRIDES = 3e8, (10, 100)
"""A stride is long enough to repay loading a state into cache, and short enough to answer a signal soon."""


class FullStep(Protocol):
    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        """Overwrite `states` ``(p, N)``. A StepError counts samples and steps from the first of these."""


@dataclass
class FullState(State):
    states: Array

    def factors(self) -> tuple[Array, None]:
        return self.states, None


class FullSolver(Solver[FullState]):
    """Shares the parameters among the threads."""

    state_type = FullState

    def __init__(self, problem: Problem, step: FullStep, iteration: Iteration):
        self.problem, self.step = problem, step
        if iteration.method != "newton":
            self.stride = int(np.clip(_STRIDE_ENTRIES // (problem.model.size * len(problem.values)), *_STRIDES))

    def start(self) -> FullState:
        model, values = self.problem.model, self.problem.values
        states = np.empty((len(values), model.size), dtype=complex)

        def fill(block: slice) -> None:
            states[block] = initial_states(model, values[block])

        each_block(fill, len(values), _START_ENTRIES // model.size)
        return FullState(0, states)

    def advance(self, state: FullState, dt: float, steps: int = 1) -> FullState:
        def advance_part(part: slice) -> None:
            done = 0
            try:
                self.step.advance(state.states[part], self.problem.values[part], dt, steps)
                done = steps
                require_finite(state.states[part])
            except StepError as error:
                raise error.shifted(part.start, state.step + done) from None

        each_block(advance_part, len(state.states), max(1, _STEP_ENTRIES // self.problem.model.size))
        return FullState(state.step + steps, state.states)
