"""A run by tolerance: attempts with ever tighter settings, until the judges pass one."""

from dataclasses import asdict
from typing import Any, cast

from sprom_cli.accuracy.grid_error import estimate_grid_error
from sprom_cli.accuracy.judging import ShortfallError
from sprom_cli.accuracy.pilot import fly_pilot, pilot_plan
from sprom_cli.accuracy.tolerance import Knobs, explicit_plan, first_knobs, tightened
from sprom_cli.config.yaml_reader import to_yaml
from sprom_cli.errors import RunError
from sprom_cli.experiment.run import Run
from sprom_cli.planning.resources import require_room
from sprom_cli.solvers.registry import scheme_named
from sprom_cli.stepping.clocks import REFERENCE

_RARELY_PAYS = 500
"""Below about this many parameters, a reduced step's work on the whole grid exceeds the FOM's."""


def _tightened(run: Run, knobs: Knobs, failure: Exception) -> Knobs:
    with run.phase.clocked():
        following = tightened(run.plan, knobs, failure, run.phase.part("calibration"))
    run.phase.observer.note(f"Attempt {knobs.attempt} falls short of the tolerance; refining.")
    return following


def _begin_attempt(run: Run, knobs: Knobs) -> None:
    """With the first knobs from these on that pass their pilot."""
    with run.phase.clocked():
        while pilot := pilot_plan(explicit_plan(run.plan, knobs)):
            try:
                fly_pilot(pilot, run.phase.part("pilot"))
                break
            except (ShortfallError, RunError) as failure:
                knobs = _tightened(run, knobs, failure)
    run.start_again(asdict(knobs))


def _check_grid(run: Run, tolerance: float, knobs: Knobs) -> None:
    phase = run.phase.part("grid check", REFERENCE)
    with phase.clocked():
        found = estimate_grid_error(run.plan, tolerance, scheme_named(knobs.scheme), knobs.full_steps, phase)
    run.journal.grid_error = found.error
    if found.note:
        run.note(found.note)


def meet_tolerance(run: Run, tolerance: float) -> None:
    plan = run.plan
    if not run.journal.knobs:
        run.phase.observer.note("Choosing the step, from a few parameters.")
        with run.phase.clocked():
            knobs = first_knobs(plan, tolerance, run.phase.part("calibration"))
        _check_grid(run, tolerance, knobs)
        _begin_attempt(run, knobs)
    while True:
        knobs = Knobs(**cast(dict[str, Any], run.journal.knobs))
        explicit = explicit_plan(plan, knobs)
        require_room(explicit.needs, explicit.config, explicit.origin)
        run.journal.choices = to_yaml({key: explicit.config.as_data()[key] for key in ("time", "solver", "reference")})
        if knobs.note:
            run.note(knobs.note)
        try:
            run.integrate(explicit)
            break
        except (ShortfallError, RunError) as failure:
            _begin_attempt(run, _tightened(run, knobs, failure))
    if explicit.config.solver.kind != "fom" and plan.count < _RARELY_PAYS:
        run.note(
            f"With only {plan.count} parameters, reduction cannot be expected to pay: the FOM "
            "(solver.kind: fom) is likely faster."
        )
