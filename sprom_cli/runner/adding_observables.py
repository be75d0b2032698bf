"""A config whose observables or outcomes are not those of the run in its folder: the run is kept, and gains them.

A track holds the bases of the snapshots alone. So the guides go once more, with the settings that the run ended with,
to give those of the records; all others ride. A run without a track is solved again. Outcomes need only the stored
observables.
"""

import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sprom_cli.arrays import Array
from sprom_cli.config.letter_case import respelled_outcomes
from sprom_cli.config.yaml_reader import parse_yaml
from sprom_cli.errors import InputError, RunError
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.stored import explicit_config
from sprom_cli.runner.folder import disk_failure, result_writer
from sprom_cli.runner.options import Options
from sprom_cli.runtime.threads import use_threads
from sprom_cli.stepping.stopping import StopRequested
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.adding_observables import amend
from sprom_cli.store.folder import ADDING_OBSERVABLES, sole_writer
from sprom_cli.store.references import cache_folder
from sprom_cli.store.result import Result
from sprom_cli.store.result_writer import RESULT
from sprom_cli.verification.outcome_check import check_outcomes

Runner = Callable[[Plan, Path, Options], Result]
Formulas = tuple[dict[str, str], dict[str, str]]


def _formulas(plan: Plan) -> Formulas:
    return plan.config.output.observables or {}, plan.config.output.outcomes or {}


def as_begun(plan: Plan, folder: Path) -> Plan | None:
    """The plan with the observables and outcomes of the run in `folder`, if that run differs from it in those alone."""
    with suppress(InputError):  # no run, or a damaged one, which is for the run to say
        result = Result(folder)
        output = parse_yaml(result.config, str(result.path))[0]["output"]
        stored = output.get("observables") or {}, output.get("outcomes") or {}
        are_own = all(list(a.items()) == list(b.items()) for a, b in zip(stored, _formulas(plan), strict=True))
        begun = plan if are_own else plan.observing(*stored)
        if begun.recognises(result.attributes["identity"], result.model_signature):
            return begun
    return None


def with_lacking(plan: Plan, begun: Plan) -> Plan | None:
    """The plan with the formulas that the run was `begun` with, and then its own. None if it has no others."""
    kept = _formulas(begun)[0], respelled_outcomes(_formulas(begun)[1], _formulas(plan)[1])
    observables, outcomes = (stored | own for stored, own in zip(kept, _formulas(plan), strict=True))
    if (observables, outcomes) == kept:
        return None
    for name in observables.keys() & outcomes.keys():
        raise plan.origin.error("output", f"{name} would be both an observable and an outcome of the run. Rename it")
    return plan.observing(observables, outcomes)


def _with_observables(plan: Plan, result: Result, options: Options, run: Runner) -> Result:
    """A run beside the `result`, with the same settings and the observables of the `plan`."""
    folder, scratch = result.path.parent, result.path.with_name(ADDING_OBSERVABLES)
    how = "its guides go again, and the others ride" if result.track_bytes else "it has no track, so it is solved again"
    options.observer.note(f"Adding observables to {folder}: {how}. Its states stay as they are.")
    stale, cache = (
        (scratch / RESULT).exists() and as_begun(plan, scratch) is not plan,
        options.cache or cache_folder(folder),
    )
    return run(plan, scratch, replace(options, force=stale, cache=cache, settings=result.settings))


def _outcome_check(plan: Plan, result: Result, options: Options) -> dict[str, Array]:
    explicit = replace(plan, config=explicit_config(result)).observing(*_formulas(plan))
    try:
        with use_threads(options.threads):
            return check_outcomes(explicit, Activity(options.stop, options.observer).part("outcome check"))
    except StopRequested:
        raise RunError(
            f"{result.path.parent}: is unchanged, since adding outcomes was {options.stop.reason}."
        ) from None


def add_observables(plan: Plan, result: Result, options: Options, run: Runner) -> Result:
    """Gives `result` the formulas of `plan`. If it is stopped, it may return the unfinished run that computes them."""
    _ = plan.reduced_observables, plan.outcomes  # refuses a wrong formula
    folder, stored = result.path.parent, {name: overview["formula"] for name, overview in result.overviews.items()}
    with sole_writer(folder, options.patience):
        fresh = None if stored == plan.config.output.observables else _with_observables(plan, result, options, run)
        if fresh is not None and fresh.status != "complete":
            return fresh
        check = _outcome_check(plan, result, options) if fresh is None else fresh.outcome_check
        try:
            amend(Result(result.path), fresh, result_writer(plan, plan, folder, 1), check)
        except OSError as error:
            raise disk_failure(folder, error) from None
        shutil.rmtree(result.path.with_name(ADDING_OBSERVABLES), ignore_errors=True)
    return Result(result.path)
