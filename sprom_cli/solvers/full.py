"""The full-order model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.errors import StepError
from sprom_cli.integrators.cut_steps import CutSteps
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.scheme import FullStep, Scheme
from sprom_cli.models.field_sizes import field_norms
from sprom_cli.models.local import Rows
from sprom_cli.models.problem import Problem, initial_states, require_finite
from sprom_cli.runtime.threads import each_block, team_size
from sprom_cli.solvers.base import Solver, State

_START_ENTRIES, _STEP_ENTRIES = 100_000, 24_000
"""How many entries of states are formed together, and stepped together. The latter stay in cache."""
_TILED_ENTRIES = 2**17
"""A step on tiles keeps one in cache at a time, so its blocks may be larger. Then threads rarely wait for Python."""
_WORTH_THREADS = 100_000
"""Fewer entries times steps take about as long as waking another thread."""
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
    """Divides the samples among the threads. The `lanes` are those of the scheme.

    If it `allows_blow_ups`, a state that is no longer finite is left so, and the other samples go on.
    """

    def __init__(self, problem: Problem, step: FullStep, stride: int, lanes: int = 0, allows_blow_ups: bool = False):
        self.problem, self.step, self.stride = problem, step, stride
        self._lanes, self._allows_blow_ups = lanes, allows_blow_ups

    def _in_blocks(self, step: Callable[[Rows, int, int], None], time: float, dt: float, steps: int) -> None:
        """Calls `step` on blocks of samples that go together, with their substeps and their number of steps."""
        size = self.problem.model.size

        def of_group(rows: Indices | None, substeps: int, steps: int) -> None:
            def of_block(block: slice) -> None:
                try:
                    step(block if rows is None else rows[block], substeps, steps)
                except StepError as error:
                    blamed = Problem(self.problem.model, self.problem.values, rows).blamed(error.shifted(block.start))
                    raise self.problem.blamed(blamed) from None

            count = len(self.problem.values if rows is None else rows)
            if not self._lanes:
                step_in_blocks(of_block, count, _STEP_ENTRIES // size)
                return
            is_long = count * size * steps * substeps * self.problem.substeps.mean > _WORTH_THREADS
            together = min(_TILED_ENTRIES // size, -(-count // team_size()) if is_long else 2 * count)
            each_block(of_block, count, max(self._lanes, together + -together % self._lanes), self._lanes)

        for group in self.problem.substeps.groups(time, dt, steps):
            of_group(*group)

    def _take(self, states: Array, values: Array, time: float, dt: float, steps: int, of_samples: int) -> None:
        for first, count, in_time in self.problem.substeps.spans(time, dt, steps):
            substeps, now = in_time * of_samples, self.problem.model.at(values, time + first * dt)
            try:
                self.step.advance(states, now, dt / substeps, count * substeps)
            except StepError as error:
                raise StepError(
                    error.reason, error.remedy, error.sample, first + (error.step or 0) // substeps
                ) from None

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
        model, errors = self.problem.model, np.zeros(len(self.problem.values))

        def of_rows(rows: Rows, substeps: int, _: int) -> None:
            whole = initial_states(model, values := self.problem.values[rows])
            own = dt / substeps / self.problem.substeps.in_time[0]
            self.step.advance(halved := whole.copy(), values, own / 2, 2)
            self.step.advance(whole, values, own, 1)
            errors[rows] = np.sqrt(squared_norms(field_norms(whole - halved, model.fields) / field_sizes))

        self._in_blocks(of_rows, 0.0, dt, 3)
        return errors

    def advance_from(self, state: FullState, time: float, dt: float, steps: int) -> FullState:
        def of_rows(rows: Rows, substeps: int, steps: int) -> None:
            states, done = state.states[rows], 0
            try:
                self._take(states, self.problem.values[rows], time, dt, steps, substeps)
                done = steps
                if not self._allows_blow_ups:
                    require_finite(states)
            except StepError as error:
                raise error.shifted(steps=state.step + done) from None
            if not isinstance(rows, slice):  # then the states are a copy
                state.states[rows] = states

        self._in_blocks(of_rows, time, dt, steps)
        return FullState(state.step + steps, state.states)


def full_step(problem: Problem, scheme: Scheme, iteration: Iteration) -> FullStep:
    """The scheme's step, which is cut wherever a coefficient jumps in time."""
    step, jumps = scheme.full_step(problem, iteration), problem.substeps.jumps
    return CutSteps(step, problem.model, jumps) if jumps and jumps.are_possible else step


def full_solver(
    problem: Problem,
    scheme: Scheme,
    method: str = "auto",
    tolerance: float | None = None,
    allows_blow_ups: bool = False,
) -> Solver[State]:
    """`method` and `tolerance` are those of the iteration in an implicit step."""
    iteration = Iteration(method, tolerance or Iteration.tolerance)
    step, stride = full_step(problem, scheme, iteration), scheme.stride(problem, iteration)
    # The cast forgets the type of the state. That is safe, since a solver only ever gets back its own.
    return cast(Solver[State], FullSolver(problem, step, stride, scheme.lanes(problem), allows_blow_ups))
