"""One sample's state at many times. A result holds a few snapshots only, so that sample is solved again."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sprom_cli.analysis.stored import explicit_config, stored_plan
from sprom_cli.arrays import Array
from sprom_cli.errors import StepError
from sprom_cli.solvers.full import full_solver
from sprom_cli.stepping.side_solves import states_at
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.result import Result

_INTERVALS = 240


def history(result: Result, sample: int, activity: Activity) -> tuple[Array, Array]:
    """Times, and the FOM's states at them, with steps no longer than the run's."""
    plan = stored_plan(result, explicit_config(result))
    each, end = math.ceil(plan.steps / _INTERVALS), plan.config.time.end
    solver = partial(full_solver, plan.problem(result.sample_numbers(sample)), plan.scheme)
    stops = range(0, each * _INTERVALS + 1, each)
    try:
        states = states_at(solver, end, stops[-1], stops, replace(activity, memo={}).part(f"sample {sample}"))
    except StepError as error:
        step = (error.step or 0) * plan.steps // stops[-1]
        raise plan.failure(StepError(error.reason, error.remedy, error.sample), step) from None
    return np.linspace(0, end, len(stops)), np.reshape(states, (-1, *result.shape))
