"""The split scheme: the exact linear flow moves the basis, the paper's step does the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.models.linear_flow import LinearFlow
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.reduction.linalg import damped_cholesky, solve_lower
from sprom_cli.reduction.products import mix
from sprom_cli.solvers.coefficients import CoefficientStep
from sprom_cli.solvers.reduced import ReducedSolver
from sprom_cli.solvers.state import ReducedState

_NO_QUADRATIC = Quadratic([])


class ForcePredictor:
    """A linear regression of the midpoint force on the coefficients, and on those times each parameter.

    At long steps, the solved training parameters predict the others far better than their past does.
    """

    def __init__(self, coefficients: Array, values: Array, forces: Array):
        varies = np.flatnonzero(np.ptp(values, axis=0) > 0)
        self.columns = varies[: max(0, len(values) // (3 * forces.shape[1]) - 1)]
        self.centre, self.scale = values[:, self.columns].mean(axis=0), np.ptp(values[:, self.columns], axis=0)
        inputs = self._inputs(coefficients, values)
        gram = inputs.T @ inputs
        factor, _ = damped_cholesky(gram + 1e-9 * np.diag(np.diag(gram)))
        self.matrix = np.ascontiguousarray(solve_lower(factor, solve_lower(factor, inputs.T @ forces), transposed=True))

    def _inputs(self, coefficients: Array, values: Array) -> Array:
        factors = np.ones((len(values), 1 + len(self.columns)))
        factors[:, 1:] = (values[:, self.columns] - self.centre) / self.scale
        return (factors[:, :, None] * as_real(coefficients)[:, None, :]).reshape(len(values), -1)

    def __call__(self, coefficients: Array, values: Array) -> Array:
        return mix(self._inputs(coefficients, values), self.matrix)


@dataclass
class SplitReducedSolver(ReducedSolver):
    """Strang splitting, around a step that integrates the local terms alone."""

    @cached_property
    def flow(self) -> LinearFlow:
        return LinearFlow(self.problem.model)

    @property
    def quadratic(self) -> Quadratic:
        return _NO_QUADRATIC

    def _step(self, state: ReducedState) -> None:
        self.flow.apply_threaded(state.basis, self.problem.dt / 2)
        super()._step(state)
        self.flow.apply_threaded(state.basis, self.problem.dt / 2)

    def _midpoints(self, state: ReducedState, step: CoefficientStep) -> Array:
        coefficients, values, training = state.coefficients, self.problem.values, state.training
        guess = state.forces[0] if len(state.forces) else as_real(np.zeros_like(coefficients[training]))
        midpoints, forces = step.solve(
            coefficients[training], values[training], lambda block: guess[block].copy(), training
        )
        state.forces = forces[None]
        if len(training) == len(values):
            return midpoints
        predict = ForcePredictor(coefficients[training], values[training], forces)
        everyone, _ = step.solve(coefficients, values, lambda block: predict(coefficients[block], values[block]))
        everyone[training] = midpoints
        return everyone
