"""New parameter values: along a run's track, or in full at the run's step if it has none."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from sprom_cli.analysis.new_values import ParameterSpace
from sprom_cli.arrays import Array
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.errors import InputError, StepError
from sprom_cli.families.riding import track_solver_of
from sprom_cli.formulas.energy import SAMPLE
from sprom_cli.observables.reduced import PointRule, QuadraticForm
from sprom_cli.planning.coefficients import beyond_known
from sprom_cli.planning.earlier_reading import EARLIER_READING, EarlierEquationBuilder
from sprom_cli.planning.plan import STREAMED_ENTRIES
from sprom_cli.planning.stored import explicit_config, require_own_run, stored_plan
from sprom_cli.randomness import Stream
from sprom_cli.runtime.threads import blocks, use_threads
from sprom_cli.solvers.full import full_solver
from sprom_cli.solvers.guided.online.track_solver import QUIET, TOGETHER, TrackSolver
from sprom_cli.solvers.guided.track import Track
from sprom_cli.stepping.progress import Progress
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.store.marks import until_collapse
from sprom_cli.store.result import Result
from sprom_cli.verification.sample_steps import with_sample_steps

_CHECKS = 32
"""The number of points at which each initial state is compared with the first basis."""
_USUAL_SAMPLES, _USUAL, _MARGIN = 1024, 0.99, 2.0
"""A prediction is flagged if an error indicator is twice the 99% quantile over 1,024 of the run's own samples."""
_RIDERS_TOGETHER = 32 * TOGETHER
_KEPT_PREDICTORS = 4


@dataclass(frozen=True)
class Piece:
    """One batch of a prediction: its states or coefficients at each snapshot, its observables, and its marks."""

    rows: slice
    snapshots: list[Array]
    observed: Array
    flagged: Array
    collapse_times: Array


class Predictor:
    """`plan` is the run's, with every setting spelled out. Without a track, `bases` holds None for each snapshot."""

    def __init__(self, result: Result):
        require_own_run(result)
        self.result, self.plan = result, stored_plan(result, explicit_config(result))
        self.space = ParameterSpace(self.plan)
        self.bases: Sequence[Array | None] = [None] * len(self.plan.snapshot_records)
        self._track_solver: TrackSolver | None = None
        self._usual = self.plan.values[
            np.union1d(Stream.USUAL_SAMPLES.rows(_USUAL_SAMPLES, self.plan.count), self.plan.extreme_rows)
        ]
        if (stored := result.track()) is None:
            return
        arrays, bases = stored
        track = Track.unpacked(arrays)
        integrands = len(self.plan.reduced_observables.observables.integrands) if self.plan.reduced_observables else 0
        if sum(isinstance(operation, QuadraticForm | PointRule) for operation in track.operations) == integrands * len(
            self.plan.record_steps
        ):
            self._track_solver, self.bases = track_solver_of(self.plan, track), bases
            indicators = self._track_solver.ride(
                self._usual, self.plan.snapshot_records[-1:], (), _CHECKS, None
            ).indicators
            usual = np.quantile(np.where(np.isfinite(indicators), indicators, 0), _USUAL, axis=1, keepdims=True)
            self._limits = _MARGIN * np.maximum(usual, np.array([[1], [1], [QUIET], [QUIET]]))

    @property
    def rides(self) -> bool:
        return self._track_solver is not None

    def table(self, values: Array) -> dict[str, Array]:
        """The user's columns of `values`, and each sample's number if the model reads it."""
        pairs = zip(self.plan.names, values.T, strict=True)
        return {name: column for name, column in pairs if name == SAMPLE or name not in self.plan.builder.added}

    def _solved(
        self, values: Array, snapshots: Sequence[int], observed: Sequence[int], activity: Activity
    ) -> Iterator[Piece]:
        solver = SolverConfig(kind="fom", scheme=self.plan.scheme.name, nonlinear=self.plan.config.solver.nonlinear)
        # The model is made anew, since it may have taken a parameter with one value for a constant.
        plan = stored_plan(self.result, self.plan.config.model_copy(update={"solver": solver}), self.table(values))
        if reason := plan.scheme.obstacle(plan.model):
            raise InputError(f"predict: the run's scheme cannot step these values: {reason}. Make a run of them.")
        plan = with_sample_steps(plan, replace(activity.part("each sample's steps"), memo={}))
        observables = plan.reduced_observables and plan.reduced_observables.observables
        for rows in blocks(len(values), max(8, STREAMED_ENTRIES // plan.model.size)):
            problem, collapses, states = plan.problem(np.arange(rows.start, rows.stop)), plan.collapse_times[rows], []
            part = activity.part(f"samples {rows.start + 1:,} to {rows.stop:,} of {len(values):,}")
            loop = TimeLoop(full_solver(problem, plan.scheme, solver.nonlinear), plan.config.time.end, plan.steps, part)
            readings = np.empty((len(problem.values), len(observed), len(observables.names) if observables else 0))
            for record in sorted({*snapshots, *observed}):
                try:
                    now = loop.advance_to(plan.record_steps[record]).factors()[0]
                except StepError as error:
                    raise plan.failure(error, loop.state.step) from None
                time = plan.time_at(loop.state.step)
                states += [until_collapse(now.copy(), collapses, time)] if record in snapshots else []
                if observables and record in observed:
                    found = observables.of_states(now, problem.values, time)
                    readings[:, observed.index(record)] = until_collapse(found, collapses, time)
            yield Piece(rows, states, readings, np.zeros(len(problem.values), dtype=bool), collapses)

    def pieces(self, values: Array, activity: Activity, records: range | None = None) -> Iterator[Piece]:
        """Yields the prediction in batches. Given `records`, they hold only the observables at those."""
        snapshots, observed = (
            self.plan.snapshot_records,
            range(len(self.plan.record_steps) * bool(self.plan.reduced_observables)),
        )
        if records is not None:
            snapshots, observed = [], records
        if self._track_solver is None:
            yield from self._solved(values, snapshots, observed, activity)
            return
        for rows in blocks(len(values), _RIDERS_TOGETHER):
            activity.observer.progress(Progress(rows.start, len(values), "riders"))
            with np.errstate(all="ignore"), activity.clocked():
                ride = self._track_solver.ride(values[rows], snapshots, observed, _CHECKS, None)
            flagged = np.any(~(ride.indicators <= self._limits), axis=0)
            yield Piece(rows, ride.snapshots, ride.observed, flagged, np.full(len(flagged), np.nan))

    def outcomes(self, piece: Piece, values: Array) -> Array:
        """``(samples, outcomes)``, from a `piece` with all records. `values` are those of the whole prediction."""
        if (outcomes := self.plan.outcomes) is None:
            return np.empty((len(piece.observed), 0))
        return outcomes.evaluate(np.array(self.plan.record_times), piece.observed, values[piece.rows])

    def verdict(self, values: Array, flagged: Array) -> tuple[Array, list[str]]:
        """Which samples the run cannot vouch for, and notes that say why."""
        beyond, notes = self.space.beyond(values), []
        out_of_range, plan = beyond.any(axis=1), self.plan
        coefficients = plan.builder.coefficients(plan.names, np.vstack([self._usual, values]))
        flagged = flagged | beyond_known(coefficients, len(self._usual), len(values))
        if isinstance(plan.builder, EarlierEquationBuilder):
            notes.append(plan.origin.describe("model.equation", EARLIER_READING))
        if not self.rides:
            notes.append(
                f"The run has no track, so these values were solved in full, with its {self.plan.steps:,} steps of "
                f"{self.plan.scheme.name}. A guided run (solver.kind: hrom, with a tolerance) predicts far faster."
            )
        if out_of_range.any():
            ranges = ", ".join(map(self.space.describe, np.flatnonzero(beyond.any(axis=0)).tolist()))
            notes.append(
                f"{out_of_range.sum():,} of {len(values):,} samples lie beyond the run's range ({ranges}), so it "
                "cannot vouch for them. They are flagged as outside. Widen the run's range."
            )
        if (unlike := flagged & ~out_of_range).any():
            notes.append(
                f"{unlike.sum():,} of {len(values):,} samples are in range, but their leverage, initial state or a "
                "coefficient is unlike that of the run's own. They are flagged as outside. "
                "Solve them in a run of their own."
            )
        return out_of_range | flagged, notes


@dataclass(frozen=True)
class _LoadedRun:
    """Equal for the copies of one loaded result, such as a process pool unpickles for each task."""

    key: str
    result: Result = field(compare=False)


@lru_cache(_KEPT_PREDICTORS)
def _predictor_of(run: _LoadedRun) -> Predictor:
    with use_threads(1):
        return Predictor(copy(run.result))


def shared_predictor(result: Result) -> Predictor:
    return _predictor_of(_LoadedRun(result.loading_key, result))
