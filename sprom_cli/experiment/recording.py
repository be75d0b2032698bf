"""Follows a run's time loop from record to record: measures, publishes and checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from sprom_cli.accuracy.gauge import measure_error
from sprom_cli.accuracy.reference import Reference
from sprom_cli.accuracy.resolution import watch_resolution
from sprom_cli.errors import FailedStepError, StepError
from sprom_cli.experiment.measurements import epsilon_ranks, measure_drift, require_bounded_error
from sprom_cli.experiment.observing import Observing
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.base import State
from sprom_cli.stepping.clocks import MEASURING
from sprom_cli.stepping.stopping import StopRequested
from sprom_cli.stepping.time_loop import TimeLoop
from sprom_cli.store.journal import Journal
from sprom_cli.store.parts import basis_part
from sprom_cli.store.result_writer import ResultWriter
from sprom_cli.store.snapshots import Block

_WRITING_SHARE = 0.05


class Throttle:
    """Spaces the updates of a result file, so that they take a small share of the time."""

    _next = 0.0

    def __call__(self, update: Callable[[], None]) -> None:
        if (began := time.monotonic()) >= self._next:
            update()
            self._next = began + (time.monotonic() - began) / _WRITING_SHARE


def told(plan: Plan, error: StepError, step: int) -> FailedStepError:
    """`step` is the last one that is known to have been reached."""
    who = "" if error.sample is None else f" for {plan.describe_sample(error.sample)}"
    when = plan.time_at(step if error.step is None else error.step)
    failure = FailedStepError(f"At t = {when:.6g}, {error.reason}{who}. {error.remedy}")
    failure.sample = error.sample
    return failure


@dataclass
class Checkpoints:
    """Saves a journal with a loop's state: every so many `seconds`, and when asked."""

    writer: ResultWriter
    journal: Journal
    seconds: float
    _saved: float = field(default_factory=time.monotonic)

    def save_if_due(self, loop: TimeLoop) -> None:
        if time.monotonic() - self._saved >= self.seconds:
            self.save(loop)

    def save(self, loop: TimeLoop) -> None:
        began = time.monotonic()
        self.writer.checkpoint(self.journal, loop.state)
        self.writer.publish(self.journal, "running")
        self._saved = time.monotonic()
        loop.phase.stop.saving = self._saved - began

    @contextmanager
    def guarding(self, plan: Plan, loop: TimeLoop) -> Iterator[None]:
        """Saves before a stop, and tells a failed step's time and parameter in a RunError."""
        try:
            yield
        except StopRequested:
            self.save(loop)
            raise
        except StepError as error:
            raise told(plan, error, loop.state.step) from None


@dataclass
class Recorder:
    """`inspect` sees the journal after each record, and may end the run by raising."""

    plan: Plan
    loop: TimeLoop
    reference: Reference | None
    checkpoints: Checkpoints
    inspect: Callable[[Journal], None]
    _throttle: Throttle = field(default_factory=Throttle)

    def __post_init__(self) -> None:
        self.writer, self.journal, metering = self.checkpoints.writer, self.checkpoints.journal, self.plan.metering
        self._observing = metering and Observing(self.plan, metering, self.writer.parts, self.journal)

    def run(self) -> None:
        """To the last record. Raises StopRequested, after a checkpoint, or RunError."""
        loop, plan = self.loop, self.plan
        with self.checkpoints.guarding(plan, loop):
            for step in plan.record_steps[self.journal.records :]:
                loop.latest = self.journal.latest
                state = loop.advance_to(step, lambda: self.checkpoints.save_if_due(loop))
                loop.phase.stop.check()
                with loop.phase.clocks.running(MEASURING):
                    self._record(state)
                    self.inspect(self.journal)
                    require_bounded_error(self.journal)
                    self._throttle(lambda: self.writer.publish(self.journal, "running"))
        loop.latest = self.journal.latest
        loop.report()

    def _record(self, state: State) -> None:
        plan, journal, now = self.plan, self.journal, self.plan.time_at(state.step)
        coefficients, basis = state.factors()
        # The reference may be stopped, so nothing is changed before it is known.
        (error, *by_field), exact = (
            ([{}], None) if self.reference is None else measure_error(self.reference, state, journal)
        )
        drift = measure_drift(plan, state, journal)
        if journal.records in plan.snapshot_records and not plan.streams:
            self.writer.add_snapshot(
                len(journal.snapshot_times), now, Block(np.arange(plan.count), coefficients, basis)
            )
            journal.snapshot_times.append(now)
        elif journal.records in plan.snapshot_records and basis is not None:
            self.writer.parts.save(basis_part(plan.snapshot_records.index(journal.records)), {"basis": basis})
        if self._observing:
            self._observing.record(state, exact)
        if exact is not None and plan.target is not None:
            watch_resolution(plan, journal, exact)
        self.loop.solver.recorded(state)
        if plan.config.output.epsilon_rank:
            journal.epsilon_ranks.append(epsilon_ranks(coefficients))
        if warning := self.loop.solver.warning(state):
            journal.note(warning)
        journal.append({"time": now, **error, **drift, **self.loop.solver.diagnostics(state)}, by_field)
