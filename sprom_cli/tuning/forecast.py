"""What a config is expected to cost, for ``sprom check``."""

from sprom_cli.errors import RunError
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.guided.scheme import has_a_basis_a_kick, kicks_a_step
from sprom_cli.stepping.stopping import Stop, StopRequested
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.controller import Controller
from sprom_cli.tuning.costs import duration, full_work, guided_run_work, observing_work

_PATIENCE = 20.0
"""The seconds that a tolerance's choice of step may take."""
_STEPS_A_WINDOW = 8


def _solver_cost(plan: Plan) -> str:
    solver, scheme = plan.config.solver, plan.scheme
    if solver.tolerance is not None:
        try:
            return Controller(plan, solver.tolerance, Activity(Stop(_PATIENCE), label="calibration")).first().why
        except StopRequested:
            return f"Unknown: even the choice of the step, from a few samples, takes over {_PATIENCE:.0f} s."
        except RunError as error:
            return str(error)
    work = plan.steps * plan.substeps.mean * plan.own_scheme.work(plan.problem(plan.extreme_rows), plan.dt)
    full = f"about {duration(full_work(plan, work))}"
    if not solver.guided:
        return f"The FOM takes {full}" + (
            "." if solver.kind == "fom" else " at these steps; a reduced solver's time follows its rank."
        )
    operations = plan.steps * kicks_a_step(scheme) if has_a_basis_a_kick(scheme) else plan.steps // _STEPS_A_WINDOW
    guided = guided_run_work(plan, scheme, plan.steps, work, operations)
    return f"At a typical rank about {duration(guided)}; the FOM takes {full}."


def forecast(plan: Plan) -> str:
    observing = f" With the FOM, the observables add about {duration(observing_work(plan))}."
    return _solver_cost(plan) + observing * bool(plan.reduced_observables)
