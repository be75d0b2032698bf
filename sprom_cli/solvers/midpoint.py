"""The implicit midpoint rule on full states."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, as_complex, as_real, squared_norms
from sprom_cli.errors import StepError
from sprom_cli.models.base import FusedMarch, Model
from sprom_cli.models.marching import MAX_SWEEPS
from sprom_cli.solvers.base import Iteration, require_finite

MAX_NEWTON_STEPS = 30


@dataclass(frozen=True)
class Midpoint:
    """Steps of ``u' = -i G(u)``, or of its local terms alone."""

    model: Model
    dt: float
    iteration: Iteration
    with_quadratic: bool = True

    def advance(self, states: Array, values: Array, steps: int, first_sample: int, first_step: int) -> None:
        """Overwrite `states` ``(p, N)``. `first_sample` and `first_step` serve the error message."""
        together = self.iteration.method != "newton" and not self._fused
        done = self._iterate(states, values, steps) if together else 0
        for offset, state in enumerate(states if done < steps else ()):
            self._advance_one(state, values[offset], steps - done, first_sample + offset, first_step + done)

    @property
    def _fused(self) -> FusedMarch | None:
        return self.model.fused_march if self.with_quadratic else None

    def _advance_one(self, state: Array, values: Array, steps: int, sample: int, first_step: int) -> None:
        done = 0
        while done < steps:
            if self.iteration.method != "newton":
                done += self._fixed_point(state, values, steps - done)
            if done == steps:
                break
            try:
                require_finite(self._images(state[None], state[None], values[None]), first=sample)
                if self.iteration.method == "fixed_point" or not self._newton(state, values):
                    raise self.iteration.failure(sample)
            except StepError as error:
                raise StepError(error.reason, error.remedy, sample, first_step + done) from None
            done += 1

    def _images(self, states: Array, midpoints: Array, values: Array) -> Array:
        gradient = self.model.gradient if self.with_quadratic else self.model.local_gradient
        return states - 0.5j * self.dt * gradient(midpoints.copy(), values)

    def _fixed_point(self, state: Array, values: Array, steps: int) -> int:
        if self._fused is None:
            return self._iterate(state[None], values[None], steps)
        return self._fused(state, values, self.dt, steps, self.iteration.tolerance)

    def _iterate(self, states: Array, values: Array, steps: int) -> int:
        """Steps of all the states at once, until one of them stalls; returns how many were done."""
        midpoints = states.copy()
        for done in range(steps):
            active, sizes = np.arange(len(states)), squared_norms(states)
            for sweep in range(MAX_SWEEPS):
                improved = self._images(states[active], midpoints[active], values[active])
                changes = squared_norms(improved - midpoints[active])
                midpoints[active] = improved
                if sweep == 0:
                    first = changes
                if not (np.isfinite(changes) & (changes <= 1e4 * first[active])).all():
                    return done
                if not len(active := active[changes > self.iteration.tolerance**2 * (sizes + first)[active]]):
                    break
            else:
                return done
            states[:] = 2 * midpoints - states
            midpoints = 2 * states - midpoints
        return steps

    def _newton(self, state: Array, values: Array) -> bool:
        from scipy.sparse.linalg import splu

        identity = sparse.eye_array(2 * len(state))
        symplectic = sparse.kron(sparse.eye_array(len(state)), np.array([[0, 1], [-1, 0]]), format="csr")
        midpoint = state.copy()
        for _ in range(MAX_NEWTON_STEPS):
            residual = midpoint - self._images(state[None], midpoint[None], values[None])[0]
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
