"""An unfinished run whose folder is held: started or resumed, and left with a result that says how it ended."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from sprom_cli.accuracy.judging import judge
from sprom_cli.accuracy.reference import Reference
from sprom_cli.errors import RunError
from sprom_cli.experiment.folder import disk_failure, occupied, result_writer
from sprom_cli.experiment.options import Options
from sprom_cli.experiment.recording import Checkpoints, Recorder
from sprom_cli.experiment.streaming import stream
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import cache_fits
from sprom_cli.stepping.clocks import REFERENCE, Clocks
from sprom_cli.stepping.stopping import StopRequested
from sprom_cli.stepping.time_loop import Phase, TimeLoop
from sprom_cli.store.checkpoint import has_state, read_journal, read_state, write_checkpoint
from sprom_cli.store.folder import CHECKPOINT
from sprom_cli.store.journal import Journal
from sprom_cli.store.references import cache_folder


class Run:
    def __init__(self, plan: Plan, folder: Path, options: Options, threads: int):
        self.plan, self.folder, self.threads, self._checkpoint = plan, folder, threads, folder / CHECKPOINT
        identity, self.journal = (
            read_journal(self._checkpoint) if self._checkpoint.exists() else (plan.identity, Journal())
        )
        if identity != plan.identity:
            raise occupied(folder)
        self.phase = Phase(options.stop, options.observer, Clocks(self.journal.clocks))
        self._writer = result_writer(plan, plan, folder, threads)
        self._cache: Path | None = options.cache or cache_folder(folder)
        if plan.has_reference and self._cache and not cache_fits(plan.needs, self._cache):
            self.note(f"{self._cache} has no room for the reference, so it is not cached. SPROM_CACHE moves the cache.")
            self._cache = None

    def note(self, text: str) -> None:
        if text not in self.journal.notes:
            self.journal.note(text)
            self.phase.observer.note(text)

    def start_again(self, knobs: dict[str, str | float]) -> None:
        """Forget the state and the records, but not the time that they took."""
        old = self.journal
        self.journal = Journal(clocks=old.clocks, notes=old.notes, grid_error=old.grid_error, knobs=knobs)
        write_checkpoint(self._checkpoint, self.plan.identity, self.journal, None)

    def integrate(self, explicit: Plan) -> None:
        """`explicit` is the plan with whatever a tolerance chose."""
        journal = self.journal
        if journal.streamed is None and self._checkpoint.exists() and has_state(self._checkpoint):
            explicit = replace(explicit, may_stream=False)  # that state holds every parameter
        if explicit.streams:
            journal.streamed = journal.streamed or []
        self._writer = result_writer(self.plan, explicit, self.folder, self.threads)
        checkpoints = Checkpoints(self._writer, journal, explicit.config.output.checkpoint_seconds)
        with self.phase.clocked():
            solver = explicit.solver()
        state = read_state(self._checkpoint, solver.state_type) if self._checkpoint.exists() else None
        if state is not None:
            self.phase.observer.note(f"Resuming {self.folder} from t = {explicit.time_at(state.step):.6g}.")
        if not journal.streamed:
            loop, state = TimeLoop(solver, explicit.config.time.end, explicit.steps, self.phase, state), None
            phase = self.phase.part("reference", REFERENCE)
            reference = Reference(explicit, self._cache, phase) if explicit.has_reference else None
            inspect = (lambda journal: None) if explicit.target is None else partial(judge, explicit)
            Recorder(explicit, loop, reference, checkpoints, inspect).run()
        if explicit.streams:
            stream(explicit, checkpoints, self.phase, self.threads, state)

    def finish(self, work: Callable[[], None]) -> None:
        """Do the `work`, and publish how that ended."""
        try:
            try:
                work()
            except StopRequested:
                self._writer.publish(self.journal, "interrupted", self.phase.stop.message)
                return
            except MemoryError:
                raise RunError(
                    "The memory ran out. Use fewer parameters or grid points, a lower solver.rank.max, or --blocks."
                ) from None
            self._writer.publish(self.journal, "complete")
        except (RunError, OSError) as error:
            failure = disk_failure(self.folder, error) if isinstance(error, OSError) else error
            with suppress(OSError):
                self._writer.publish(self.journal, "failed", str(failure))
            raise failure from None
