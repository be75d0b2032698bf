"""A run by tolerance: attempts with ever tighter settings, until the judges pass one."""

from dataclasses import asdict, replace
from typing import Any, cast

from sprom_cli.accuracy.judging import CostlyError, ShortfallError
from sprom_cli.accuracy.knobs import Knobs, explicit_plan
from sprom_cli.accuracy.tolerance import RARELY_PAYS, Controller
from sprom_cli.config.yaml_reader import to_yaml
from sprom_cli.errors import FailedStepError, ZeroStartError
from sprom_cli.experiment.options import Division
from sprom_cli.experiment.run import CALIBRATION, Run
from sprom_cli.planning.resources import require_room


def _hand_over(run: Run, knobs: Knobs) -> None:
    """If the table is to be solved in blocks. Their own checkpoints are beside the run's, which keeps the choice."""
    plan, cluster = run.plan, run.options.cluster
    if (
        knobs.kind == "fom"
        and not knobs.blocks
        and cluster
        and not run.journal.records
        and not plan.config.output.epsilon_rank
    ):
        run.start_again(asdict(knobs := replace(knobs, blocks=cluster.full_blocks(plan))))
    if knobs.blocks:
        run.phase.observer.note(knobs.why)
        raise Division(knobs.blocks, "fom" if knobs.kind == "fom" else plan.config.solver.kind, knobs.unit, knobs.why)


def _attempt(run: Run, knobs: Knobs, told: str) -> None:
    """`told` is what the user last heard of the choice."""
    _hand_over(run, knobs)
    explicit = explicit_plan(run.plan, knobs)
    require_room(explicit.needs, explicit.config, explicit.origin, None if run.journal.records else run.folder)
    choices = to_yaml({key: explicit.config.as_data()[key] for key in ("time", "solver", "reference")})
    why = knobs.why + f" That was the first guess; this is attempt {knobs.attempt}." * (knobs.attempt > 1)
    run.journal.choices = f"# {why}\n{choices}" if knobs.why else choices
    if knobs.why != told:
        run.phase.observer.note(knobs.why)
    if knobs.note:
        run.note(knobs.note)
    run.integrate(explicit, knobs.budget, knobs.probed_above)


def meet_tolerance(run: Run, tolerance: float) -> None:
    controller = Controller(run.plan, tolerance, run.phase.part(CALIBRATION), run.options.may_divide)
    if run.options.knobs and not run.journal.knobs:
        run.start_again(dict(run.options.knobs))
    if not run.journal.knobs:
        run.phase.observer.note("Choosing the solver and its step, from a few parameters.")
        with run.side_work(), run.phase.clocked():
            knobs = controller.first()
        run.start_again(asdict(knobs))
    told = ""
    while True:
        knobs = Knobs(**cast(dict[str, Any], run.journal.knobs))
        try:
            _attempt(run, knobs, told)
            break
        except (ShortfallError, CostlyError, ZeroStartError, FailedStepError) as failure:
            latest, told = run.journal.latest, knobs.why
            run.start_again(asdict(knobs))  # so that no checkpoint can hold the failed attempt
            with run.phase.clocked():
                following = controller.after(knobs, failure, latest)
            if following.attempt > knobs.attempt:
                run.phase.observer.note(f"Attempt {knobs.attempt} falls short of the tolerance; refining.")
            run.start_again(asdict(following))
    if knobs.kind != "fom" and run.plan.config.solver.kind and run.plan.count < RARELY_PAYS:
        run.note(
            f"With only {run.plan.count} parameters, reduction cannot be expected to pay: the FOM "
            "(solver.kind: fom) is likely faster."
        )
