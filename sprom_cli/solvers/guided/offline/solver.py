"""What the guided solvers share: the guides and their number, the track, and the riders in the time loop."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import StepError
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.scheme import Scheme
from sprom_cli.models.field_sizes import DECAYED, OF_LARGEST
from sprom_cli.models.problem import MAY_BLOW_UP, Problem
from sprom_cli.models.quadratic import range_over
from sprom_cli.observables.reduced import ReducedIntegrand
from sprom_cli.reduction.cubature import Cubature
from sprom_cli.reduction.span import FINEST, Span
from sprom_cli.runtime import work
from sprom_cli.solvers.base import Solver
from sprom_cli.solvers.full import FullSolver
from sprom_cli.solvers.guided.offline.cubature import Sums, fit_to_guides
from sprom_cli.solvers.guided.offline.guides import GuideChoice
from sprom_cli.solvers.guided.offline.initial import first_guides
from sprom_cli.solvers.guided.offline.settings import VALIDATION_GUIDES, GuideSettings
from sprom_cli.solvers.guided.offline.state import GuidedState
from sprom_cli.solvers.guided.online.initial import first_coefficients
from sprom_cli.solvers.guided.online.plain_riders import PlainRiders
from sprom_cli.solvers.guided.online.precision import may_ride_in_single
from sprom_cli.solvers.guided.online.riders import pace_and_leverage, ride, riders_for, take
from sprom_cli.solvers.guided.track import GuideReference, IndicatorCheck, Operation, RecordMark, Track, rider_work
from sprom_cli.solvers.guided.weights import Weights, mode_weights, sizes_by_field, typical

_CROWDED = 0.8
"""Above this `GuidedState.crowding`, the riders' error is many times what the basis leaves out of the guides."""
_FAILED_QUADRATURE = 2.0
_GROWTH, _FEWEST_JOINING = 0.25, 8
_COMPARISON_TIME = 0.618
"""Forces are compared at this share of the run, where a term that depends on time is unlikely to vanish."""
_INDICATOR_CHECKS = 6
"""How many times in a run the riders' error indicators are evaluated."""
BASIS_WORK = 6e6
"""The counted work of building one basis and its cubature, apart from what grows with the grid."""


class GuidedSolver(Solver[GuidedState]):
    """The guides take the full steps of `scheme`. The time loop carries the riders `carried`; others follow later."""

    real_basis: bool

    def __init__(self, problem: Problem, scheme: Scheme, settings: GuideSettings, carried: Indices):
        self.problem, self.scheme, self.settings = problem, scheme, settings
        self._carried, self._choice = problem.values[carried], GuideChoice(problem.values, settings)
        self.lowest, self.highest = range_over(problem.model.linear_factors, problem.values)
        self._full_step = scheme.full_step(self.problem, Iteration())
        self._extra_riders: PlainRiders | None = None
        self._operations_taken = 0

    def start(self) -> GuidedState:
        guides, states, start = first_guides(self.problem, self._choice, self.settings, self.real_basis)
        coefficients = first_coefficients(self.problem.model, start, self._carried, 0)[0]
        return GuidedState(
            0, guides, states, Track(start), start.basis, coefficients, Track(start), start.basis, coefficients
        )

    @abstractmethod
    def _take_steps(self, state: GuidedState, dt: float, steps: int) -> None: ...

    def advance(self, state: GuidedState, dt: float, steps: int = 1) -> GuidedState:
        for done in range(0, steps, self.stride):  # guides may join between strides
            try:
                self._take_steps(state, dt, count := min(self.stride, steps - done))
            except np.linalg.LinAlgError:
                raise StepError("the guides' states are not finite", MAY_BLOW_UP, None, state.step) from None
            state.step += count
            state.time = state.step * dt
        riders = riders_for(self.problem.model, self._carried, state.coefficients)
        state.shown_coefficients = take(riders, state.exit.operations).coefficients
        return state

    def recorded(self, state: GuidedState) -> None:
        state.track.operations += [RecordMark(len(state.exit.operations)), *state.exit.operations]
        if state.step == self.settings.steps:
            # Guides that were named because they failed are left out, so that samples like them are still flagged.
            ordinary = state.guides[~np.isin(state.guides, self.settings.rows)]
            values = self.problem.values[ordinary if len(ordinary) else state.guides]
            states = np.vstack([self.problem.model.initial(values[-1:]), state.states[-1:]])
            state.track.operations.append(GuideReference(values, states, _COMPARISON_TIME * state.time))

    def coefficients_of(self, state: GuidedState, rows: Indices) -> Array:
        """These samples ride the track so far, and go on from there at the next call."""
        model, values, track = self.problem.model, self.problem.values[rows], state.track
        if self._extra_riders is None:
            self._extra_riders = riders_for(model, values, first_coefficients(model, track.start, values, 0)[0])
        list(ride(self._extra_riders, track.operations[self._operations_taken :], ()))
        self._operations_taken = len(track.operations)
        return take(copy(self._extra_riders), state.exit.operations).coefficients

    def keep_observables(self, state: GuidedState, reduced_integrands: Sequence[ReducedIntegrand]) -> None:
        state.track.operations += reduced_integrands

    def diagnostics(self, state: GuidedState) -> dict[str, float]:
        return {
            "rank": 2.0 * len(state.basis),
            "eim_dimension": len(state.points),
            "basis_samples": len(state.guides),
            "indicator": state.crowding,
            "guide_work": state.guide_work,
            "rider_work": state.rider_work,
        }

    def warning(self, state: GuidedState) -> str | None:
        if (
            state.crowding <= _CROWDED
            or len(state.guides) < self.settings.most
            or len(state.guides) == len(self.problem.values)
        ):
            return None
        return "The rank is near the number of guides, so other samples may be far off. Raise solver.guides.max."

    def full_solver(self, guides: Indices) -> FullSolver:
        problem = Problem(self.problem.model, self.problem.values[guides], guides)
        return FullSolver(problem, self._full_step, 1, self.scheme.lanes(self.problem))

    def joining(self, state: GuidedState, dt: float, step: int) -> tuple[Indices, Array] | None:
        """More guides and their states at `step`, if those so far are too few for the rank."""
        if state.crowding <= _CROWDED and state.excess <= _FAILED_QUADRATURE:
            return None
        rows = self._choice.more(state.guides, max(_FEWEST_JOINING, int(_GROWTH * len(state.guides))))
        if not len(rows):
            return None
        solver = self.full_solver(rows)
        state.guide_work += len(rows) * step * self.problem.model.size * self.scheme.work(self.problem, dt)
        return rows, solver.advance(solver.start(), dt, step).states

    def weights(self, state: GuidedState, states: Array) -> Weights:
        """The weights of the guides' `states`. A field that passes near zero keeps a share of its earlier size."""
        sizes = sizes_by_field(states, self.problem.model.fields)
        if len(sizes) == 1 and not self.problem.model.may_decay:
            return Weights.of(sizes)
        state.field_sizes = np.maximum(typical(sizes), state.field_sizes if len(state.field_sizes) else 0)
        return Weights.of(sizes, (OF_LARGEST if len(sizes) > 1 else DECAYED) * state.field_sizes)

    def note_span(self, state: GuidedState, span: Span, each: int) -> None:
        """Updates the crowding and the work. `span` begins with `each` blocks, of one row for every guide."""
        by_guide = span.left[: each * len(state.guides)].reshape(each, -1, len(span.basis)).transpose(1, 0, 2)
        state.crowding = max(
            float(np.median(np.linalg.eigvalsh(own @ own.conj().transpose(0, 2, 1))[:, -1]))
            for own in np.split(by_guide, span.ends, axis=2)
        )
        rows, rank, copies = len(span.left), len(span.basis), 1 if self.real_basis else 4
        products = copies * rows * (rows / 2 + 2 * rank) + 8 * rank**2
        state.guide_work += BASIS_WORK + self.problem.model.size * (
            2 * work.MULTIPLY_ADD * products + 4 * work.PASS * rows
        )

    def cubature(self, state: GuidedState, target: Sums, weights: Array, of_modes: Array, time: float) -> Cubature:
        """Fits a cubature to `target`, whose states have these `weights` and whose sums act for that `time`."""
        if (allowed := self.settings.force_tolerance) is None:
            found = Cubature(np.arange(len(target.weights)), target.weights)
        else:
            validating = (
                len(weights) // len(state.guides) * VALIDATION_GUIDES * (len(state.guides) >= 3 * VALIDATION_GUIDES)
            )
            found = fit_to_guides(target, weights, of_modes, validating, allowed / time, state.points, state.cubatures)
            state.cubatures += 1
        state.points, state.excess = found.points, found.excess
        return found

    def extend(self, state: GuidedState, operations: Sequence[Operation]) -> None:
        model = self.problem.model
        state.track.operations += operations
        state.coefficients = take(riders_for(model, self._carried, state.coefficients), operations).coefficients
        share = work.SINGLE if may_ride_in_single(model, len(self.problem.values), self.settings.tolerance) else 1
        state.rider_work += share * sum(rider_work(operation, model.local.summand_work) for operation in operations)

    def watch(self, state: GuidedState, step: int, coefficients: Array, weights: Weights, operation: Operation) -> None:
        """At a few times in a run, adds an `IndicatorCheck` to the track, before `operation`.

        The guides have these `coefficients`, at one time or at several in a row.
        """
        if state.watched * self.settings.steps > _INDICATOR_CHECKS * step:
            return
        state.watched = _INDICATOR_CHECKS * step // self.settings.steps + 1
        guides, of_modes = len(state.guides), mode_weights(state.basis, weights.of_fields)
        weighted = coefficients * np.tile(weights.of_guides, len(coefficients) // guides)[:, None] * of_modes
        rows = np.hstack([weighted.real, weighted.imag / (state.scale or 1.0)])
        if self.real_basis:  # q and p share their basis
            rows = np.kron(np.eye(2), rows.reshape(-1, coefficients.shape[1]))
        else:
            rows = np.vstack([rows, np.hstack([-weighted.imag, weighted.real])])
        squares, vectors = np.linalg.eigh(rows.T @ rows)
        singular, right = np.sqrt(np.maximum(squares[::-1], 0)), vectors.T[::-1]
        floor = max(self.settings.tolerance, FINEST) * singular[0] or 1.0
        whitening = np.ascontiguousarray(right / np.maximum(singular, floor)[:, None] * np.tile(of_modes, 2))
        whitening[:, coefficients.shape[1] :] /= state.scale or 1.0
        riders = riders_for(self.problem.model, self.problem.values[state.guides], coefficients[:guides])
        pace, leverage = pace_and_leverage(riders, whitening, operation).max(axis=1)
        state.track.operations.append(IndicatorCheck(whitening / (leverage or 1.0), pace or 1.0))
