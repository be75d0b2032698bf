"""Checks that need the built model, made before a run takes its first step."""

import numpy as np

from sprom_cli.errors import InputError
from sprom_cli.experiment.plan import Plan
from sprom_cli.experiment.resources import Needs, estimate
from sprom_cli.models.linear_flow import why_not_splittable
from sprom_cli.models.verify import ACCEPTED, derivative_errors
from sprom_cli.solvers.base import initial_states
from sprom_cli.solvers.sampling import at_most

SAFE_STIFFNESS = 0.25


def needs_of(plan: Plan) -> Needs:
    levels = (2 if plan.converged_reference else 1) * plan.has_reference
    records = min(plan.config.output.records, plan.config.time.steps or plan.config.output.records) + 1
    return estimate(plan.config, plan.count, plan.recipe.size(plan.names), len(plan.measured), levels, records)


def verify_derivatives(plan: Plan) -> dict[str, float]:
    errors = derivative_errors(plan.model, plan.values[at_most(np.arange(plan.count), 3, 9)])
    for name, error in errors.items():
        if not error <= ACCEPTED:
            raise plan.origin.error(
                "model",
                f"the {name} is off by {error:.1e} of its size, judged by finite differences. "
                "Correct the derivative, or make the energy smooth",
            )
    return errors


def check_model(plan: Plan) -> list[str]:
    """Refuse what cannot run, and return warnings about what may not."""
    model, solver, origin = plan.model, plan.config.solver, plan.origin
    if solver.scheme == "split" and (reason := why_not_splittable(model)):
        raise origin.error("solver.scheme", f"this model cannot be split: {reason}. Use scheme: midpoint")
    values = plan.values[at_most(np.arange(plan.count), 4, 9)]
    try:
        states = initial_states(model, values)
    except InputError as error:
        raise origin.error("model.initial", str(error).removeprefix("model.initial: ")) from None
    if not np.isfinite(model.gradient(states, values)).all():
        raise origin.error(
            "model",
            "the energy's gradient is not finite at the initial state. Look for a division by zero or a negative root",
        )
    if plan.config.model.kind == "python":  # derivatives written by hand
        verify_derivatives(plan)
    if solver.kind == "fom" or solver.scheme != "midpoint" or solver.tolerance is not None:
        return []
    stiffness = plan.dt * model.quadratic.largest_frequency(plan.values)
    if stiffness <= 2 * SAFE_STIFFNESS:
        return []
    steps = int(np.ceil(plan.steps * stiffness / SAFE_STIFFNESS))
    problem = f"dt * max|eig K| is {stiffness:.2g}, and the explicit basis step may be unstable above {SAFE_STIFFNESS}"
    alternative = "" if why_not_splittable(model) else ", or solver.scheme: split"
    return [origin.describe("time.steps", f"{problem}. Use about {steps} steps{alternative}")]
