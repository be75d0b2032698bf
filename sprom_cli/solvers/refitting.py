"""The split scheme's hyper-reduction: refit the weights every step, and keep the points while they serve."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.reduction.eim import Eim
from sprom_cli.reduction.fitted_points import Fit, exact_forces, ranked_points, row_importance
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.linalg import seeded, svd
from sprom_cli.reduction.pivoting import pivot_rows
from sprom_cli.reduction.products import mix
from sprom_cli.solvers.coefficients import Force, FullForce
from sprom_cli.solvers.quadrature import AllRows, scheduled
from sprom_cli.solvers.sampling import PivotedSamples
from sprom_cli.solvers.state import ReducedState
from sprom_cli.solvers.velocity import Probe, VectorField

JUDGES = 6
_FIRST_POINTS = 96
_REVIEW_EVERY = 16
_HEADROOM = 0.5
"""New points must reach this share of the tolerance, so that they last."""


@dataclass(frozen=True)
class RefittedPoints(AllRows):
    """`schedule` holds pairs (until, tolerance) for the force's relative error on unseen parameters."""

    schedule: tuple[tuple[float, float], ...]

    def tolerance(self, state: ReducedState) -> float:
        return scheduled(self.schedule, state.step, self.problem.dt)

    def start(self, state: ReducedState) -> None:
        self._refit(state, state.basis, PivotedSamples().probe(state).evaluated, 0.0, renew=True)

    def rank_changed(self, state: ReducedState, probe: Probe) -> None:
        """The next fit shows whether the points still serve."""

    def force(self, state: ReducedState, middle: Array, field: VectorField) -> Force:
        self._refit(
            state,
            middle,
            field.probe.evaluated,
            self.problem.dt / 2,
            renew=state.step % _REVIEW_EVERY == _REVIEW_EVERY - 1,
        )
        if not len(state.eim.points):
            return FullForce(self.problem.model, middle)
        return Force(self.problem.model, middle, state.eim.points, state.eim.weights)

    def _samples(self, state: ReducedState, leading: Indices, points: int) -> tuple[Indices, int]:
        """Enough parameters to overdetermine the weights, and then the judges."""
        others = seeded(11, state.step).permutation(np.setdiff1d(state.training, leading))
        wanted = max(0, -(-3 * points // (2 * len(state.basis))) + 4 - len(leading))
        samples = np.concatenate([leading, others[: wanted + JUDGES]])
        return samples, len(samples) - (JUDGES if len(others) >= wanted + JUDGES else 0)

    def _observe(self, state: ReducedState, basis: Array, samples: Indices, ahead: float) -> tuple[Jacobian, Array]:
        """D and the exact forces in `basis`, with the coefficients predicted `ahead` in time."""
        model, values, coefficients = self.problem.model, self.problem.values[samples], state.coefficients[samples]
        if ahead and len(state.eim.points):
            force = Force(model, state.basis, state.eim.points, state.eim.weights)
            change = ahead * as_complex(force(as_real(coefficients), values))
            if np.linalg.norm(change) < np.linalg.norm(coefficients):
                coefficients = coefficients - 1j * change
        jacobian = Jacobian(model, basis, coefficients, values)
        return jacobian, exact_forces(jacobian)

    def _refit(self, state: ReducedState, basis: Array, leading: Indices, ahead: float, renew: bool) -> None:
        tolerance, points = self.tolerance(state), state.eim.points
        count = max(_FIRST_POINTS, 3 * len(points) // 2)
        samples, fitted = self._samples(state, leading, len(points) or count)
        jacobian, forces = self._observe(state, basis, samples, ahead)
        state.eim_samples = len(samples)
        if len(points) and not renew:
            fit = Fit.of(jacobian, forces, fitted, points)
            if fit.residual() <= max(tolerance, 2 * state.fit_residual):
                state.eim = Eim(points, weights=fit.weights())
                return
        generator = seeded(12, state.step)
        importance = row_importance(jacobian, generator)
        while importance.any():
            if len((more := self._samples(state, leading, count))[0]) > len(samples):
                samples, fitted = more
                jacobian, forces = self._observe(state, basis, samples, ahead)
            points = ranked_points(jacobian, min(count, fitted * forces.shape[1]), importance, generator)
            fit = Fit.of(jacobian, forces, fitted, points)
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


@dataclass(frozen=True)
class Skeleton:
    """All training parameters move the basis, through g at a few: ``g = g[:, I] g[J, I]^+ g[J]``.

    J are the pivots of g on the rows I, as many as the tolerance needs and at most `count` if given.
    """

    quadrature: AllRows
    schedule: tuple[tuple[float, float], ...]
    count: int | None = None

    def _rows(self, state: ReducedState) -> tuple[Indices, Array]:
        """A random sample of rows, drawn and weighted so that it preserves the norm of g."""
        problem, generator = self.quadrature.problem, seeded(13, state.step)
        importance = row_importance(self.quadrature.jacobian(state, state.training), generator)
        chances = np.minimum(1, (128 + 12 * len(state.basis)) * (importance + 0.1 / problem.model.terms))
        rows = np.flatnonzero(generator.random(len(chances)) < chances)
        return rows, problem.model.weights[rows] / np.sqrt(chances[rows])

    def probe(self, state: ReducedState) -> Probe:
        problem, rank = self.quadrature.problem, len(state.basis)
        rows, scales = self._rows(state)
        slopes = (self.quadrature.jacobian(state, state.training).at(rows).slopes * scales).reshape(
            len(state.training), -1
        )
        tolerance = 0.0 if self.count else scheduled(self.schedule, state.step, problem.dt)
        chosen = pivot_rows(slopes, max(self.count or 6 * rank + 8, rank), tolerance)
        if not len(chosen):
            return PivotedSamples().probe(state)
        left, singular, right = svd(slopes[chosen])
        mixing = mix(slopes, np.ascontiguousarray(right.T / singular)) @ left.T
        return Probe(state.training, state.training[chosen], mixing)
