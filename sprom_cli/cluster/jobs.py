"""A run as something to hand to a worker, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sprom_cli.config.loading import Origin
from sprom_cli.errors import InputError, SpromError
from sprom_cli.experiment.execution import execute
from sprom_cli.experiment.options import Options
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import make_plan
from sprom_cli.store.result import Result


@dataclass(frozen=True)
class Outcome:
    """`status` is complete, interrupted, failed or refused."""

    status: str
    message: str = ""


@dataclass(frozen=True)
class Job:
    """A resolved config and its folder, both as every worker sees them; and where the user wrote it."""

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
