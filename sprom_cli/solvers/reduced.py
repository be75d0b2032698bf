"""The reduced solver: symplectic dynamical low-rank approximation (the paper's Algorithm 4)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real, no_indices
from sprom_cli.errors import StepError
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.reduction.basis import BasisStep
from sprom_cli.reduction.products import project
from sprom_cli.solvers.base import SHORTER_STEP, Iteration, Problem, Solver
from sprom_cli.solvers.coefficients import CoefficientStep, FullForce, ReducedQuadratic
from sprom_cli.solvers.quadrature import SUBSET, AllRows
from sprom_cli.solvers.rank import RankControl, aim_idle_modes, live_modes
from sprom_cli.solvers.sampling import Sampler, at_most, training_set
from sprom_cli.solvers.start import InitialRank, first_factors
from sprom_cli.solvers.state import ReducedState
from sprom_cli.solvers.velocity import Probe, VectorField

POLISH_EVERY = 16
HISTORY = 7


def _extrapolation(count: int) -> list[int]:
    """The weights that continue a polynomial through `count` equally spaced values, newest first."""
    return [(-1) ** j * math.comb(count, j + 1) for j in range(count)]


class _SharedForce(FullForce):
    """Keeps the field of its last call. With a warm start that is the only one, and serves stage two."""

    def __init__(self, problem: Problem, basis: Array, field_at: Callable[[Array], VectorField]):
        super().__init__(problem.model, basis)
        self.count, self.field_at = len(problem.values), field_at
        self.field: VectorField | None = None

    def __call__(self, coefficients: Array, values: Array) -> Array:
        usable = len(values) == self.count and np.isfinite(coefficients).all()
        self.field = self.field_at(as_complex(coefficients)) if usable else None
        if self.field is None:
            return super().__call__(coefficients, values)
        forces = np.empty_like(coefficients)
        forces[self.field.probe.evaluated] = as_real(self.field.survey()[0])
        return forces


@dataclass
class ReducedSolver(Solver[ReducedState]):
    """ROM and hROM, with or without rank adaptivity, differ only in these parts."""

    problem: Problem
    iteration: Iteration
    initial: InitialRank
    quadrature: AllRows
    sampler: Sampler
    rank: RankControl
    training: int
    """At most this many parameters shape the basis and the points; the rest ride along."""
    held_out: Indices = field(default_factory=no_indices)

    state_type = ReducedState

    @property
    def quadratic(self) -> Quadratic:
        """The part of K that the Runge-Kutta step integrates."""
        return self.problem.model.quadratic

    def start(self) -> ReducedState:
        allowed = np.delete(np.arange(len(self.problem.values)), self.held_out)
        state = ReducedState(0, *first_factors(self.problem, self.initial, allowed), allowed)
        state.training = training_set(state, self.problem.values, self.training)
        if self.initial.rank is not None:
            aim_idle_modes(state, partial(self._field, broad=True))
        state.basis_samples = len(self.sampler.probe(state).evaluated)
        self.quadrature.start(state)
        return state

    def advance(self, state: ReducedState, steps: int) -> ReducedState:
        for _ in range(steps):
            step = state.step
            try:
                self._step(state)
            except StepError as error:
                raise StepError(error.reason, error.remedy, error.sample, step) from None
            except np.linalg.LinAlgError:
                raise StepError("the reduced state is not finite", f"{SHORTER_STEP}.", None, step) from None
        return state

    def _step(self, state: ReducedState) -> None:
        self._runge_kutta(state, self._adapted_field(state))
        state.step += 1
        self.quadrature.stepped(state)

    def _field(self, state: ReducedState, broad: bool = False) -> VectorField:
        """`broad` is for a start whose states are too alike for pivoting to tell their parameters apart."""
        probe = self.sampler.probe(state)
        if broad and len(probe.fitted) < len(samples := at_most(state.training, SUBSET, 20)):
            probe = Probe(samples, samples)
        images = self.quadratic.images(state.basis)
        return VectorField(self.problem, self.quadratic, state.basis, images, state.coefficients, probe)

    def _adapted_field(self, state: ReducedState) -> VectorField:
        """The first stage's vector field, after any change of rank."""
        shrunk = self.rank.shrink(state)
        field = self._field(state, broad=state.step == 0 and live_modes(state) < len(state.basis))
        if grown := self.rank.enlarge(state, field, self.problem.dt):
            field = self._field(state, broad=state.step == 0 and live_modes(state) < len(state.basis))
        if grown or shrunk:
            state.forces = state.forces[:0]
            self.quadrature.rank_changed(state, field.probe)
        state.basis_samples = len(field.probe.evaluated)
        return field

    def _runge_kutta(self, state: ReducedState, field: VectorField) -> None:
        """Explicit midpoint for the basis, implicit midpoint for the coefficients (Algorithm 3)."""
        problem, quadratic = self.problem, self.quadratic
        basis_step = BasisStep(state.basis, problem.dt, polish=state.step % POLISH_EVERY == 0)
        field.write_pull(basis_step.first)
        middle = basis_step.midpoint()

        images = quadratic.images(middle)
        factors = quadratic.factors(problem.values) if quadratic.parametric else None
        reduced = ReducedQuadratic(quadratic.reduced(project(images, middle)), factors)
        field_at = partial(VectorField, problem, quadratic, middle, images, probe=field.probe)
        force = self.quadrature.force(state, middle, field)
        everyone = field.surveyable and len(field.probe.evaluated) == len(problem.values)
        if (
            everyone
            and isinstance(force, FullForce)
            and len(state.forces) == HISTORY
            and self.iteration.method != "newton"
        ):
            force = _SharedForce(problem, middle, field_at)
        midpoints = self._midpoints(state, CoefficientStep(force, reduced, problem.dt, self.iteration))

        shared = force.field if isinstance(force, _SharedForce) else None
        (shared or field_at(midpoints)).write_pull(basis_step.second)
        state.basis = basis_step.end()
        midpoints *= 2
        midpoints -= state.coefficients
        state.coefficients = midpoints

    def _midpoints(self, state: ReducedState, step: CoefficientStep) -> Array:
        shape = (len(state.coefficients), 2 * len(state.basis))
        history = state.forces if len(state.forces) else np.empty((0, *shape))

        def guess(block: slice) -> Array:
            return np.tensordot(_extrapolation(len(history)), history[:, block], 1)

        midpoints, forces = step.solve(state.coefficients, self.problem.values, guess)
        # EIM weights jump a little at each update, so extrapolating them would gain nothing.
        state.forces = forces[None] if len(state.eim.points) else np.concatenate([forces[None], history[: HISTORY - 1]])
        return midpoints

    def factors(self, state: ReducedState) -> tuple[Array, Array]:
        return state.coefficients, state.basis

    def diagnostics(self, state: ReducedState) -> dict[str, float]:
        found = {
            "rank": 2.0 * len(state.basis),
            "basis_samples": state.basis_samples,
            "indicator": state.rank.indicator,
        }
        if type(self.quadrature) is not AllRows:
            found |= {
                "eim_dimension": len(state.eim.points),
                "eim_rows": state.eim_rows,
                "eim_samples": state.eim_samples,
            }
        return found
