"""A run as something to hand to a worker, and what comes back."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from sprom_cli.config.loading import Origin
from sprom_cli.errors import InputError, SpromError
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.execution import execute
from sprom_cli.runner.options import Options
from sprom_cli.stepping.progress import Observer, Progress
from sprom_cli.store.result import Result

POLL_SECONDS = 1.0
LOCK_PATIENCE = 30.0
"""The seconds to wait for a folder. A worker whose client or scheduler has gone may hold it a little longer."""


@dataclass(frozen=True)
class Outcome:
    """`status` is complete, interrupted, failed or refused."""

    status: str
    message: str = ""


@dataclass(frozen=True)
class Job:
    """A resolved config and its folder, both as every worker sees them. `origin` is where the user wrote it."""

    config: dict[str, Any]
    folder: Path
    origin: Origin
    runner: Callable[[Plan, Path, Options], Result] = execute

    def run(self, options: Options) -> Outcome:
        if options.stop.requested:
            return Outcome("interrupted")
        try:
            result = self.runner(make_plan(self.config, origin=self.origin), self.folder, options)
        except SpromError as error:
            return Outcome("refused" if isinstance(error, InputError) else "failed", str(error))
        return Outcome(result.status, result.attributes["message"])


def harmless(tick: Callable[[], None]) -> None:
    """Polling for progress reads files that others are replacing, and must never fail a run."""
    with suppress(InputError, OSError):
        tick()


class _Ticker(Observer):
    """Passes notes on, and turns a run's progress into occasional ticks."""

    def __init__(self, observer: Observer, tick: Callable[[], None]):
        self.observer, self.tick, self.ticked = observer, tick, time.monotonic()

    def note(self, text: str) -> None:
        self.observer.note(text)

    def progress(self, progress: Progress) -> None:
        if time.monotonic() > self.ticked + POLL_SECONDS:
            self.tick()
            self.ticked = time.monotonic()


class Workers:
    """Runs jobs one after another in this process. cluster/workers.py runs them on Dask's workers."""

    def run(
        self, jobs: Sequence[Job], options: Options, finished: Callable[[Job, Outcome], None], tick: Callable[[], None]
    ) -> None:
        """Calls `finished` for each job as it ends, and `tick` now and then. Earlier jobs go first."""
        observer = _Ticker(options.observer, partial(harmless, tick))
        for job in jobs:
            finished(job, job.run(replace(options, force=False, import_time=0.0, observer=observer)))
