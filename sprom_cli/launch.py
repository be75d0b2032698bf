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


def run_config(
    source: ConfigSource,
    overrides: Iterable[str],
    out: Path | None,
    options: Options,
    scheduler: str | None = None,
    blocks: int | None = None,
) -> Result:
    plan = make_plan(source, [*overrides, *([f"blocks={blocks}"] if blocks else [])])
    if scheduler is not None and blocks is None and plan.config.blocks is None and (count := default_blocks(plan)) > 1:
        plan = replace(plan, config=plan.config.model_copy(update={"blocks": count}))
    return run_plan(plan, out or default_folder(plan), options, None if scheduler is None else Workers(scheduler))
