"""How the local terms are summed in the coefficient equation: over all rows, or by adaptive EIM."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.reduction.eim import build_eim
from sprom_cli.reduction.eim_update import Correction, UpdateRule, first_that_gains
from sprom_cli.reduction.fitted_points import all_rows_weights
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.linalg import seeded
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.coefficients import Force, FullForce
from sprom_cli.solvers.sampling import at_most, pivots
from sprom_cli.solvers.state import ReducedState
from sprom_cli.solvers.velocity import Probe, VectorField

SUBSET = 128
"""The most parameters that an EIM basis is built from, or that delta is estimated on."""
RETRY_FEWER = 8
"""A greedy search that starts at the last p_U* tries one fewer once in this many updates."""


def scheduled(schedule: tuple[tuple[float, float], ...], step: int, dt: float) -> float:
    """The value at `step` of a schedule of pairs (until, value)."""
    return next((value for until, value in schedule if (step - 1e-6) * dt <= until), schedule[-1][1])


@dataclass(frozen=True)
class AllRows:
    """The ROM's sum, and the hooks at which a hyper-reduction keeps itself up to date."""

    problem: Problem

    def start(self, state: ReducedState) -> None:
        """The first state is known."""

    def rank_changed(self, state: ReducedState, probe: Probe) -> None:
        """The basis has just grown or shrunk."""

    def force(self, state: ReducedState, middle: Array, field: VectorField) -> Force:
        """The force in the `middle` basis of the step whose first stage saw `field`."""
        if not len(state.eim.points):
            return FullForce(self.problem.model, middle)
        return Force(self.problem.model, middle, state.eim.points, state.eim.weights)

    def stepped(self, state: ReducedState) -> None:
        """A step has ended."""

    def jacobian(self, state: ReducedState, samples: Indices) -> Jacobian:
        return Jacobian(self.problem.model, state.basis, state.coefficients[samples], self.problem.values[samples])


@dataclass(frozen=True)
class AdaptiveEim(AllRows):
    """The paper's hyper-reduction.

    `schedule` holds pairs (until, tau_m); `samples` is p_U*: all, greedy or a count.
    """

    schedule: tuple[tuple[float, float], ...] = ((np.inf, 1e-4),)
    dimension: int | None = None
    rule: UpdateRule = UpdateRule()  # noqa: RUF009  (frozen)
    samples: str | int = "greedy"
    greedy_start: str = "previous"
    every: int = 1
    refit_between: bool = False

    def _build(self, state: ReducedState, samples: Indices, dimension: int | None = None) -> None:
        if len(samples) > SUBSET:
            samples = np.union1d(pivots(state, SUBSET // 2), at_most(samples, SUBSET // 2, 3))
        jacobian = self.jacobian(state, samples)
        state.eim = build_eim(
            jacobian, scheduled(self.schedule, state.step, self.problem.dt), dimension, expected=len(state.eim.points)
        )
        state.eim_samples = 0

    def start(self, state: ReducedState) -> None:
        self._build(state, state.training, self.dimension)

    def rank_changed(self, state: ReducedState, probe: Probe) -> None:
        self._build(state, probe.evaluated)

    def stepped(self, state: ReducedState) -> None:
        if not len(state.eim.points):  # the Jacobian has been zero so far
            self.start(state)
        elif state.step % self.every == 0:
            if self.refit_between:
                state.eim.weights = self.problem.model.weights @ state.eim.matrix
            correction = self._correction(state)
            state.eim = correction.apply()
            state.eim_rows, state.eim_samples = len(correction.rows), len(correction.sampled.values)
        elif self.refit_between:
            samples = (
                state.training if self.samples == "all" else pivots(state, max(2 * len(state.basis), state.eim_samples))
            )
            state.eim.weights = all_rows_weights(self.jacobian(state, samples), state.eim.points)

    def _correction(self, state: ReducedState) -> Correction:
        generator = seeded(4, state.step)
        if self.samples == "greedy":
            judges = state.training if self.rule.exact else at_most(state.training, SUBSET, 5, state.step)
            return first_that_gains(state.eim, self._growing(state), self.jacobian(state, judges), self.rule, generator)
        samples = state.training if isinstance(self.samples, str) else pivots(state, self.samples)
        return Correction(state.eim, self.jacobian(state, samples), self.rule, generator)

    def _growing(self, state: ReducedState) -> Iterator[Jacobian]:
        determined = -(-len(state.eim.points) // (2 * len(state.basis)))
        previous = state.eim_samples - (state.step // self.every % RETRY_FEWER == 0)
        first = {"one": 1, "determined": determined, "previous": max(determined, previous)}[self.greedy_start]
        last = len(state.training) if self.rule.exact else min(len(state.training), max(SUBSET, 2 * determined))
        order = state.training[:0]
        for count in range(min(first, last), last + 1):
            if len(order) < count:
                order = pivots(state, count + 2 + count // 4)
            yield self.jacobian(state, order[:count])
