"""A config whose observables are not those of the run in its folder: the run is kept, and the new ones are added.

A track holds the bases of the snapshots alone. So the guides go once more, with the settings that the run ended with,
to give those of the records; all others ride. A run without a track is solved again.
"""

import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sprom_cli.config.yaml_reader import parse_yaml
from sprom_cli.errors import InputError
from sprom_cli.planning.plan import Plan
from sprom_cli.runner.folder import disk_failure
from sprom_cli.runner.options import Options
from sprom_cli.store.adding_observables import copy_observables
from sprom_cli.store.folder import ADDING_OBSERVABLES, sole_writer
from sprom_cli.store.references import cache_folder
from sprom_cli.store.result import Result
from sprom_cli.store.result_writer import RESULT

Runner = Callable[[Plan, Path, Options], Result]


def as_begun(plan: Plan, folder: Path) -> Plan | None:
    """The plan with the observables of the run in `folder`, if that run differs from it in those alone."""
    with suppress(InputError):  # no run, or a damaged one, which is for the run to say
        result = Result(folder)
        stored = parse_yaml(result.config, str(result.path))[0]["output"].get("observables") or {}
        own = plan.config.output.observables or {}
        begun = plan if list(stored.items()) == list(own.items()) else plan.observing(stored)
        if begun.recognises(result.attributes["identity"], result.model_signature):
            return begun
    return None


def lacking(plan: Plan, begun: Plan) -> dict[str, str]:
    stored = begun.config.output.observables or {}
    return {name: text for name, text in (plan.config.output.observables or {}).items() if stored.get(name) != text}


def add_observables(plan: Plan, result: Result, options: Options, run: Runner) -> Result:
    """Gives `result` the observables of `plan`. If it is stopped, it returns the unfinished run that computes them."""
    _ = plan.reduced_observables  # refuses a wrong formula
    folder, scratch = result.path.parent, result.path.with_name(ADDING_OBSERVABLES)
    how = "its guides go again, and the others ride" if result.track_bytes else "it has no track, so it is solved again"
    options.observer.note(f"Adding observables to {folder}: {how}. Its states stay as they are.")
    with sole_writer(folder, options.patience):
        stale = (scratch / RESULT).exists() and as_begun(plan, scratch) is not plan
        cache = options.cache or cache_folder(folder)
        fresh = run(plan, scratch, replace(options, force=stale, cache=cache, settings=result.settings))
        if fresh.status != "complete":
            return fresh
        try:
            copy_observables(Result(result.path), fresh)
        except OSError as error:
            raise disk_failure(folder, error) from None
        shutil.rmtree(scratch, ignore_errors=True)
    return Result(result.path)
