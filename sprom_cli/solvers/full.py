"""The full-order model: every parameter on the whole grid."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.solvers.base import Iteration, Problem, Solver, initial_states, require_finite
from sprom_cli.solvers.midpoint import Midpoint
from sprom_cli.threads import each_block

BLOCK_ENTRIES = 100_000


@dataclass
class FullState:
    step: int
    states: Array


class FullSolver(Solver[FullState]):
    """Implicit midpoint, with the parameters shared among the threads."""

    state_type = FullState

    def __init__(self, problem: Problem, iteration: Iteration):
        self.problem, self.iteration = problem, iteration
        # Long enough to repay loading a state into cache; short enough to answer a signal soon.
        if iteration.method != "newton":
            self.stride = int(np.clip(3e8 // (problem.model.size * len(problem.values)), 10, 100))

    def start(self) -> FullState:
        model, values = self.problem.model, self.problem.values
        states = np.empty((len(values), model.size), dtype=complex)

        def fill(block: slice) -> None:
            states[block] = initial_states(model, values[block])

        each_block(fill, len(values), BLOCK_ENTRIES // model.size)
        return FullState(0, states)

    def advance(self, state: FullState, steps: int) -> FullState:
        together = max(1, 24_000 // self.problem.model.size)
        each_block(lambda part: self._advance_part(state, part, steps), len(state.states), together)
        return FullState(state.step + steps, state.states)

    def _advance_part(self, state: FullState, part: slice, steps: int) -> None:
        midpoint = Midpoint(self.problem.model, self.problem.dt, self.iteration)
        midpoint.advance(state.states[part], self.problem.values[part], steps, part.start, state.step)
        require_finite(state.states[part], state.step + steps, part.start)

    def factors(self, state: FullState) -> tuple[Array, None]:
        return state.states, None
