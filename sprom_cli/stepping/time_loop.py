"""The one time loop. The run, and every phase that serves it, steps through it."""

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
class Phase:
    """What some steps are for: who may stop them, who hears of them, where they are kept, and their clock."""

    stop: Stop = field(default_factory=Stop)
    observer: Observer = field(default_factory=Observer)
    clocks: Clocks = field(default_factory=Clocks)
    name: str = ""
    clock: str = SOLVER
    memo: dict[str, Array] = field(default_factory=dict)
    """What it has found so far, by the names of its parts. A run keeps this in its checkpoint."""
    keep_if_due: Callable[[], None] = lambda: None

    def part(self, name: str, clock: str | None = None) -> "Phase":
        return replace(self, name=f"{self.name}, {name}" if self.name else name, clock=clock or self.clock)

    def clocked(self) -> AbstractContextManager[None]:
        return self.clocks.running(self.clock)


class TimeLoop:
    """Takes `solver` through `steps` equal steps to the time `end`, from `state` or from its start."""

    def __init__(self, solver: Solver[State], end: float, steps: int, phase: Phase, state: State | None = None):
        self.solver, self.steps, self.dt, self.phase = solver, steps, end / steps, phase
        with phase.clocked():
            self.state = solver.start() if state is None else state
        self.latest: Mapping[str, float] = {}
        """Values to show beside the progress."""

    def report(self) -> None:
        self.phase.observer.progress(Progress(self.state.step, self.steps, self.phase.name, self.latest))

    def advance_to(self, step: int, between_strides: Callable[[], None] = lambda: None) -> State:
        """Raises StepError; or StopRequested, which leaves `state` whole."""
        while self.state.step < step:
            self.phase.stop.check()
            self.report()
            between_strides()
            began = time.monotonic()
            with self.phase.clocked():
                self.state = self.solver.advance(self.state, self.dt, min(self.solver.stride, step - self.state.step))
            self.phase.stop.expect(time.monotonic() - began)
        return self.state
