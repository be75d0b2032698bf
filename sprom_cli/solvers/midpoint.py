"""The implicit midpoint rule on full states."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.errors import StepError
from sprom_cli.models.base import Model
from sprom_cli.models.marching import MAX_SWEEPS
from sprom_cli.solvers.base import Iteration, require_finite

MAX_NEWTON_STEPS = 30


@dataclass(frozen=True)
class Midpoint:
    """Steps of ``u' = -i G(u)`` for one parameter, or of its local terms alone."""

    model: Model
    dt: float
    iteration: Iteration
    with_quadratic: bool = True

    def advance(self, state: Array, values: Array, steps: int, sample: int, first_step: int) -> None:
        """Overwrite `state` ``(N,)``. `sample` and `first_step` serve the error message."""
        done = 0
        while done < steps:
            if self.iteration.method != "newton":
                done += self._fixed_point(state, values, steps - done)
            if done == steps:
                break
            try:
                require_finite(self._image(state, state, values)[None], first=sample)
                if self.iteration.method == "fixed_point" or not self._newton(state, values):
                    raise self.iteration.failure(sample)
            except StepError as error:
                raise StepError(error.reason, error.remedy, sample, first_step + done) from None
            done += 1

    def _image(self, state: Array, midpoint: Array, values: Array) -> Array:
        gradient = self.model.gradient if self.with_quadratic else self.model.local_gradient
        return state - 0.5j * self.dt * gradient(midpoint[None].copy(), values[None])[0]

    def _fixed_point(self, state: Array, values: Array, steps: int) -> int:
        if self.model.fused_march is not None and self.with_quadratic:
            return self.model.fused_march(state, values, self.dt, steps, self.iteration.tolerance)
        midpoint = state.copy()
        for done in range(steps):
            size = np.linalg.norm(state)
            changes: list[np.floating] = []
            while not changes or changes[-1] > self.iteration.tolerance * (size + changes[0]):
                previous, midpoint = midpoint, self._image(state, midpoint, values)
                changes.append(np.linalg.norm(midpoint - previous))
                if len(changes) > MAX_SWEEPS or not changes[-1] <= 100 * changes[0] < np.inf:
                    return done
            state[:] = 2 * midpoint - state
            midpoint = 2 * state - midpoint
        return steps

    def _newton(self, state: Array, values: Array) -> bool:
        from scipy.sparse.linalg import splu

        identity = sparse.eye_array(2 * len(state))
        symplectic = sparse.kron(sparse.eye_array(len(state)), np.array([[0, 1], [-1, 0]]), format="csr")
        midpoint = state.copy()
        for _ in range(MAX_NEWTON_STEPS):
            residual = midpoint - self._image(state, midpoint, values)
            if not np.isfinite(size := np.linalg.norm(residual)):
                return False
            if size > self.iteration.tolerance * np.linalg.norm(midpoint):
                jacobian = identity - self.dt / 2 * symplectic @ self.model.hessian(
                    midpoint, values, self.with_quadratic
                )
                try:
                    correction = splu(sparse.csc_array(jacobian), permc_spec="MMD_ATA").solve(as_real(residual))
                except RuntimeError:  # singular
                    return False
                midpoint -= as_complex(correction)
                size = np.linalg.norm(correction)
            if size <= self.iteration.tolerance * np.linalg.norm(midpoint):
                state[:] = 2 * midpoint - state
                return True
        return False
