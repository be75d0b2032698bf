"""What a run lends to its solver's family, so that the family can finish the run in its own way."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from sprom_cli.errors import StepError
from sprom_cli.planning.plan import Plan
from sprom_cli.stepping.stopping import StopRequested
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.store.journal import Journal
from sprom_cli.store.result_writer import ResultWriter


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
        loop.activity.stop.saving = self._saved - began

    @contextmanager
    def guarding(self, plan: Plan, loop: TimeLoop) -> Iterator[None]:
        """Saves a checkpoint before a stop, and reports a failed step with its time and its sample."""
        try:
            yield
        except StopRequested:
            self.save(loop)
            raise
        except StepError as error:
            raise plan.failure(error, loop.state.step) from None


RemoteBatches = Callable[[Sequence[tuple[int, int]]], None]
"""Has a cluster's workers solve the batches with those first and last rows. Raises StopRequested or RunError."""


@dataclass(frozen=True)
class RunContext:
    """`plan` has every setting spelled out. `keep` writes a checkpoint that holds no solver state.

    `watch_pace` is to be called now and then, with the share of all samples' steps that is done.
    """

    plan: Plan
    checkpoints: Checkpoints
    activity: Activity
    threads: int
    keep: Callable[[], None]
    remote: RemoteBatches | None
    watch_pace: Callable[[float], None]
