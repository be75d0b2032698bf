"""Chooses the time step of an adaptive basis for a tolerance, from the solutions of a few samples."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sprom_cli.arrays import no_indices
from sprom_cli.config.solver_schema import RankConfig, SolverConfig
from sprom_cli.families.adaptive import adaptive_solver
from sprom_cli.models.problem import Problem
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Solver, State
from sprom_cli.solvers.full import full_solver
from sprom_cli.solvers.registry import reducing_scheme
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.reach import require_within_reach
from sprom_cli.tuning.step_halving import StepHalving
from sprom_cli.verification.estimates import STOPS

_TIME_SHARE = 0.4
"""The part of the tolerance that the time step may use."""
_SAMPLES = 3
"""So many random samples are solved, and as many extreme ones."""
_MOST_STEPS = 2**20
_RANK_SHARE, _GROWTH_SHARE, _ITERATION_SHARE = 0.01, 0.03, 1e-3
"""The trial ROM's tolerances, as shares of the run's. A ROM this tight has only its own time error left."""


@dataclass(frozen=True)
class Calibration:
    """`nonlinear_phase` is the time integral of ``|g| / |u|``; `stable_steps` are those that the basis step needs."""

    steps: int
    stable_steps: int
    nonlinear_phase: float


def _trial_solver(plan: Plan, problem: Problem, tolerance: float) -> Solver[State]:
    """At long steps, a reduced solver's time error can be several times the FOM's, so a very accurate ROM stands in."""
    if not (plan.scheme.long_steps and problem.model.initial(problem.values).any()):
        return full_solver(problem, plan.scheme, "fixed_point")
    bound = _GROWTH_SHARE * tolerance / plan.config.time.end
    config = SolverConfig(
        kind="rom",
        scheme=plan.scheme.name,
        nonlinear="fixed_point",
        nonlinear_tolerance=_ITERATION_SHARE * tolerance,
        rank=RankConfig(tolerance=_RANK_SHARE * tolerance, adapt="bound", bound=bound),
        basis_samples="all",
    )
    return adaptive_solver(problem, config, no_indices())


def calibrate(plan: Plan, tolerance: float, activity: Activity) -> Calibration:
    """Halve the step until two solutions differ little enough, and read off the step that suffices."""
    stream = Stream.CALIBRATION_SAMPLES
    drawn = stream.at_most(_SAMPLES, np.arange(plan.count)), plan.some_extremes(_SAMPLES, stream)
    problem, end, order = plan.problem(np.union1d(*drawn)), plan.config.time.end, plan.scheme.order
    halving = StepHalving(
        partial(_trial_solver, plan, problem, tolerance), end, STOPS, order, _TIME_SHARE * tolerance, activity
    )
    while not halving.enough:
        require_within_reach(plan, plan.scheme, halving, _MOST_STEPS - 1, activity)
        halving.halve()
    start = problem.model.initial(problem.values)
    rates = [
        np.linalg.norm(problem.model.local.gradient(states, problem.values)) / (np.linalg.norm(states) or 1.0)
        for states in (start, *halving.states)
    ]
    return Calibration(
        halving.enough,
        math.ceil(reducing_scheme(plan.scheme.name).stable_steps(problem, start, end)),
        float(end * np.mean(rates)),
    )
