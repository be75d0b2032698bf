"""Explicit steps of full states: in one kernel where the model has one, and else in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.integrators.composition import Composition
from sprom_cli.models.model import FusedSteps, Model
from sprom_cli.runtime import work

RUNGE_KUTTA_REACH = 2.8
"""The largest ``omega dt`` at which it does not amplify an oscillation."""
_FUSED_PASS = 0.35
"""The work of moving a tile, beside that of its gradient."""


def runge_kutta_step(increment: Callable[[Array, float], Array], states: Array) -> None:
    """One classical Runge-Kutta step, in place. ``increment(stage, share)`` is ``dt u'`` at that share of it."""
    total = increment(states, 0.0)
    change = total.copy()
    for share, weight in ((0.5, 2), (0.5, 2), (1.0, 1)):
        change *= share
        change += states
        change = increment(change, share)
        total += weight * change
    states += total / 6


def stage_work(model: Model, gradients: int, fused: FusedSteps | None) -> float:
    """The counted work of one stage. Without a `fused` kernel, a stage evaluates that many `gradients`."""
    return gradients * (model.rate_work + 3 * work.PASS) if fused is None else fused.work + _FUSED_PASS


@dataclass(frozen=True)
class RungeKutta:
    model: Model
    single: bool = False

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        if (fused := self.model.fused_steps) is not None:
            fused.runge_kutta(states, values, dt, steps, self.single)
            return
        model, start = self.model, self.model.time_in(values)

        def increment(step: int, stage: Array, share: float) -> Array:
            return model.rate(stage, model.at(values, start + (step + share) * dt), dt)

        for step in range(steps):
            runge_kutta_step(partial(increment, step), states)


@dataclass(frozen=True)
class Verlet:
    """Kicks and drifts, which are the exact flows of V(q) and T(p)."""

    model: Model
    composition: Composition
    single: bool = False

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        model, composition = self.model, self.composition
        if (fused := model.fused_steps) is not None:
            kicks, drifts = dt * np.array(composition.outer), dt * np.array(composition.inner)
            fused.alternate(states, values, kicks, drifts, steps, self.single)
            return
        for _, drifts, share in composition.schedule(2, steps):
            gradient = (model.gradient if "qp"[drifts] in model.local.components else model.quadratic.gradient)(
                states, values
            )
            if drifts:
                states.real += share * dt * gradient.imag
                values = model.at(values, model.time_in(values) + share * dt)
            else:
                states.imag -= share * dt * gradient.real
