"""The implicit midpoint rule on full states."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import StepError
from sprom_cli.integrators import newton
from sprom_cli.integrators.implicit import MAX_NEWTON_STEPS, Iteration, fixed_point
from sprom_cli.models.model import FusedMarch, Model
from sprom_cli.models.problem import require_finite
from sprom_cli.models.terms import Term


@dataclass(frozen=True)
class Midpoint:
    """Steps under all terms of the model, or under `only` one."""

    model: Model
    iteration: Iteration
    only: Term | None = None

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        if self.model.clock is None or self.only:  # a splitting leaves the time to its linear flow
            self._at_one_time(states, values, dt, steps)
            return
        for step in range(steps):
            try:
                self._at_one_time(states, self.model.at(values, self.model.time_in(values) + (step + 0.5) * dt), dt, 1)
            except StepError as error:
                raise error.shifted(steps=step) from None

    def _at_one_time(self, states: Array, values: Array, dt: float, steps: int) -> None:
        together = self.iteration.method != "newton" and not self._fused
        done = self._iterate(states, values, dt, steps) if together else 0
        for sample, state in enumerate(states if done < steps else ()):
            try:
                self._advance_one(state, values[sample], dt, steps - done)
            except StepError as error:
                raise error.shifted(sample, done) from None

    @property
    def _fused(self) -> FusedMarch | None:
        return None if self.only else self.model.fused_march

    def _advance_one(self, state: Array, values: Array, dt: float, steps: int) -> None:
        """Steps one sample by the fixed-point iteration, and by Newton's method wherever that stalls."""
        done = 0
        while done < steps:
            if self.iteration.method != "newton":
                done += self._until_stalled(state, values, dt, steps - done)
            if done == steps:
                break
            try:
                require_finite(self._images(state[None], state[None], values[None], dt))
                if self.iteration.method == "fixed_point" or not self._newton(state, values, dt):
                    raise self.iteration.failure(0)
            except StepError as error:
                raise error.shifted(steps=done) from None
            done += 1

    def _images(self, states: Array, midpoints: Array, values: Array, dt: float) -> Array:
        return states + self.model.rate(midpoints, values, dt / 2, self.only)

    def _until_stalled(self, state: Array, values: Array, dt: float, steps: int) -> int:
        if self._fused is None:
            return self._iterate(state[None], values[None], dt, steps)
        return self._fused(state, values, dt, steps, self.iteration.tolerance)

    def _iterate(self, states: Array, values: Array, dt: float, steps: int) -> int:
        """Steps of all the states at once, until one of them stalls; returns how many were done."""
        midpoints = states.copy()

        def improve(rows: Indices | slice) -> Array:
            return self._images(states[rows], midpoints[rows], values[rows], dt)

        for done in range(steps):
            if len(fixed_point(improve, midpoints, states, self.iteration.tolerance)):
                return done
            states[:] = 2 * midpoints - states
            midpoints[:] = 2 * states - midpoints
        return steps

    def _newton(self, state: Array, values: Array, dt: float) -> bool:
        midpoint = state.copy()
        for _ in range(MAX_NEWTON_STEPS):
            residual = midpoint - self._images(state[None], midpoint[None], values[None], dt)[0]
            if not np.isfinite(size := np.linalg.norm(residual)):
                return False
            if size > self.iteration.tolerance * np.linalg.norm(midpoint):
                correction = newton.correction(self.model, midpoint, values, self.only, dt / 2, residual)
                if correction is None:
                    return False
                midpoint -= correction
                size = np.linalg.norm(correction)
            if size <= self.iteration.tolerance * np.linalg.norm(midpoint):
                state[:] = 2 * midpoint - state
                return True
        return False
