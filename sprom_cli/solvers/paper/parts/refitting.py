"""A hyper-reduction for long steps: refit the weights every step, and keep the points while they serve."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.models.problem import Problem
from sprom_cli.randomness import Stream
from sprom_cli.reduction.eim import Eim
from sprom_cli.reduction.fitted_points import ValidatedFit, exact_forces, ranked_points, row_importance
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.solvers.paper.parts.force import Force, hyper_reduced_force
from sprom_cli.solvers.paper.parts.quadrature import Quadrature, eim_sizes
from sprom_cli.solvers.paper.parts.sampling import PivotedSamples
from sprom_cli.solvers.paper.parts.schedule import Schedule
from sprom_cli.solvers.paper.parts.state import ReducedState

_VALIDATION_SAMPLES = 6
"""The samples that a fit does not see. Each gives 2n residuals, so a few estimate its error."""
_EQUATIONS_A_POINT, _SPARE_SAMPLES = 3, 4
"""A fit with fewer equations than this overfits its own samples, and fails its validation."""
_FIRST_POINTS = 96
"""Candidates at the first try, which is usually enough."""
_REVIEW_EVERY = 16
"""Steps after which points are chosen anew even if they serve, so that m can fall."""
_HEADROOM = 0.5
"""New points must reach this share of the tolerance, so that they last."""


@dataclass(frozen=True)
class RefittedPoints(Quadrature):
    """`tolerance` bounds the force's relative error on samples that the fit has not seen.

    A change of rank needs no action: the next fit shows whether the points still serve.
    """

    problem: Problem
    tolerance: Schedule

    def start(self, state: ReducedState) -> None:
        self._refit(state, state.basis, PivotedSamples().choose(state).evaluated, 0.0, renew=True)

    def force(self, state: ReducedState, middle: Array, samples: Indices, dt: float) -> Force:
        self._refit(state, middle, samples, dt / 2, renew=(state.step + 1) % _REVIEW_EVERY == 0)
        return hyper_reduced_force(self.problem.model, middle, state.eim)

    def diagnostics(self, state: ReducedState) -> dict[str, float]:
        return eim_sizes(state)

    def _samples(self, state: ReducedState, leading: Indices, points: int) -> tuple[Indices, int]:
        """Enough samples to overdetermine the weights, followed by the validation samples."""
        others = Stream.REFIT_SAMPLES.generator(state.step).permutation(np.setdiff1d(state.training, leading))
        wanted = max(0, -(-_EQUATIONS_A_POINT * points // (2 * len(state.basis))) + _SPARE_SAMPLES - len(leading))
        samples = np.concatenate([leading, others[: wanted + _VALIDATION_SAMPLES]])
        return samples, len(samples) - (_VALIDATION_SAMPLES if len(others) >= wanted + _VALIDATION_SAMPLES else 0)

    def _observe(self, state: ReducedState, basis: Array, samples: Indices, ahead: float) -> tuple[Jacobian, Array]:
        """D and the exact forces in `basis`, with the coefficients predicted `ahead` in time."""
        model, values, coefficients = self.problem.model, self.problem.values[samples], state.coefficients[samples]
        if ahead and len(state.eim.points):
            force = hyper_reduced_force(model, state.basis, state.eim)
            change = ahead * as_complex(force(as_real(coefficients), values))
            if np.linalg.norm(change) < np.linalg.norm(coefficients):
                coefficients = coefficients - 1j * change
        jacobian = Jacobian(model, basis, coefficients, values)
        return jacobian, exact_forces(jacobian)

    def _refit(self, state: ReducedState, basis: Array, leading: Indices, ahead: float, renew: bool) -> None:
        tolerance, points = self.tolerance.at(state.time), state.eim.points
        count = max(_FIRST_POINTS, 3 * len(points) // 2)
        samples, fitted = self._samples(state, leading, len(points) or count)
        jacobian, forces = self._observe(state, basis, samples, ahead)
        state.eim_samples = len(samples)
        if len(points) and not renew:
            fit = ValidatedFit(jacobian, forces, fitted, points)
            if fit.residual() <= max(tolerance, state.fit_residual / _HEADROOM):
                state.eim = Eim(points, weights=fit.weights())
                return
        generator = Stream.REFIT_POINTS.generator(state.step)
        importance = row_importance(jacobian, generator)
        while importance.any():
            if len((more := self._samples(state, leading, count))[0]) > len(samples):
                samples, fitted = more
                jacobian, forces = self._observe(state, basis, samples, ahead)
            points = ranked_points(jacobian, min(count, fitted * forces.shape[1]), importance, generator)
            fit = ValidatedFit(jacobian, forces, fitted, points)
            residuals = fit.residuals()
            enough = np.flatnonzero(residuals <= _HEADROOM * tolerance)
            if len(enough) or len(points) < count:
                kept = 1 + int(enough[0] if len(enough) else np.argmin(residuals))
                state.eim, state.fit_residual = (
                    Eim(points[:kept], weights=fit.weights(kept)),
                    float(residuals[kept - 1]),
                )
                return
            count = 3 * count // 2
        state.eim = Eim()  # the Jacobian is zero
