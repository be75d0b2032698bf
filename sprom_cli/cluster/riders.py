"""Blocks of riders on the workers of a cluster. They share the one track in the run's folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sprom_cli.accuracy.knobs import Knobs, explicit_plan
from sprom_cli.cluster.blocks import full_blocks
from sprom_cli.cluster.jobs import Job, Outcome
from sprom_cli.cluster.workers import Workers
from sprom_cli.errors import RunError, SpromError
from sprom_cli.experiment.options import Options
from sprom_cli.experiment.riding import Riding
from sprom_cli.kernels.threads import blocks as pieces
from sprom_cli.kernels.threads import use_threads
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import make_plan
from sprom_cli.stepping.progress import Progress
from sprom_cli.stepping.stopping import StopRequested
from sprom_cli.stepping.time_loop import Phase
from sprom_cli.store.parts import TRACK, Parts, suspects_part
from sprom_cli.store.sharing import appears

_MOST_JOBS = 256
"""Each job builds the table and the model again."""


@dataclass(frozen=True)
class RidingJob(Job):
    """The config is the run's own. With the `knobs` of its tolerance, a worker comes to the very plan of the client."""

    blocks: Sequence[tuple[int, int]] = ()
    knobs: Mapping[str, Any] = field(default_factory=dict)

    def run(self, options: Options) -> Outcome:
        parts = Parts(self.folder)
        try:
            with use_threads(options.threads):
                plan = make_plan(self.config, origin=self.origin)
                plan = explicit_plan(plan, Knobs(**self.knobs)) if self.knobs else plan
                appears(parts.path(TRACK))
                try:
                    Riding(plan, parts, Phase(options.stop)).blocks(self.blocks)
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

    def ride(self, plan: Plan, knobs: Mapping[str, object], blocks: Sequence[tuple[int, int]]) -> None:
        shares = pieces(len(blocks), -(-len(blocks) // _MOST_JOBS))
        config, outcomes = plan.config.as_data(), list[Outcome]()
        jobs = [RidingJob(config, self.folder, plan.origin, blocks=blocks[share], knobs=knobs) for share in shares]

        def tick() -> None:
            self.options.observer.progress(Progress(len(outcomes), len(jobs), "riders"))

        self.workers.run(jobs, self.options, lambda _, outcome: outcomes.append(outcome), tick)
        if failures := [outcome for outcome in outcomes if outcome.status in ("failed", "refused")]:
            raise RunError(f"{len(failures)} of {len(jobs)} blocks of riders failed. {failures[0].message}")
        if any(outcome.status != "complete" for outcome in outcomes):
            raise StopRequested
        for first, _ in blocks:
            if not appears(Parts(self.folder).path(suspects_part(first))):
                break  # the client rides whichever it cannot see

    def full_blocks(self, plan: Plan) -> int:
        return full_blocks(plan)
