"""The paper's hyper-reduction: when the EIM pair is built and updated, and from which samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.models.problem import Problem
from sprom_cli.randomness import Stream
from sprom_cli.reduction.eim import build_eim
from sprom_cli.reduction.fitted_points import WeightFit
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.solvers.paper.eim_update import USUAL_ROW_TOLERANCE, UpdateRule, update_eim
from sprom_cli.solvers.paper.parts.force import Force, hyper_reduced_force
from sprom_cli.solvers.paper.parts.quadrature import Quadrature, eim_sizes
from sprom_cli.solvers.paper.parts.sampling import BROAD_SAMPLE, pivots
from sprom_cli.solvers.paper.parts.schedule import Schedule
from sprom_cli.solvers.paper.parts.state import ReducedState

_RETRY_FEWER = 8
"""A greedy search that starts at the last p_U* tries one fewer once in this many updates, so that it can fall."""
_EXACT = 1e-11
"""An interpolation with a relative error below this is exact but for round-off."""
_COARSE = 0.1
"""With tau_ms above this share of the longest row of D, even a poor EIM is never updated."""


@dataclass(frozen=True)
class AdaptiveEim(Quadrature):
    """`tolerance` is tau_m; `samples` is p_U*: all, greedy or a count."""

    problem: Problem
    tolerance: Schedule
    rule: UpdateRule
    dimension: int | None = None
    samples: str | int = "greedy"
    greedy_start: str = "previous"
    every: int = 1
    refit_between: bool = False

    def start(self, state: ReducedState) -> None:
        self._build(state, state.training, self.dimension)

    def rank_changed(self, state: ReducedState, samples: Indices) -> None:
        self._build(state, samples)

    def force(self, state: ReducedState, middle: Array, samples: Indices, dt: float) -> Force:
        return hyper_reduced_force(self.problem.model, middle, state.eim)

    def stepped(self, state: ReducedState) -> None:
        if not len(state.eim.points):  # the Jacobian has been zero so far
            self.start(state)
        elif state.step % self.every == 0:
            self._update(state)
        elif self.refit_between:
            count = max(2 * len(state.basis), state.eim_samples)
            jacobian = state.jacobian(self.problem, state.training if self.samples == "all" else pivots(state, count))
            state.eim.weights = WeightFit.of_factors(jacobian, state.eim.points).weights()

    def diagnostics(self, state: ReducedState) -> dict[str, float]:
        return eim_sizes(state)

    def _outsized_row(self, state: ReducedState) -> float:
        """The longest row of D, if tau_ms is too large beside it; else zero."""
        sampled = state.jacobian(self.problem, pivots(state, state.eim_samples))
        longest = float(np.linalg.norm(sampled.at(state.eim.points).transposed(), axis=0).max())
        return longest if _COARSE * longest < self.rule.row_tolerance else 0.0

    def _is_exact(self, state: ReducedState) -> bool:
        """Whether the EIM interpolates the Jacobian to round-off, though it has fewer points than the grid."""
        rows, eim = np.arange(self.problem.model.local.summands), state.eim
        if not 0 < len(eim.points) < len(rows):
            return False
        jacobian = state.jacobian(self.problem, Stream.EIM_BASIS_SAMPLES.at_most(BROAD_SAMPLE, state.training))
        image = jacobian.times(Stream.EIM_BASIS_SKETCH.generator().standard_normal((jacobian.columns, 1)), rows)
        return bool(np.linalg.norm(image - eim.matrix @ image[eim.points]) <= _EXACT * np.linalg.norm(image))

    def warning(self, state: ReducedState) -> str | None:
        if not state.step and self.dimension is None and self._is_exact(state):
            return (
                f"No lower solver.eim.tolerance gives more than m = {len(state.eim.points)} points: they hold the "
                "initial states' Jacobian exactly, and m changes only with the rank. If the solution needs more later, "
                "set solver.eim.dimension, or use solver.eim.method: refit."
            )
        usual = self.rule.row_tolerance == USUAL_ROW_TOLERANCE
        if (state.eim_rows and not usual) or not state.eim_samples or not self._outsized_row(state):
            return None
        remedy = (
            "So its default is taken relative to the size of the forces."
            if usual
            else "Lower it until series/eim_rows is no longer zero, or use solver.eim.method: refit."
        )
        return (
            "solver.eim.row_tolerance is absolute, and in this problem's units it is too large to let the EIM follow "
            f"the solution. {remedy}"
        )

    def _build(self, state: ReducedState, samples: Indices, dimension: int | None = None) -> None:
        """The truncated SVD of D, and QDEIM."""
        if len(samples) > BROAD_SAMPLE:
            half = BROAD_SAMPLE // 2
            samples = np.union1d(pivots(state, half), Stream.EIM_BASIS_SAMPLES.at_most(half, samples))
        jacobian = state.jacobian(self.problem, samples)
        state.eim = build_eim(jacobian, self.tolerance.at(state.time), dimension, expected=len(state.eim.points))
        state.eim_samples = 0

    def _update(self, state: ReducedState) -> None:
        if self.refit_between:  # back to the weights that belong to the matrix
            state.eim.weights = self.problem.model.local.weights @ state.eim.matrix
        everyone = None
        if self.samples == "greedy":
            most = len(state.training) if self.rule.exact else BROAD_SAMPLE
            everyone = state.jacobian(self.problem, Stream.DELTA_SAMPLES.at_most(most, state.training, state.step))

        def update(rule: UpdateRule) -> None:
            chance = Stream.EIM_UPDATE.generator(state.step)
            state.eim, state.eim_rows, state.eim_samples = update_eim(
                state.eim, self._candidates(state), everyone, rule, chance
            )

        update(self.rule)
        idle = not state.eim_rows and self.rule.row_tolerance == USUAL_ROW_TOLERANCE
        if idle and (longest := self._outsized_row(state)):
            update(replace(self.rule, row_tolerance=USUAL_ROW_TOLERANCE * longest))

    def _candidates(self, state: ReducedState) -> Iterator[Jacobian]:
        """Yields the Jacobians for the greedy search, each with one more pivot of the coefficients."""
        if self.samples != "greedy":
            samples = state.training if isinstance(self.samples, str) else pivots(state, self.samples)
            yield state.jacobian(self.problem, samples)
            return
        determined = -(-len(state.eim.points) // (2 * len(state.basis)))
        previous = state.eim_samples - (state.step // self.every % _RETRY_FEWER == 0)
        first = {"one": 1, "determined": determined, "previous": max(determined, previous)}[self.greedy_start]
        last = len(state.training) if self.rule.exact else min(len(state.training), max(BROAD_SAMPLE, 2 * determined))
        order = state.training[:0]
        for count in range(min(first, last), last + 1):
            if len(order) < count:  # a few ahead, since each call pivots from the start
                order = pivots(state, count + 2 + count // 4)
            yield state.jacobian(self.problem, order[:count])
