"""The guided scheme for a splitting. The exact flows of K move the basis, and each kick has a basis of its own.

A kick is the substep of the local term. K must be complex-linear.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.errors import StepError
from sprom_cli.integrators.flows import Flow
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.schemes import SplittingScheme
from sprom_cli.integrators.term_flow import term_flow
from sprom_cli.kernels.products import combine, project
from sprom_cli.models.problem import require_finite
from sprom_cli.models.terms import TermFlow
from sprom_cli.reduction.span import span_by_field
from sprom_cli.runtime.threads import BLOCK_ENTRIES
from sprom_cli.solvers.full import step_in_blocks
from sprom_cli.solvers.guided.offline.cubature import Forces, Increments
from sprom_cli.solvers.guided.offline.operators import reduced_steps
from sprom_cli.solvers.guided.offline.solver import GuidedSolver
from sprom_cli.solvers.guided.offline.state import GuidedState
from sprom_cli.solvers.guided.track import BasisChange, Operation, PhaseRotation
from sprom_cli.solvers.guided.weights import Weights, mode_weights

_FEWEST_SAMPLED, _SAMPLED_A_DIRECTION = 8, 5
_NUDGE = 1e-3
"""A flow for this share of its time gives its generator to a millionth, by a difference quotient."""
_ABSENT = 1e-9
"""An operator that rotates no mode by more than this angle is not part of that flow."""

Move = tuple[Flow, float]
"""A flow and its time."""
Deviation = tuple[int, Array]
"""An operator of K whose factor varies between samples, and its reduced matrix times the time for which it acts."""


def _apply(moves: Sequence[Move], rows: Array, factors: Array) -> None:
    def move(block: slice) -> None:
        own = np.broadcast_to(factors, (len(rows), factors.shape[-1]))[block].copy()
        for flow, time in moves:
            flow.apply(rows[block], own, time)

    step_in_blocks(move, len(rows) * bool(moves), BLOCK_ENTRIES // rows.shape[1])


def _joined(moves: Sequence[Move]) -> list[Move]:
    return [(flow, sum(time for _, time in group)) for flow, group in groupby(moves, key=lambda move: move[0])]


def _backwards(moves: Sequence[Move]) -> list[Move]:
    return [(flow, -time) for flow, time in reversed(moves)]


def on_columns(matrix: Array) -> Array:
    """The real matrix that does to z what ``coefficients @ matrix`` does."""
    return np.ascontiguousarray(np.block([[matrix.real.T, -matrix.imag.T], [matrix.imag.T, matrix.real.T]]))


class FlowingSolver(GuidedSolver):
    """Between steps, the guides and the basis wait at the last kick, so that two half flows can be taken as one."""

    real_basis = False
    stride = 8
    scheme: SplittingScheme
    _rows = _kicks = np.empty((0, 0), dtype=complex)

    @cached_property
    def _local(self) -> TermFlow | None:
        """The flow of the local term. Where it is not exact, it is explicit, as the riders' is."""
        model = self.problem.model
        return term_flow(model, model.local, 4, Iteration()) if model.local.acts else None

    @cached_property
    def _flows(self) -> list[Flow | None]:
        """The scheme's flows in order, with None for the kick."""
        flows = [flow if isinstance(flow, Flow) else None for flow in self.scheme.flows(self.problem, Iteration())]
        return flows if None in flows else [*flows, None]

    def _schedule(self, dt: float, steps: int) -> tuple[list[tuple[int, list[Move], float]], list[Move]]:
        """Returns (step, moves before it, time) for each kick, and the moves after the last kick."""
        kicks = []
        moves: list[Move] = []
        for step, number, share in self.scheme.composition.schedule(len(self._flows), steps):
            if (flow := self._flows[number]) is None:
                kicks.append((step, moves, share * dt))
                moves = []
            else:
                moves.append((flow, share * dt))
        return kicks, moves

    @property
    def _means(self) -> Array:
        return (self.lowest + self.highest) / 2

    def _carry(self, basis: Array, moves: Sequence[Move]) -> tuple[Array, list[Deviation]]:
        """Moves `basis` at the mean factors of K, and returns it with the deviations that a rider's own factors add."""
        basis, deviations, spreads = basis.copy(), [], self.highest - self.lowest
        for flow, time in moves:
            for operator in np.flatnonzero(spreads):
                nudged = basis.copy()
                _apply([(flow, _NUDGE * time)], nudged, spreads * (np.arange(len(spreads)) == operator))
                turned = project(nudged, basis)
                if np.abs(matrix := 0.5j * (turned - turned.conj().T) / _NUDGE).max() > _ABSENT:
                    deviations.append((int(operator), matrix / spreads[operator]))
            _apply([(flow, time)], basis, self._means)
        return basis, deviations

    def _transfers(self, matrix: Array, deviations: Sequence[Deviation]) -> tuple[list[Operation], Array]:
        """The basis changes that apply `matrix` and then each deviation, the latter as rotations in its eigenvectors.

        It also returns the last of those eigenvectors, in which the coefficients end.
        """
        operations: list[Operation] = []
        for operator, deviation in deviations:
            rates, vectors = np.linalg.eigh(deviation)
            operations.append(BasisChange(on_columns(matrix @ vectors), rates, operator, self._means[operator]))
            matrix = vectors.conj().T
        return operations or [BasisChange(on_columns(matrix))], matrix

    def _room(self, state: GuidedState, extra: int) -> tuple[Array, Array]:
        """Work arrays: the guides' states with `extra` rows after them, and rows for their kicks.

        They are kept from kick to kick, since fresh pages would cost as much as a step.
        """
        count, size = state.states.shape
        if state.states.base is not self._rows or len(self._rows) < count + extra:
            self._rows, self._kicks = np.empty((count + extra, size), dtype=complex), np.empty_like(state.states)
            self._rows[:count] = state.states
            state.states = self._rows[:count]
        return self._rows[: count + extra], self._kicks

    def _move_guides(
        self, state: GuidedState, moves: Sequence[Move], time: float, sampled: Indices, stages: Indices
    ) -> tuple[Array, Array]:
        """Takes the guides through the `moves` and the kick. Returns their new states with extra rows, and their kicks.

        There is an extra row for each of the `sampled` guides. It holds what the kick adds, together with what the
        guide's own factors add beyond the mean ones, from that guide's entry of `stages` onwards.
        """
        model, count = self.problem.model, len(state.guides)
        values = model.at(self.problem.values[state.guides], state.time)
        factors = np.ascontiguousarray(model.quadratic.factors(values))
        (rows, kicks), local = self._room(state, len(sampled)), self._local
        for stage in range(len(moves)):
            own = slice(*np.searchsorted(stages, [stage, stage + 1]))
            np.take(state.states, sampled[own], axis=0, out=rows[count:][own], mode="clip")
            _apply(moves[:stage], rows[count:][own], factors[sampled[own]])
            _apply(moves[stage:], rows[count:][own], self._means)

        def move(block: slice) -> None:
            states = state.states[block]
            for flow, duration in moves:
                flow.apply(states, factors[block], duration)
            kicks[block] = states
            if local is not None:
                local.apply(states, values[block], time)
            np.subtract(states, kicks[block], out=kicks[block])
            for place in np.flatnonzero((block.start <= sampled) & (sampled < block.stop)):
                guide, row = sampled[place], rows[count + place]
                row[:] = kicks[guide] if stages[place] == len(moves) else state.states[guide] - row
            try:
                require_finite(states)
            except StepError as error:
                raise error.shifted(block.start) from None

        step_in_blocks(move, count, BLOCK_ENTRIES // model.size)
        state.guide_work += (
            len(rows) * model.size * (sum(flow.work for flow, _ in moves) + (local.work if local else 0))
        )
        return rows, kicks

    def _kick(
        self, state: GuidedState, step: int, moves: Sequence[Move], time: float, weights: Weights, shown: bool
    ) -> None:
        model, count = self.problem.model, len(state.guides)
        values = model.at(self.problem.values[state.guides], state.time)
        # The basis must also hold the states between the moves. If that adds few directions, a few guides show them.
        stages = np.arange(len(moves) + 1)[0 if (self.highest > self.lowest).any() else -1 :]
        each = min(count, state.sampled or count)
        sampled = np.tile(np.linspace(0, count - 1, each).astype(np.intp), len(stages))
        rows, kicks = self._move_guides(state, moves, time, sampled, np.repeat(stages, each))
        if model.fields > 1:  # one kick can fill an empty field
            weights = self.weights(state, state.states)
        of_rows = np.hstack([weights.entries, weights.entries[:, sampled] * np.sqrt(count / each) / 2])
        span = span_by_field(rows, of_rows, self.settings.tolerance * np.sqrt(count / len(rows)), to_round_off=shown)
        self.note_span(state, span, 1)
        added = squared_norms(span.left[count:]).sum()
        state.sampled = _FEWEST_SAMPLED * math.ceil((_SAMPLED_A_DIRECTION * added + 1) / _FEWEST_SAMPLED)
        basis, coefficients = span.basis, span.coefficients[:count]
        earlier, undone = self._carry(basis, _backwards(moves))
        operations, frame = self._transfers(
            project(state.basis, earlier), [(one, -matrix) for one, matrix in undone[::-1]]
        )
        if undone:
            basis, coefficients = combine(frame, basis), coefficients @ frame.conj().T
        state.basis = basis
        self.extend(state, operations)
        if self._local is None:
            return
        by_guide, by_mode, operation = weights.of_guides, np.repeat(mode_weights(basis, weights.of_fields), 2), None
        if self._local.rotates_phases and model.local.compiled is not None and model.fields == 1:
            rule = self.cubature(state, Increments(model, basis, kicks), by_guide, by_mode, 1.0)
            operation = PhaseRotation(
                np.ascontiguousarray(basis[:, rule.points]), rule.points, rule.weights, time, state.time
            )
        else:
            rule = self.cubature(state, Forces(model, basis, coefficients, values), by_guide, by_mode, abs(time))
        kick = operation or replace(reduced_steps(model, basis, rule, time), at=state.time, frozen=True)
        self.watch(state, step, coefficients, weights, kick)
        self.extend(state, [kick])

    def _take_steps(self, state: GuidedState, dt: float, steps: int) -> None:
        kicks, tail = self._schedule(dt, steps)
        pending, now = tail if state.step else [], state.step * dt
        timekeeper = next((flow for flow in self._flows if flow is not None), None)
        if joining := self.joining(state, dt, state.step):
            rows, states = joining
            _apply(_backwards(pending), states, self.problem.model.quadratic.factors(self.problem.values[rows]))
            state.guides, state.states = np.concatenate([rows, state.guides]), np.vstack([states, state.states])
        weights = self.weights(state, state.states)
        for number, (step, moves, time) in enumerate(kicks, start=1):
            now = state.time = now + sum(duration for flow, duration in moves if flow is timekeeper)
            try:
                self._kick(state, state.step + step, _joined([*pending, *moves]), time, weights, number == len(kicks))
            except StepError as error:
                raise self.full_solver(state.guides).problem.blamed(error.shifted(steps=state.step + step)) from None
            pending = []
        state.shown_basis, deviations = self._carry(state.basis, tail)
        state.exit.operations = []
        if deviations:
            state.exit.operations, frame = self._transfers(np.eye(len(state.basis)), deviations)
            state.shown_basis = combine(frame, state.shown_basis)
