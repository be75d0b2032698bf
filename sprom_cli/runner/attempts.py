"""A run by tolerance: attempts with ever tighter settings, until one passes its validation and its audit."""

from dataclasses import replace
from functools import partial

from sprom_cli.config.yaml_reader import to_yaml
from sprom_cli.errors import FailedStepError, ZeroInitialStateError
from sprom_cli.families.full import full_blocks
from sprom_cli.families.registry import needs_of
from sprom_cli.planning.resources import require_room
from sprom_cli.runner.options import Division
from sprom_cli.runner.run import CALIBRATION, Run
from sprom_cli.stepping.stopping import keeping_if_stopped
from sprom_cli.tags import by_tag, from_tags
from sprom_cli.tuning.attempt_check import CostlyError, CrowdedBasisError, check_attempt
from sprom_cli.tuning.controller import RARELY_PAYS, Controller
from sprom_cli.tuning.settings import Settings, explicit_plan
from sprom_cli.verification.verdict import ShortfallError


def _hand_over(run: Run, settings: Settings) -> None:
    """Raises `Division` if the table is to be solved in blocks. The run's own checkpoint keeps that choice."""
    plan, cluster = run.plan, run.options.cluster
    if (
        settings.kind == "fom"
        and not settings.blocks
        and cluster
        and not run.journal.records
        and not plan.config.output.epsilon_rank
    ):
        run.start_again(by_tag(settings := replace(settings, blocks=full_blocks(plan))))
    if settings.blocks:
        run.activity.observer.note(settings.why)
        raise Division(
            settings.blocks, "fom" if settings.kind == "fom" else plan.config.solver.kind, settings.unit, settings.why
        )


def _attempt(run: Run, settings: Settings, told: str) -> None:
    """`told` is what the user last heard of the choice."""
    _hand_over(run, settings)
    explicit = explicit_plan(run.plan, settings)
    require_room(needs_of(explicit), explicit.config, explicit.origin, None if run.journal.records else run.folder)
    choices = to_yaml({key: explicit.config.as_data()[key] for key in ("time", "solver", "reference")})
    why = settings.why + f" That was the first guess; this is attempt {settings.attempt}." * (settings.attempt > 1)
    run.journal.choices = f"# {why}\n{choices}" if settings.why else choices
    if settings.why != told:
        run.activity.observer.note(settings.why)
    if settings.note:
        run.note(settings.note)
    run.integrate(explicit, partial(check_attempt, explicit, settings), settings.forecast)


def meet_tolerance(run: Run, tolerance: float) -> None:
    controller = Controller(run.plan, tolerance, run.activity.part(CALIBRATION), run.options.may_divide)
    if run.options.settings and not run.journal.settings:
        run.start_again(dict(run.options.settings))
    if not run.journal.settings:
        run.activity.observer.note("Choosing the solver and its step, from a few samples.")
        with keeping_if_stopped(run.keep), run.activity.clocked():
            settings = controller.first()
        run.start_again(by_tag(settings))
    told = ""
    while True:
        settings = from_tags(Settings, run.journal.settings)
        try:
            _attempt(run, settings, told)
            break
        except (ShortfallError, CrowdedBasisError, CostlyError, ZeroInitialStateError, FailedStepError) as failure:
            latest, told = run.journal.latest, settings.why
            run.start_again(by_tag(settings))  # so that no checkpoint can hold the failed attempt
            with run.activity.clocked():
                following = controller.after(settings, failure, latest)
            if following.attempt > settings.attempt:
                run.activity.observer.note(f"Attempt {settings.attempt} falls short of the tolerance; refining.")
            run.start_again(by_tag(following))
    if settings.kind != "fom" and run.plan.config.solver.kind and run.plan.count < RARELY_PAYS:
        run.note(
            f"With only {run.plan.count} samples, reduction cannot be expected to pay: the FOM "
            "(solver.kind: fom) is likely faster."
        )
