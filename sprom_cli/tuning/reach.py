"""Ends the search for a step where no number of steps will do, and says why."""

from dataclasses import replace

from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.errors import RunError
from sprom_cli.integrators.scheme import Scheme
from sprom_cli.planning.plan import Plan
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.step_halving import StepHalving
from sprom_cli.verification.causes import cause_of_failure
from sprom_cli.verification.resolution import collapse_hint


def _out_of_reach(halving: StepHalving, reason: str) -> RunError:
    return RunError(f"The tolerance is out of reach even with {halving.at_least:,} steps: {reason}")


def require_within_reach(
    plan: Plan, scheme: Scheme, halving: StepHalving, most_steps: float, activity: Activity
) -> None:
    """Raises RunError unless halving the step of that `scheme` again may help."""
    failure, is_spent = halving.failure, halving.at_least > most_steps
    if not is_spent and not (failure and halving.fails_at_one_time and halving.at_least >= halving.stiff_below):
        return
    remedy = "Shorten time.end, or raise solver.tolerance."
    if failure is None and not halving.states and not halving.fails_at_one_time:
        raise _out_of_reach(halving, f"the equations are so stiff that fewer are not stable. {remedy}")
    if failure is None or failure.sample is None:
        raise _out_of_reach(halving, f"the solution may blow up or be chaotic. {remedy}{collapse_hint(plan)}")
    dt = plan.config.time.end / halving.at_least
    when = dt * (failure.step or 0)
    solver = SolverConfig(
        kind="fom", tolerance=plan.config.solver.tolerance, scheme=scheme.name, nonlinear="fixed_point"
    )
    in_full = replace(plan, config=plan.config.model_copy(update={"solver": solver}))
    cause = cause_of_failure(in_full, failure.sample, when, dt, activity)
    if cause and cause.yields_to_more_steps and not is_spent:
        halving.stiff_below = cause.steps
        return
    event = f"by t = {when:.6g}, {failure.reason} for {plan.describe_sample(failure.sample)}"
    raise _out_of_reach(
        halving, f"{event}. {cause.text}" if cause else f"{event}, which may blow up. {remedy}{collapse_hint(plan)}"
    )
