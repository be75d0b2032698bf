"""The one time loop: it steps, records, checkpoints, and says why it stopped."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sprom_cli.errors import RunError, StepError
from sprom_cli.experiment.measurements import Instruments
from sprom_cli.experiment.plan import Plan
from sprom_cli.experiment.stopping import Stop, StopRequested
from sprom_cli.solvers.base import Solver
from sprom_cli.store.checkpoint import write_checkpoint
from sprom_cli.store.folder import CHECKPOINT
from sprom_cli.store.journal import Journal
from sprom_cli.store.result_writer import ResultWriter
from sprom_cli.store.snapshots import Block

WRITING_SHARE = 0.05
"""Updates of the result file are spaced so that they take at most this share of the time."""


class Observer:
    """Told how a run proceeds. This one says nothing."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    def progress(self, step: int, steps: int, journal: Journal) -> None:
        """`step` of `steps` are done."""


@contextmanager
def clocked(journal: Journal, clock: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    try:
        yield
    finally:
        journal.clocks[clock] += time.perf_counter() - wall
        if clock == "wall_time":
            journal.clocks["cpu_time"] += time.process_time() - cpu


@dataclass
class TimeLoop:
    """`inspect` sees the journal after each record, and may end the loop by raising."""

    plan: Plan
    solver: Solver[Any]
    instruments: Instruments
    writer: ResultWriter
    journal: Journal
    stop: Stop
    observer: Observer
    inspect: Callable[[Journal], None] = lambda journal: None
    _checkpointed: float = field(default_factory=time.monotonic)
    _next_update: float = 0.0
    _saving: float = 0.0

    def run(self, state: Any | None) -> None:
        """From `state`, or from the start, to the last record. Raises StopRequested or RunError."""
        if state is None:
            with clocked(self.journal, "wall_time"):
                state = self.solver.start()
        try:
            while self.journal.records < len(self.plan.record_steps):
                self.stop.check()
                began = time.monotonic()
                state = self._proceed(state)
                if state.step not in self.plan.record_steps[self.journal.records : self.journal.records + 1]:
                    self.observer.progress(state.step, self.plan.steps, self.journal)
                self.stop.margin = 2 * (min(time.monotonic() - began, 0.9 * self.stop.margin + 0.01) + self._saving)
                if time.monotonic() - self._checkpointed >= self.plan.config.output.checkpoint_seconds:
                    self._checkpoint(state)
        except StopRequested:
            self._checkpoint(state)
            raise
        except StepError as error:
            who = "" if error.sample is None else f" for {self.plan.describe_sample(error.sample)}"
            when = self.plan.time_at(state.step if error.step is None else error.step)
            raise RunError(f"At t = {when:.6g}, {error.reason}{who}. {error.remedy}") from None

    def _proceed(self, state: Any) -> Any:
        """Take a stride towards the next record, or make the record if it is due."""
        if (remaining := self.plan.record_steps[self.journal.records] - state.step) > 0:
            with clocked(self.journal, "wall_time"):
                return self.solver.advance(state, min(self.solver.stride, remaining))
        journal, now = self.journal, self.plan.time_at(state.step)
        with clocked(journal, "measure_time"):
            coefficients, basis = self.solver.factors(state)
            if journal.records in self.plan.snapshot_records:
                block = Block(np.arange(self.plan.count), coefficients, basis)
                self.writer.add_snapshot(len(journal.snapshot_times), now, block)
            row = self.instruments.row(coefficients, basis, journal)
            if journal.records in self.plan.snapshot_records:
                journal.snapshot_times.append(now)
            journal.append({"time": now, **row, **self.solver.diagnostics(state)})
        self.inspect(journal)
        if (began := time.monotonic()) >= self._next_update:
            with clocked(journal, "measure_time"):
                self.writer.publish(journal, "running")
            self._next_update = began + (time.monotonic() - began) / WRITING_SHARE
        return state

    def _checkpoint(self, state: Any) -> None:
        began = time.monotonic()
        write_checkpoint(self.writer.folder / CHECKPOINT, self.writer.attributes["identity"], self.journal, state)
        self.writer.publish(self.journal, "running")
        self._checkpointed = time.monotonic()
        self._saving = self._checkpointed - began
