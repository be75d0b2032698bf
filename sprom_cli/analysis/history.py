"""One sample's state at many times. A result holds a few snapshots only, so that sample is solved again."""

import math

import numpy as np

from sprom_cli.analysis.stored import explicit_config, stored_plan
from sprom_cli.arrays import Array
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.errors import StepError
from sprom_cli.experiment.recording import told
from sprom_cli.planning.assembly import build_solver
from sprom_cli.stepping.time_loop import Phase, TimeLoop
from sprom_cli.store.result import Result

_INTERVALS = 240


def history(result: Result, sample: int, phase: Phase) -> tuple[Array, Array]:
    """Times, and the FOM's states at them, with steps no longer than the run's."""
    plan = stored_plan(result, explicit_config(result))
    each, end = math.ceil(plan.steps / _INTERVALS), plan.config.time.end
    solver = build_solver(
        plan.problem(result.sample_numbers(sample)), SolverConfig(kind="fom", scheme=plan.scheme.name)
    )
    stops = range(0, each * _INTERVALS + 1, each)
    loop = TimeLoop(solver, end, stops[-1], phase.part(f"sample {sample}"))
    try:
        states = [loop.advance_to(stop).expanded() for stop in stops]
    except StepError as error:
        raise told(
            plan, StepError(error.reason, error.remedy, error.sample), loop.state.step * plan.steps // stops[-1]
        ) from None
    return np.linspace(0, end, len(stops)), np.reshape(states, (-1, *result.shape))
