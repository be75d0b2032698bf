"""Explicit steps of full states: in one kernel where the model has one, and else in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.models import work
from sprom_cli.models.base import Model
from sprom_cli.solvers.full.composition import Composition

RUNGE_KUTTA_REACH = 2.8
"""The largest ``omega dt`` at which it does not amplify an oscillation."""
_FUSED_PASS = 0.35
"""The work of moving a tile, beside that of its gradient."""


def runge_kutta_step(gradient: Callable[[Array, float], Array], states: Array, dt: float, time: float = 0.0) -> None:
    """The classical one, for ``u' = -i G(u, t)``. `gradient` may overwrite its first argument."""
    stage, total = states.copy(), np.zeros_like(states)
    for now, ahead, weight in ((0, 0.5, 1), (0.5, 0.5, 2), (0.5, 1, 2), (1, 0, 1)):
        rate = -1j * dt * gradient(stage, time + now * dt)
        total += weight * rate
        stage = states + ahead * rate
    states += total / 6


def stage_work(model: Model, gradients: int) -> float:
    """Of one stage, for which the plain path forms that many gradients."""
    fused = model.fused_steps
    return gradients * (model.gradient_work + 3 * work.PASS) if fused is None else fused.work + _FUSED_PASS


@dataclass(frozen=True)
class RungeKutta:
    model: Model

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        if (fused := self.model.fused_steps) is not None:
            fused.runge_kutta(states, values, dt, steps)
            return
        model = self.model
        for step in range(steps):
            time = model.time_in(values) + step * dt
            runge_kutta_step(lambda stage, now: model.gradient(stage, model.at(values, now)), states, dt, time)


@dataclass(frozen=True)
class Verlet:
    """Kicks and drifts, which are the exact flows of V(q) and T(p)."""

    model: Model
    composition: Composition

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        model, composition = self.model, self.composition
        if (fused := model.fused_steps) is not None:
            fused.alternate(states, values, dt * np.array(composition.outer), dt * np.array(composition.inner), steps)
            return
        for _, drifts, share in composition.schedule(2, steps):
            gradient = (model.gradient if "qp"[drifts] in model.local_components else model.quadratic.gradient)(
                states, values
            )
            if drifts:
                states.real += share * dt * gradient.imag
                values = model.at(values, model.time_in(values) + share * dt)
            else:
                states.imag -= share * dt * gradient.real
