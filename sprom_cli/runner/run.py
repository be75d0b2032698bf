"""A run in progress in its folder. It starts or resumes, and leaves a result that says how it ended."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sprom_cli.errors import RunError, SpromError
from sprom_cli.families.context import Checkpoints, RunContext
from sprom_cli.families.full import OBSERVED_IN_BATCH
from sprom_cli.families.registry import family_of, needs_of, solver_for
from sprom_cli.models.field_sizes import OF_WHOLE
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import cache_fits
from sprom_cli.runner.folder import disk_failure, occupied, result_writer
from sprom_cli.runner.options import Options
from sprom_cli.runner.recording import Recorder
from sprom_cli.runtime.compiling_ahead import compiling_ahead
from sprom_cli.solvers.base import State
from sprom_cli.stepping.clocks import REFERENCE, Clocks
from sprom_cli.stepping.stopping import StopRequested, keeping_if_stopped
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.store.checkpoint import CHECKPOINT, has_state, read_journal, read_state
from sprom_cli.store.journal import Journal
from sprom_cli.store.references import cache_folder
from sprom_cli.tuning.pace import PaceWatch
from sprom_cli.verification.auditing import audit_flagged
from sprom_cli.verification.causes import check_collapses
from sprom_cli.verification.grid_check import check_grid
from sprom_cli.verification.outcome_check import check_outcomes
from sprom_cli.verification.reference import Reference
from sprom_cli.verification.sample_steps import with_sample_steps

CALIBRATION = "calibration"
_MEMO_VERSION = 1


class Run:
    def __init__(self, plan: Plan, folder: Path, options: Options, threads: int):
        self.plan, self.folder, self.threads, self._checkpoint = plan, folder, threads, folder / CHECKPOINT
        self.options, self._kept = options, time.monotonic()
        identity, self.journal = (
            read_journal(self._checkpoint) if self._checkpoint.exists() else (plan.identity, Journal())
        )
        if not plan.recognises(identity, self.journal.model_signature):
            raise occupied(folder)
        self.journal.model_signature = plan.builder.signature
        if self.journal.memo_version < _MEMO_VERSION:
            self.journal.memo = {key: found for key, found in self.journal.memo.items() if key == OBSERVED_IN_BATCH}
            self.journal.memo_version = _MEMO_VERSION
        self.activity = Activity(
            options.stop,
            options.observer,
            Clocks(self.journal.clocks),
            memo=self.journal.memo,
            keep_if_due=self._keep_if_due,
        )
        self._writer = result_writer(plan, plan, folder, threads)
        self._cache: Path | None = options.cache or cache_folder(folder)
        if plan.has_reference and self._cache and not cache_fits(needs_of(plan), self._cache):
            self.note(f"{self._cache} has no room for the reference, so it is not cached. SPROM_CACHE moves the cache.")
            self._cache = None

    def note(self, text: str) -> None:
        if text not in self.journal.notes:
            self.journal.note(text)
            self.activity.observer.note(text)

    def keep(self) -> None:
        """Writes a checkpoint without a solver state, for the activities before and after the time loop."""
        self._writer.checkpoint(self.journal, None)
        self._kept = time.monotonic()

    def _keep_if_due(self) -> None:
        if time.monotonic() - self._kept >= self.plan.config.output.checkpoint_seconds:
            self.keep()

    def start_again(self, settings: dict[str, object]) -> None:
        """Forget the state and the records, but not the time that they took, nor what the calibration found."""
        old = self.journal
        for key in [key for key, found in old.memo.items() if not key.startswith(CALIBRATION) or found.ndim > 1]:
            del old.memo[key]
        self.journal = Journal(
            clocks=old.clocks,
            notes=old.notes,
            memo=old.memo,
            memo_version=old.memo_version,
            model_signature=old.model_signature,
            settings=settings,
        )
        self._writer.parts.forget_waiting()
        self.keep()
        self._writer.parts.clear()

    def integrate(
        self, explicit: Plan, inspect: Callable[[Journal], None] = lambda _: None, forecast: float = 0.0
    ) -> None:
        """`explicit` is the plan with whatever a tolerance chose. `inspect` sees each record, and may raise.

        `forecast` is the counted work that the user expects.
        """
        journal, family, resumes = self.journal, family_of(explicit), self._checkpoint.exists()
        if journal.streamed is None and resumes and has_state(self._checkpoint):
            explicit = replace(explicit, may_stream=False)  # that state holds every sample
        if explicit.streams:
            journal.streamed = journal.streamed or []
        self._writer = result_writer(self.plan, explicit, self.folder, self.threads)
        with keeping_if_stopped(self.keep):
            explicit = with_sample_steps(explicit, self.activity.part("each sample's steps"))
            for text in check_collapses(explicit, self.activity.part("collapses on finer grids", REFERENCE)):
                self.note(text)
        checkpoints = Checkpoints(self._writer, journal, explicit.config.output.checkpoint_seconds)
        remote = self.options.cluster and partial(self.options.cluster, self.plan, journal.settings)
        watch_pace = PaceWatch(forecast, self.threads, self.activity)
        context = RunContext(explicit, checkpoints, self.activity, self.threads, self.keep, remote, watch_pace)
        state = read_state(self._checkpoint, family.state_type) if resumes else None
        if state is not None:
            self.activity.observer.note(f"Resuming {self.folder} from t = {explicit.time_at(state.step):.6g}.")
        if not journal.streamed and (state is not None or journal.records < len(explicit.record_steps)):
            with compiling_ahead(family.slow_kernels(explicit)):
                family.end_time_loop(context, self._time_loop(explicit, checkpoints, state, inspect))
            state = None
        family.solve_remaining(context, state)
        with keeping_if_stopped(self.keep):
            if explicit.target is not None or family.always_audited:
                audit_flagged(explicit, self._writer, journal, self.activity)
            if explicit.target is not None:
                self._note_faint_fields()
            activity = self.activity.part("grid check", REFERENCE)
            for text in check_grid(explicit, needs_of(explicit), self._writer, journal, activity):
                self.note(text)
            journal.outcome_check = check_outcomes(explicit, self.activity.part("outcome check", REFERENCE))
        journal.snapshot_times = [explicit.record_times[record] for record in explicit.snapshot_records]

    def _note_faint_fields(self) -> None:
        largest = [np.fmax.reduce(series["reference_norm"]) for series in self.journal.field_series]
        for name, norm in zip(self.plan.builder.field_names, largest, strict=False):
            if 0 < norm < OF_WHOLE * max(largest):
                self.note(
                    f"The field {name} stays below {OF_WHOLE:g} of the whole state, where it may be round-off, so its "
                    "error counts against that size. If it matters, give it smaller units."
                )

    def _time_loop(
        self, explicit: Plan, checkpoints: Checkpoints, state: State | None, inspect: Callable[[Journal], None]
    ) -> State:
        if state is None:  # a kill may have left parts of the previous attempt
            self._writer.parts.clear()
        with self.activity.clocked():
            solver = solver_for(explicit)
        loop = TimeLoop(solver, explicit.config.time.end, explicit.steps, self.activity, state)
        activity = self.activity.part("reference", REFERENCE)
        reference = Reference(explicit, self._cache, activity) if explicit.has_reference else None
        Recorder(explicit, loop, reference, checkpoints, inspect).run()
        return loop.state

    def finish(self, work: Callable[[], None]) -> None:
        """Do the `work`, and publish how that ended."""
        try:
            try:
                work()
                self._writer.publish(self.journal, "complete")
            except StopRequested:
                self._writer.publish(self.journal, "interrupted", self.activity.stop.message)
            except MemoryError:
                raise RunError(
                    "The memory ran out. Use fewer samples or grid points, a lower solver.rank.max, or --blocks."
                ) from None
        except (SpromError, OSError) as error:
            failure = disk_failure(self.folder, error) if isinstance(error, OSError) else error
            with suppress(OSError):
                self._writer.publish(self.journal, "failed", str(failure))
            raise failure from None
