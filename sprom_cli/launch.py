"""The entry points: what ``sprom run`` and ``sprom observe`` do, and their Python forms."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from sprom_cli.cluster.workers import DaskWorkers
from sprom_cli.config.loading import ConfigSource, Origin, validate
from sprom_cli.config.notation import as_if_in_config
from sprom_cli.observables.outcomes import is_outcome
from sprom_cli.planning.builders import in_order_of_need
from sprom_cli.planning.resolving import make_plan
from sprom_cli.planning.stored import require_own_run, stored_config, stored_plan
from sprom_cli.runner.adding_observables import add_observables, as_begun
from sprom_cli.runner.blocks import default_blocks
from sprom_cli.runner.dispatch import run_plan
from sprom_cli.runner.folder import default_folder
from sprom_cli.runner.options import Options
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
    folder = out or default_folder(plan)
    for line in plan.origin.read.values():
        options.observer.note(line)
    if scheduler is not None and blocks is None and plan.config.blocks is None and (count := default_blocks(plan)) > 1:
        blocked = replace(plan, config=plan.config.model_copy(update={"blocks": count}))
        # Riders need no blocks of their own, but a run that began in such blocks goes on in them.
        began_so = not options.force and as_begun(blocked, folder) is not None
        plan = blocked if began_so or not plan.config.solver.may_guide else plan
    return run_plan(plan, folder, options, None if scheduler is None else DaskWorkers(scheduler))


def observe(result: Result, formulas: Mapping[str, str], options: Options) -> Result:
    """Adds observables and outcomes using the result alone, without its config file or its table."""
    require_own_run(result)
    stored = stored_config(result)
    formulas = as_if_in_config(formulas, stored, result.parameters, Origin(str(result.path)).describe)
    data = stored.as_data()
    observables, outcomes = dict(stored.output.observables or {}), dict(stored.output.outcomes or {})
    constants = [*result.parameters, *(stored.model.let or ())]
    for name in in_order_of_need(
        {name: str(text) for name, text in formulas.items()}, Origin(str(result.path)), "output"
    ):
        is_over_time = name not in observables and is_outcome(str(formulas[name]), observables, outcomes, constants)
        (outcomes if is_over_time or name in outcomes else observables)[name] = formulas[name]
        if is_over_time:
            options.observer.note(f"{name} is taken over time, so it is an outcome: one number for each sample.")
    for key, found in {"observables": observables, "outcomes": outcomes}.items():  # new names keep the order given
        data["output"][key] = {name: found[name] for name in (*data["output"].get(key, ()), *formulas) if name in found}
    config = validate(data, Origin(str(result.path)))
    return result if config == stored else add_observables(stored_plan(result, config), result, options, run_plan)
