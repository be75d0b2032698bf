"""Algorithm 4: the whole method. Its loop over the steps is sprom's time loop."""

import numpy as np

from sprom_cli.errors import StepError
from sprom_cli.models.problem import SHORTER_STEP
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.solvers.base import Solver
from sprom_cli.solvers.paper.implicit_stage import Midpoints, MidpointStage, extrapolated_midpoints
from sprom_cli.solvers.paper.parts.field import VectorField
from sprom_cli.solvers.paper.parts.initial import first_factors
from sprom_cli.solvers.paper.parts.rank import aim_idle_modes
from sprom_cli.solvers.paper.parts.reduction import Reduction
from sprom_cli.solvers.paper.parts.sampling import BasisSamples, training_set
from sprom_cli.solvers.paper.parts.state import ReducedState
from sprom_cli.solvers.paper.rank_update import update_rank
from sprom_cli.solvers.paper.runge_kutta import runge_kutta_step


class AdaptiveSolver(Solver[ReducedState]):
    """`quadratic` is the part of K that the Runge-Kutta step integrates."""

    def __init__(self, parts: Reduction, quadratic: Quadratic, midpoints: Midpoints = extrapolated_midpoints):
        self.parts, self.problem, self.quadratic, self.midpoints = parts, parts.problem, quadratic, midpoints

    def start(self) -> ReducedState:
        """Algorithm 4 of Pagliantini and Vismara (SPA-hyper), before its loop."""
        parts, values = self.parts, self.problem.values
        allowed = np.delete(np.arange(len(values)), parts.held_out)
        state = ReducedState(0, *first_factors(self.problem, parts.initial, allowed), allowed)  # lines 2 to 4
        state.training = training_set(state, values, parts.training)
        if parts.initial.rank is not None:
            aim_idle_modes(state, lambda live: self._field(live, parts.broad_samples(live)))
        state.basis_samples = len(parts.sampler.choose(state).evaluated)
        parts.quadrature.start(state)  # 5 and 6
        return state

    def step(self, state: ReducedState, dt: float) -> None:
        """Algorithm 4, one pass of its loop."""
        parts, shrunk = self.parts, self.parts.rank.shrink(state)
        field = self._field(state, parts.samples_for_step(state))  # line 8
        if parts.rank.wants_growth(state, field, dt):  # 9 to 12, and 14
            field = self._field(state, update_rank(state, field, parts))  # 13 and 15: Algorithm 2
        elif shrunk:
            parts.quadrature.rank_changed(state, field.samples.evaluated)
        runge_kutta_step(state, field, MidpointStage(parts, self.midpoints, state, field, dt), dt)  # 17: Algorithm 3
        state.step += 1
        state.time, state.basis_samples = state.step * dt, len(field.samples.evaluated)
        parts.quadrature.stepped(state)  # 18: Algorithm 1

    def advance(self, state: ReducedState, dt: float, steps: int = 1) -> ReducedState:
        state.time = state.step * dt  # a checkpoint of format 1 may lack it
        for step in range(state.step, state.step + steps):
            try:
                self.step(state, dt)
            except StepError as error:
                raise error.shifted(steps=step) from None
            except np.linalg.LinAlgError:
                raise StepError("the reduced state is not finite", f"{SHORTER_STEP}.", None, step) from None
        return state

    def _field(self, state: ReducedState, samples: BasisSamples) -> VectorField:
        images = self.quadratic.images(state.basis)
        return VectorField(self.problem, self.quadratic, state.basis, images, state.coefficients, samples)

    def diagnostics(self, state: ReducedState) -> dict[str, float]:
        own = {"rank": 2.0 * len(state.basis), "basis_samples": state.basis_samples, "indicator": state.rank.indicator}
        return own | self.parts.quadrature.diagnostics(state)

    def warning(self, state: ReducedState) -> str | None:
        return self.parts.quadrature.warning(state)
