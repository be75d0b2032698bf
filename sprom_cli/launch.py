"""The entry point: what ``sprom run`` and `sprom_cli.run` do."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from sprom_cli.cluster.blocks import default_blocks
from sprom_cli.cluster.dispatch import run_plan
from sprom_cli.cluster.workers import Workers
from sprom_cli.config.loading import ConfigSource
from sprom_cli.experiment.folder import default_folder
from sprom_cli.experiment.options import Options
from sprom_cli.planning.resolving import make_plan
from sprom_cli.store.result import Result
from sprom_cli.store.result_writer import RESULT


def run_config(
    source: ConfigSource,
    overrides: Iterable[str],
    out: Path | None,
    options: Options,
    scheduler: str | None = None,
    blocks: int | None = None,
) -> Result:
    plan = make_plan(source, [*overrides, *([f"blocks={blocks}"] if blocks else [])])
    folder = out or default_folder(plan)
    if scheduler is not None and blocks is None and plan.config.blocks is None and (count := default_blocks(plan)) > 1:
        blocked = replace(plan, config=plan.config.model_copy(update={"blocks": count}))
        # Riders need no blocks of their own, but a run that began in such blocks goes on in them.
        began_so = (
            (folder / RESULT).exists()
            and not options.force
            and Result(folder).attributes["identity"] == blocked.identity
        )
        plan = blocked if began_so or not plan.config.solver.may_guide else plan
    return run_plan(plan, folder, options, None if scheduler is None else Workers(scheduler))
