"""An unfinished run whose folder is held: started or resumed, and left with a result that says how it ended."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sprom_cli.accuracy.judging import judge
from sprom_cli.accuracy.reference import Reference
from sprom_cli.errors import RunError, SpromError
from sprom_cli.experiment.finishing import audit_suspects, ride_all, store_track
from sprom_cli.experiment.folder import disk_failure, occupied, result_writer
from sprom_cli.experiment.grid_check import check_grid
from sprom_cli.experiment.options import Options
from sprom_cli.experiment.recording import Checkpoints, Recorder
from sprom_cli.experiment.streaming import OBSERVED_IN_BLOCK, stream_full_model
from sprom_cli.planning.assembly import state_type
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import cache_fits
from sprom_cli.solvers.base import State
from sprom_cli.solvers.field_sizes import OF_WHOLE
from sprom_cli.stepping.clocks import MEASURING, REFERENCE, Clocks
from sprom_cli.stepping.stopping import StopRequested
from sprom_cli.stepping.time_loop import Phase, TimeLoop
from sprom_cli.store.checkpoint import CHECKPOINT, has_state, read_journal, read_state
from sprom_cli.store.journal import Journal
from sprom_cli.store.references import cache_folder

CALIBRATION = "calibration"
_MEMO_VERSION = 1


class Run:
    def __init__(self, plan: Plan, folder: Path, options: Options, threads: int):
        self.plan, self.folder, self.threads, self._checkpoint = plan, folder, threads, folder / CHECKPOINT
        self.options, self._kept = options, time.monotonic()
        identity, self.journal = (
            read_journal(self._checkpoint) if self._checkpoint.exists() else (plan.identity, Journal())
        )
        if not plan.recognises(identity, self.journal.model_probes):
            raise occupied(folder)
        self.journal.model_probes = plan.recipe.probes
        if self.journal.memo_version < _MEMO_VERSION:
            self.journal.memo = {key: found for key, found in self.journal.memo.items() if key == OBSERVED_IN_BLOCK}
            self.journal.memo_version = _MEMO_VERSION
        self.phase = Phase(
            options.stop,
            options.observer,
            Clocks(self.journal.clocks),
            memo=self.journal.memo,
            keep_if_due=self._keep_if_due,
        )
        self._writer = result_writer(plan, plan, folder, threads)
        self._cache: Path | None = options.cache or cache_folder(folder)
        if plan.has_reference and self._cache and not cache_fits(plan.needs, self._cache):
            self.note(f"{self._cache} has no room for the reference, so it is not cached. SPROM_CACHE moves the cache.")
            self._cache = None

    def note(self, text: str) -> None:
        if text not in self.journal.notes:
            self.journal.note(text)
            self.phase.observer.note(text)

    def _keep(self) -> None:
        """A checkpoint without a state, for the phases before and after the time loop."""
        self._writer.checkpoint(self.journal, None)
        self._kept = time.monotonic()

    def _keep_if_due(self) -> None:
        if time.monotonic() - self._kept >= self.plan.config.output.checkpoint_seconds:
            self._keep()

    @contextmanager
    def side_work(self) -> Iterator[None]:
        """Keeps what it has found if it is stopped."""
        try:
            yield
        except StopRequested:
            self._keep()
            raise

    def start_again(self, knobs: dict[str, object]) -> None:
        """Forget the state and the records, but not the time that they took, nor what the calibration found."""
        old = self.journal
        for key in [key for key, found in old.memo.items() if not key.startswith(CALIBRATION) or found.ndim > 1]:
            del old.memo[key]
        self.journal = Journal(
            clocks=old.clocks,
            notes=old.notes,
            memo=old.memo,
            memo_version=old.memo_version,
            model_probes=old.model_probes,
            knobs=knobs,
        )
        self._writer.parts.forget_waiting()
        self._keep()
        self._writer.parts.clear()

    def integrate(self, explicit: Plan, budget: float = math.inf, final_budget: float = math.inf) -> None:
        """`explicit` is the plan with whatever a tolerance chose. The budgets are those of `judge`."""
        journal = self.journal
        if journal.streamed is None and self._checkpoint.exists() and has_state(self._checkpoint):
            explicit = replace(explicit, may_stream=False)  # that state holds every parameter
        if explicit.streams:
            journal.streamed = journal.streamed or []
        self._writer = result_writer(self.plan, explicit, self.folder, self.threads)
        checkpoints = Checkpoints(self._writer, journal, explicit.config.output.checkpoint_seconds)
        judged = partial(judge, explicit, budget=budget, final_budget=final_budget)
        inspect = (lambda journal: None) if explicit.target is None else judged
        guided, state = explicit.config.solver.guided, None
        if self._checkpoint.exists():
            state = read_state(self._checkpoint, state_type(explicit.config.solver))
        if state is not None:
            self.phase.observer.note(f"Resuming {self.folder} from t = {explicit.time_at(state.step):.6g}.")
        if not journal.streamed and (state is not None or journal.records < len(explicit.record_steps)):
            last, state = self._time_loop(explicit, checkpoints, state, inspect), None
            if guided:
                with self.phase.clocks.running(MEASURING):
                    store_track(explicit, self._writer, journal, last)
                    self._keep()  # from now on, riders' files belong to this track
            del last
        if explicit.streams and not guided:
            stream_full_model(explicit, checkpoints, self.phase, self.threads, state)
        with self.side_work():
            if guided:
                ride_all(self.plan, explicit, self._writer, journal, self.options, self.phase)
            audit_suspects(explicit, self._writer, journal, self.phase)
            if explicit.target is not None:
                self._note_faint_fields()
                phase = self.phase.part("grid check", REFERENCE)
                for text in check_grid(explicit, explicit.target, self._writer, journal, phase):
                    self.note(text)
        journal.snapshot_times = [
            explicit.time_at(explicit.record_steps[record]) for record in explicit.snapshot_records
        ]

    def _note_faint_fields(self) -> None:
        largest = [np.fmax.reduce(series["reference_norm"]) for series in self.journal.field_series]
        for name, norm in zip(self.plan.config.model.fields or (), largest, strict=False):
            if 0 < norm < OF_WHOLE * max(largest):
                self.note(
                    f"The field {name} stays below {OF_WHOLE:g} of the whole state, where it may be round-off, so its "
                    "error counts against that size. If it matters, give it smaller units."
                )

    def _time_loop(
        self, explicit: Plan, checkpoints: Checkpoints, state: State | None, inspect: Callable[[Journal], None]
    ) -> State:
        if state is None:  # a kill may have left some of the attempt before
            self._writer.parts.clear()
        with self.phase.clocked():
            solver = explicit.solver()
        loop = TimeLoop(solver, explicit.config.time.end, explicit.steps, self.phase, state)
        phase = self.phase.part("reference", REFERENCE)
        reference = Reference(explicit, self._cache, phase) if explicit.has_reference else None
        Recorder(explicit, loop, reference, checkpoints, inspect).run()
        return loop.state

    def finish(self, work: Callable[[], None]) -> None:
        """Do the `work`, and publish how that ended."""
        try:
            try:
                work()
                self._writer.publish(self.journal, "complete")
            except StopRequested:
                self._writer.publish(self.journal, "interrupted", self.phase.stop.message)
            except MemoryError:
                raise RunError(
                    "The memory ran out. Use fewer parameters or grid points, a lower solver.rank.max, or --blocks."
                ) from None
        except (SpromError, OSError) as error:
            failure = disk_failure(self.folder, error) if isinstance(error, OSError) else error
            with suppress(OSError):
                self._writer.publish(self.journal, "failed", str(failure))
            raise failure from None
