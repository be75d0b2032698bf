"""Batches of riders on the workers of a cluster. They share the one track in the run's folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sprom_cli.errors import RunError, SpromError
from sprom_cli.families.riding import Riding
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.jobs import Job, Outcome, Workers
from sprom_cli.runner.options import Options
from sprom_cli.runtime.threads import blocks as pieces
from sprom_cli.runtime.threads import use_threads
from sprom_cli.stepping.progress import Progress
from sprom_cli.stepping.stopping import StopRequested
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.parts import TRACK, Parts, flagged_part
from sprom_cli.store.sharing import appears
from sprom_cli.tags import from_tags
from sprom_cli.tuning.settings import Settings, explicit_plan

_MOST_JOBS = 256
"""The batches are joined into at most so many jobs, since each job builds the table and the model again."""


@dataclass(frozen=True)
class RidingJob(Job):
    """The config is the run's own. With its tolerance's `settings`, a worker rebuilds exactly the client's plan."""

    batches: Sequence[tuple[int, int]] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    def run(self, options: Options) -> Outcome:
        parts = Parts(self.folder)
        try:
            with use_threads(options.threads):
                plan = make_plan(self.config, origin=self.origin)
                plan = explicit_plan(plan, from_tags(Settings, self.settings)) if self.settings else plan
                appears(parts.path(TRACK))
                try:
                    Riding(plan, parts, Activity(options.stop)).batches(self.batches)
                finally:
                    parts.flush()
        except StopRequested:
            return Outcome("interrupted")
        except SpromError as error:
            return Outcome("failed", str(error))
        return Outcome("complete")


@dataclass(frozen=True)
class WorkerCluster:
    workers: Workers
    folder: Path
    options: Options

    def __call__(self, plan: Plan, settings: Mapping[str, object], batches: Sequence[tuple[int, int]]) -> None:
        shares = pieces(len(batches), -(-len(batches) // _MOST_JOBS))
        config, outcomes = plan.config.as_data(), list[Outcome]()
        jobs = [
            RidingJob(config, self.folder, plan.origin, batches=batches[share], settings=settings) for share in shares
        ]

        def tick() -> None:
            self.options.observer.progress(Progress(len(outcomes), len(jobs), "riders"))

        self.workers.run(jobs, self.options, lambda _, outcome: outcomes.append(outcome), tick)
        if failures := [outcome for outcome in outcomes if outcome.status in ("failed", "refused")]:
            raise RunError(f"{len(failures)} of {len(jobs)} blocks of riders failed. {failures[0].message}")
        if any(outcome.status != "complete" for outcome in outcomes):
            raise StopRequested
        for first, _ in batches:
            if not appears(Parts(self.folder).path(flagged_part(first))):
                break  # the client rides whichever it cannot see
