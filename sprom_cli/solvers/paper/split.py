"""The split scheme's reduced step: the exact linear flow moves the basis, the paper's step does the rest."""

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.integrators.linear_flow import move_basis, whole_flow
from sprom_cli.kernels.products import mix
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.reduction.linalg import GramFactor
from sprom_cli.solvers.paper.adaptive import AdaptiveSolver
from sprom_cli.solvers.paper.parts.coefficients import CoefficientStep
from sprom_cli.solvers.paper.parts.reduction import Reduction
from sprom_cli.solvers.paper.parts.state import ReducedState

_SAMPLES_AN_INPUT = 3
"""The regression needs this many samples for each input. With fewer, it would overfit them."""
_RIDGE = 1e-9
"""Keeps nearly empty modes from getting huge weights."""


class ForcePredictor:
    """A linear regression of the midpoint force on the coefficients, and on those times each parameter.

    At long steps, the solved training samples predict the others far better than their own past does.
    """

    def __init__(self, coefficients: Array, values: Array, forces: Array):
        varies = np.flatnonzero(np.ptp(values, axis=0) > 0)
        self.columns = varies[: max(0, len(values) // (_SAMPLES_AN_INPUT * forces.shape[1]) - 1)]
        self.centre, self.scale = values[:, self.columns].mean(axis=0), np.ptp(values[:, self.columns], axis=0)
        inputs = self._inputs(coefficients, values)
        gram = inputs.T @ inputs
        self.matrix = np.ascontiguousarray(GramFactor(gram + _RIDGE * np.diag(np.diag(gram))).solve(inputs.T @ forces))

    def _inputs(self, coefficients: Array, values: Array) -> Array:
        factors = np.ones((len(values), 1 + len(self.columns)))
        factors[:, 1:] = (values[:, self.columns] - self.centre) / self.scale
        return (factors[:, :, None] * as_real(coefficients)[:, None, :]).reshape(len(values), -1)

    def __call__(self, coefficients: Array, values: Array) -> Array:
        return mix(self._inputs(coefficients, values), self.matrix)


def predicted_midpoints(state: ReducedState, step: CoefficientStep, values: Array) -> Array:
    """Solves the training samples first, and guesses the others' forces from theirs."""
    coefficients, training = state.coefficients, state.training
    guess = state.forces[0] if len(state.forces) else as_real(np.zeros_like(coefficients[training]))
    midpoints, forces = step.solve(coefficients[training], values[training], lambda rows: guess[rows].copy(), training)
    state.forces = forces[None]
    if len(training) == len(values):
        return midpoints
    predict = ForcePredictor(coefficients[training], values[training], forces)
    everyone, _ = step.solve(coefficients, values, lambda rows: predict(coefficients[rows], values[rows]))
    everyone[training] = midpoints
    return everyone


class SplitSolver(AdaptiveSolver):
    """Strang splitting, around a step that integrates the local terms alone."""

    def __init__(self, parts: Reduction):
        super().__init__(parts, Quadratic([]), predicted_midpoints)
        self._flow = whole_flow(parts.problem.model)

    def step(self, state: ReducedState, dt: float) -> None:
        move_basis(self._flow, state.basis, len(self.problem.model.quadratic.operators), dt / 2)
        super().step(state, dt)
        move_basis(self._flow, state.basis, len(self.problem.model.quadratic.operators), dt / 2)
