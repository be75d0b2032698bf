"""The full-order model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.errors import StepError
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.scheme import FullStep, Scheme
from sprom_cli.models.field_sizes import field_norms
from sprom_cli.models.problem import Problem, initial_states, require_finite
from sprom_cli.runtime.threads import each_block, team_size
from sprom_cli.solvers.base import Solver, State

_START_ENTRIES, _STEP_ENTRIES = 100_000, 24_000
"""How many entries of states are formed together, and stepped together. The latter stay in cache."""
_VECTOR = 8
"""Kernels step this many short states at the price of one."""


def step_in_blocks(step: Callable[[slice], None], count: int, together: int) -> None:
    """Calls `step` on blocks of `together` states, on all threads. Blocks hold whole vectors of states if they can."""
    each_block(step, count, max(1, together), _VECTOR if together >= _VECTOR else 1)


@dataclass
class FullState(State):
    states: Array

    def factors(self) -> tuple[Array, None]:
        return self.states, None


class FullSolver(Solver[FullState]):
    """Divides the samples among the threads."""

    def __init__(self, problem: Problem, step: FullStep, stride: int, lanes: int = 1):
        self.problem, self.step, self.stride, self._lanes = problem, step, stride, lanes

    def _in_blocks(self, step: Callable[[slice], None], count: int) -> None:
        if (together := _STEP_ENTRIES // self.problem.model.size) and self._lanes == 1:
            step_in_blocks(step, count, together)
        else:  # a tile stays in cache for all its steps, so even two tiles are worth two threads
            each_block(step, count, max(self._lanes, min(together, -(-count // team_size()))), self._lanes)

    def start(self) -> FullState:
        model, values = self.problem.model, self.problem.values
        states = np.empty((len(values), model.size), dtype=complex)

        def fill(block: slice) -> None:
            states[block] = initial_states(model, values[block])

        each_block(fill, len(values), _START_ENTRIES // model.size)
        return FullState(0, states)

    def advance(self, state: FullState, dt: float, steps: int = 1) -> FullState:
        return self.advance_from(state, state.step * dt, dt, steps)

    def first_step_errors(self, dt: float, field_sizes: Array) -> Array:
        """Each sample's distance between one step and two halves, in which each field counts by its size."""
        model, errors = self.problem.model, np.empty(len(self.problem.values))

        def of_part(part: slice) -> None:
            whole = initial_states(model, values := self.problem.values[part])
            try:
                self.step.advance(halved := whole.copy(), values, dt / 2, 2)
                self.step.advance(whole, values, dt, 1)
            except StepError as error:
                raise self.problem.blamed(error.shifted(part.start)) from None
            errors[part] = np.sqrt(squared_norms(field_norms(whole - halved, model.fields) / field_sizes))

        self._in_blocks(of_part, len(errors))
        return errors

    def advance_from(self, state: FullState, time: float, dt: float, steps: int) -> FullState:
        values = self.problem.model.at(self.problem.values, time)

        def advance_part(part: slice) -> None:
            done = 0
            try:
                self.step.advance(state.states[part], values[part], dt, steps)
                done = steps
                require_finite(state.states[part])
            except StepError as error:
                raise self.problem.blamed(error.shifted(part.start, state.step + done)) from None

        self._in_blocks(advance_part, len(state.states))
        return FullState(state.step + steps, state.states)


def full_solver(
    problem: Problem, scheme: Scheme, method: str = "auto", tolerance: float | None = None
) -> Solver[State]:
    """`method` and `tolerance` are those of the iteration in an implicit step."""
    iteration = Iteration(method, tolerance or Iteration.tolerance)
    step, stride = scheme.full_step(problem, iteration), scheme.stride(problem, iteration)
    # The cast forgets the type of the state. That is safe, since a solver only ever gets back its own.
    return cast(Solver[State], FullSolver(problem, step, stride, scheme.lanes(problem)))
