"""Follows a run's time loop from record to record: measures, publishes and checkpoints."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sprom_cli.families.context import Checkpoints
from sprom_cli.planning.plan import Plan
from sprom_cli.runner.observing import Observing
from sprom_cli.solvers.base import State
from sprom_cli.stepping.clocks import MEASURING
from sprom_cli.stepping.time_loop import TimeLoop
from sprom_cli.store.journal import Journal
from sprom_cli.store.parts import basis_part
from sprom_cli.store.snapshots import Block
from sprom_cli.verification.drift import epsilon_ranks, measure_drift, require_bounded_error
from sprom_cli.verification.error_measurement import measure_error
from sprom_cli.verification.reference import Reference
from sprom_cli.verification.resolution import watch_resolution

_WRITING_SHARE = 0.05


class Throttle:
    """Spaces the updates of a result file, so that they take a small share of the time."""

    _next = 0.0

    def __call__(self, update: Callable[[], None]) -> None:
        if (began := time.monotonic()) >= self._next:
            update()
            self._next = began + (time.monotonic() - began) / _WRITING_SHARE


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
        self.writer, self.journal, reduced_observables = (
            self.checkpoints.writer,
            self.checkpoints.journal,
            self.plan.reduced_observables,
        )
        self._observing = reduced_observables and Observing(
            self.plan, self.loop.solver, reduced_observables, self.writer.parts, self.journal
        )

    def run(self) -> None:
        """Steps to the last record. Raises StopRequested, after a checkpoint, or RunError."""
        loop, plan = self.loop, self.plan
        with self.checkpoints.guarding(plan, loop):
            for step in plan.record_steps[self.journal.records :]:
                loop.latest = self.journal.latest
                state = loop.advance_to(step, lambda: self.checkpoints.save_if_due(loop))
                loop.activity.stop.check()
                with loop.activity.clocks.running(MEASURING):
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
