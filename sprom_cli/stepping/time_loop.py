"""The one time loop. The run, and every activity that serves it, steps through it."""

import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

from sprom_cli.arrays import Array
from sprom_cli.solvers.base import Solver, State
from sprom_cli.stepping.clocks import SOLVER, Clocks
from sprom_cli.stepping.progress import Observer, Progress
from sprom_cli.stepping.stopping import Stop


@dataclass(frozen=True)
class Activity:
    """One piece of a run's work, such as the reference or the audit: its progress, stopping, clock and memo."""

    stop: Stop = field(default_factory=Stop)
    observer: Observer = field(default_factory=Observer)
    clocks: Clocks = field(default_factory=Clocks)
    label: str = ""
    """What the user is shown. It is empty for the run's own time loop."""
    tag: str = ""
    """What its results are stored under in the `memo`. Checkpoints hold these, so they must never change."""
    clock: str = SOLVER
    memo: dict[str, Array] = field(default_factory=dict)
    """The results of all activities so far. A run keeps them in its checkpoint."""
    keep_if_due: Callable[[], None] = lambda: None

    def part(self, tag: str, clock: str | None = None, label: str | None = None) -> "Activity":
        """To reword what the user sees, give a `label` and leave the `tag` alone."""
        labels, tags = (", ".join(filter(None, pair)) for pair in ((self.label, label or tag), (self.tag, tag)))
        return replace(self, label=labels, tag=tags, clock=clock or self.clock)

    def clocked(self) -> AbstractContextManager[None]:
        return self.clocks.running(self.clock)


class TimeLoop:
    """Takes `solver` through `steps` equal steps to the time `end`, from `state` or from its start."""

    def __init__(self, solver: Solver[State], end: float, steps: int, activity: Activity, state: State | None = None):
        self.solver, self.steps, self.dt, self.activity = solver, steps, end / steps, activity
        with activity.clocked():
            self.state = solver.start() if state is None else state
        self.latest: Mapping[str, float] = {}
        """Values to show beside the progress."""

    def report(self) -> None:
        self.activity.observer.progress(Progress(self.state.step, self.steps, self.activity.label, self.latest))

    def advance_to(self, step: int, between_strides: Callable[[], None] = lambda: None) -> State:
        """Raises StepError, or StopRequested, which leaves `state` fit for a checkpoint."""
        while self.state.step < step:
            self.activity.stop.check()
            self.report()
            between_strides()
            began = time.monotonic()
            with self.activity.clocked():
                self.state = self.solver.advance(self.state, self.dt, min(self.solver.stride, step - self.state.step))
            self.activity.stop.expect(time.monotonic() - began)
        return self.state
