"""The implicit stage of Algorithm 3, with what makes it fast: first guesses, and one pass that serves twice."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.kernels.products import project
from sprom_cli.models.model import Model
from sprom_cli.solvers.paper.parts.coefficients import CoefficientStep, ReducedQuadratic
from sprom_cli.solvers.paper.parts.field import VectorField
from sprom_cli.solvers.paper.parts.force import FullForce
from sprom_cli.solvers.paper.parts.reduction import Reduction
from sprom_cli.solvers.paper.parts.state import ReducedState

_HISTORY = 7
"""How many past forces are extrapolated. At the paper's step, this many guess the next one to the tolerance."""

Midpoints = Callable[[ReducedState, CoefficientStep, Array], Array]
"""Solves a step for all rows of the parameter table, and leaves in ``state.forces`` what helps the next."""


def extrapolated_midpoints(state: ReducedState, step: CoefficientStep, values: Array) -> Array:
    """Guesses the forces by continuing a polynomial through the last ones."""
    history = state.forces if len(state.forces) else np.empty((0, len(values), 2 * len(state.basis)))
    weights = [(-1) ** j * math.comb(len(history), j + 1) for j in range(len(history))]
    midpoints, forces = step.solve(state.coefficients, values, lambda rows: np.tensordot(weights, history[:, rows], 1))
    # EIM weights jump a little at each update, so extrapolating them would gain nothing.
    state.forces = forces[None] if len(state.eim.points) else np.concatenate([forces[None], history[: _HISTORY - 1]])
    return midpoints


class _ForceByField(FullForce):
    """Reads the force off a whole vector field, and keeps that. After a good guess it is called only once."""

    def __init__(self, model: Model, basis: Array, count: int, field_at: Callable[[Array], VectorField]):
        super().__init__(model, basis)
        self.count, self.field_at = count, field_at
        self.last_field: VectorField | None = None

    def __call__(self, coefficients: Array, values: Array) -> Array:
        usable = len(values) == self.count and np.isfinite(coefficients).all()
        self.last_field = self.field_at(as_complex(coefficients)) if usable else None
        if self.last_field is None:
            return super().__call__(coefficients, values)
        forces = np.empty_like(coefficients)
        forces[self.last_field.samples.evaluated] = as_real(self.last_field.local_moments()[0])
        return forces


@dataclass(frozen=True)
class MidpointStage:
    """The `ImplicitStage` of the step from `state`, whose first stage saw `field`."""

    parts: Reduction
    solve: Midpoints
    state: ReducedState
    field: VectorField
    dt: float

    def __call__(self, middle: Array) -> tuple[Array, VectorField]:
        problem, quadratic, samples = self.parts.problem, self.field.quadratic, self.field.samples
        images = quadratic.images(middle)
        factors = quadratic.factors(problem.values) if quadratic.parametric else None
        reduced = ReducedQuadratic(quadratic.reduced(project(images, middle)), factors)
        field_at = partial(VectorField, problem, quadratic, middle, images, samples=samples)
        force = self.parts.quadrature.force(self.state, middle, samples.evaluated, self.dt)
        if isinstance(force, FullForce) and self._one_pass_will_do():
            force = _ForceByField(problem.model, middle, len(problem.values), field_at)
        midpoints = self.solve(
            self.state, CoefficientStep(force, reduced, self.dt, self.parts.iteration), problem.values
        )
        return midpoints, (force.last_field if isinstance(force, _ForceByField) else None) or field_at(midpoints)

    def _one_pass_will_do(self) -> bool:
        """Whether the force and the basis need g for the same samples, and the guess is at its best."""
        everyone = self.field.in_one_pass and len(self.field.samples.evaluated) == len(self.parts.problem.values)
        return everyone and len(self.state.forces) == _HISTORY and self.parts.iteration.method != "newton"
