"""One run in its folder: started, resumed, or reported as it stands."""

import importlib.metadata
import platform
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from sprom_cli.config.yaml_reader import to_yaml
from sprom_cli.errors import InputError, RunError
from sprom_cli.experiment.checks import check_model, needs_of
from sprom_cli.experiment.measurements import Instruments
from sprom_cli.experiment.plan import Plan
from sprom_cli.experiment.reference import Reference
from sprom_cli.experiment.resources import cache_fits, require_room
from sprom_cli.experiment.solver_registry import label
from sprom_cli.experiment.stopping import Stop, StopRequested
from sprom_cli.experiment.time_loop import Observer, TimeLoop, clocked
from sprom_cli.experiment.tolerance import (
    RARELY_PAYS,
    Knobs,
    ShortfallError,
    explicit_plan,
    first_knobs,
    fly_pilot,
    judge,
    pilot_plan,
    tightened,
)
from sprom_cli.store.checkpoint import read_journal, read_state, write_checkpoint
from sprom_cli.store.folder import CHECKPOINT, RUNS, folder_name, remove_run, remove_working_files, sole_writer
from sprom_cli.store.journal import Journal
from sprom_cli.store.references import cache_folder
from sprom_cli.store.result import Result
from sprom_cli.store.result_writer import RESULT, ResultWriter
from sprom_cli.threads import use_threads


@dataclass(frozen=True)
class Options:
    """How to run; none of it changes the result, but for round-off with `threads`."""

    force: bool = False
    threads: int | None = None
    cache: Path | None = None
    patience: float = 0.0
    """How long to wait for another writer to leave the folder."""
    import_time: float = 0.0
    """Seconds that went into loading the kernels, to be booked as compile time."""
    stop: Stop = field(default_factory=Stop)
    observer: Observer = field(default_factory=Observer)


def default_folder(plan: Plan, root: Path = RUNS) -> Path:
    return root / folder_name(plan.config.name)


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


def result_writer(plan: Plan, explicit: Plan, folder: Path, threads: int) -> ResultWriter:
    """`explicit` is `plan` with whatever a tolerance chose."""
    attributes: dict[str, Any] = {
        "name": plan.config.name.replace("\0", "").encode(errors="replace").decode(),
        "identity": plan.identity,
        "solver": label(explicit.config.solver),
        "samples": plan.count,
        "measured_samples": len(explicit.measured),
        "end": plan.config.time.end,
        "steps": explicit.steps,
        "threads": threads,
        "python_version": platform.python_version(),
        **{f"{package}_version": _version(package) for package in ("sprom", "numpy", "scipy", "numba")},
    }
    return ResultWriter(folder, plan.config.as_yaml(), attributes, plan.parameters, explicit.model.axes)


def _different(folder: Path) -> InputError:
    return InputError(
        f"{folder}: holds a run of a different config. Use --force to replace it, or --out or name for another folder."
    )


def finished_result(plan: Plan, folder: Path) -> Result | None:
    """The folder's result if it is this plan's and complete. Anything but this plan's is refused."""
    if not (folder / RESULT).exists():
        return None
    result = Result(folder)
    if result.attributes["identity"] != plan.identity:
        raise _different(folder)
    return result if result.status == "complete" else None


def disk_failure(folder: Path, error: OSError) -> RunError:
    return RunError(
        f"{folder}: cannot be written ({error.strerror or error}). Free some space; "
        "the same command then resumes from the last checkpoint."
    )


class Run:
    """An unfinished run whose folder is held."""

    def __init__(self, plan: Plan, folder: Path, options: Options, threads: int):
        self.plan, self.folder, self.options, self.threads = plan, folder, options, threads
        identity, self.journal = (
            read_journal(folder / CHECKPOINT) if (folder / CHECKPOINT).exists() else (plan.identity, Journal())
        )
        if identity != plan.identity:
            raise _different(folder)
        self.writer = result_writer(plan, plan, folder, threads)
        self.cache: Path | None = options.cache or cache_folder(folder)
        if plan.has_reference and self.cache and not cache_fits(needs_of(plan), self.cache):
            self.note(f"{self.cache} has no room for the reference, so it is not cached. SPROM_CACHE moves the cache.")
            self.cache = None

    def note(self, text: str) -> None:
        if text not in self.journal.notes:
            self.journal.note(text)
            self.options.observer.note(text)

    def _integrate(self, plan: Plan) -> None:
        solver, stop = plan.solver(), self.options.stop
        reference = Reference(plan, self.cache, stop) if plan.has_reference else None
        state = read_state(self.folder / CHECKPOINT, solver.state_type) if (self.folder / CHECKPOINT).exists() else None
        if state is not None:
            self.options.observer.note(f"Resuming {self.folder} from t = {plan.time_at(state.step):.6g}.")
        inspect = (lambda journal: None) if plan.target is None else partial(judge, plan)
        TimeLoop(
            plan, solver, Instruments(plan, reference), self.writer, self.journal, stop, self.options.observer, inspect
        ).run(state)

    def _begin_attempt(self, knobs: Knobs) -> None:
        """Settle on knobs that pass their pilot, and forget what earlier attempts recorded."""
        with clocked(self.journal, "wall_time"):
            while pilot := pilot_plan(explicit_plan(self.plan, knobs)):
                try:
                    fly_pilot(pilot, self.options.stop)
                    break
                except (ShortfallError, RunError) as failure:
                    knobs = self._tightened(knobs, failure)
        self.journal = Journal(clocks=self.journal.clocks, notes=self.journal.notes, knobs=asdict(knobs))
        write_checkpoint(self.folder / CHECKPOINT, self.plan.identity, self.journal, None)

    def _tightened(self, knobs: Knobs, failure: Exception) -> Knobs:
        following = tightened(self.plan, knobs, failure)
        self.options.observer.note(f"Attempt {knobs.attempt} falls short of the tolerance; refining.")
        return following

    def _meet_tolerance(self, tolerance: float) -> None:
        if not self.journal.knobs:
            self.options.observer.note("Choosing the step, from a few parameters.")
            with clocked(self.journal, "wall_time"):
                knobs = first_knobs(self.plan, tolerance, self.options.stop)
            self._begin_attempt(knobs)
        while True:
            knobs = Knobs(**self.journal.knobs)
            explicit = explicit_plan(self.plan, knobs)
            require_room(needs_of(explicit), explicit.config, explicit.origin)
            self.journal.choices = to_yaml(
                {key: explicit.config.as_data()[key] for key in ("time", "solver", "reference")}
            )
            self.writer = result_writer(self.plan, explicit, self.folder, self.threads)
            if knobs.note:
                self.note(knobs.note)
            try:
                self._integrate(explicit)
                break
            except (ShortfallError, RunError) as failure:
                self._begin_attempt(self._tightened(knobs, failure))
        if explicit.config.solver.kind != "fom" and self.plan.count < RARELY_PAYS:
            self.note(
                f"With only {self.plan.count} parameters, reduction cannot be expected to pay: the FOM "
                "(solver.kind: fom) is likely faster."
            )

    def integrate(self) -> None:
        if (tolerance := self.plan.config.solver.tolerance) is None:
            self._integrate(self.plan)
        else:
            self._meet_tolerance(tolerance)

    def finish(self) -> None:
        """Integrate, and leave a result that says how that ended."""
        try:
            try:
                self.integrate()
            except StopRequested:
                self.writer.publish(
                    self.journal, "interrupted", f"{self.options.stop.reason}. The same command resumes."
                )
                return
            except MemoryError:
                raise RunError(
                    "The memory ran out. Use fewer parameters or grid points, a lower solver.rank.max, or --blocks."
                ) from None
            self.writer.publish(self.journal, "complete")
        except (RunError, OSError) as error:
            failure = disk_failure(self.folder, error) if isinstance(error, OSError) else error
            with suppress(OSError):
                self.writer.publish(self.journal, "failed", str(failure))
            raise failure from None
        remove_working_files(self.folder)


def prepare(plan: Plan, folder: Path | None) -> tuple[list[str], float]:
    """Refuse a plan that cannot run, and compile its model. Returns warnings and the seconds taken."""
    require_room(needs_of(plan), plan.config, plan.origin, folder)
    began = time.perf_counter()
    try:
        return [*plan.origin.notes, *check_model(plan)], time.perf_counter() - began
    except OSError as error:
        raise RunError(
            f"The compiled kernels cannot be stored ({error}). Free some space, or set SPROM_KERNELS to another folder."
        ) from None


def execute(plan: Plan, folder: Path, options: Options) -> Result:
    """Bring `folder` to this plan's result. An interrupted run returns too; a failed one raises."""
    if not options.force and (result := finished_result(plan, folder)) and not (folder / CHECKPOINT).exists():
        options.observer.note(f"{folder} is already complete; --force runs it again.")
        return result
    with use_threads(options.threads) as threads:
        notes, compile_time = prepare(plan, None if (folder / CHECKPOINT).exists() else folder)
        with sole_writer(folder, options.patience):
            if options.force:
                remove_run(folder)
            if finished_result(plan, folder):
                remove_working_files(folder)
            else:
                run = Run(plan, folder, options, threads)
                run.journal.clocks["compile_time"] += compile_time + options.import_time
                for text in notes:
                    run.note(text)
                run.finish()
            return Result(folder)
