"""What the solutions for a few parameters tell of a problem, before a tolerance sets an adaptive basis."""

import math
from dataclasses import dataclass

import numpy as np

from sprom_cli.accuracy.ladder import STOPS, Ladder, out_of_reach
from sprom_cli.config.solver_schema import RankConfig, SolverConfig
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.registry import reducing_scheme
from sprom_cli.stepping.time_loop import Phase

_TIME_SHARE = 0.4
"""The part of the tolerance that the time step may use."""
_SAMPLES = 3
"""At random, and as many again from the rim of the table."""
_MOST_STEPS = 2**20
_RANK_SHARE, _GROWTH_SHARE, _ITERATION_SHARE = 0.01, 0.03, 1e-3
"""Of the tolerance: a ROM this tight has only its own time error left."""


@dataclass(frozen=True)
class Calibration:
    """`phase` is the time integral of ``|g| / |u|``; `stable_steps` are those that the basis step needs."""

    steps: int
    stable_steps: int
    phase: float


def _solver_config(plan: Plan, problem: Problem, tolerance: float) -> SolverConfig:
    config = SolverConfig(kind="fom", scheme=plan.scheme.name, nonlinear="fixed_point")
    if not (plan.scheme.long_steps and problem.model.initial(problem.values).any()):
        return config
    # At long steps, a reduced solver's time error can be several times the FOM's.
    bound = _GROWTH_SHARE * tolerance / plan.config.time.end
    rank = RankConfig(tolerance=_RANK_SHARE * tolerance, adapt="bound", bound=bound)
    return config.model_copy(
        update={
            "kind": "rom",
            "rank": rank,
            "basis_samples": "all",
            "nonlinear_tolerance": _ITERATION_SHARE * tolerance,
        }
    )


def calibrate(plan: Plan, tolerance: float, phase: Phase) -> Calibration:
    """Halve the step until two solutions differ little enough, and read off the step that suffices."""
    stream = Stream.CALIBRATION_SAMPLES
    drawn = stream.at_most(_SAMPLES, np.arange(plan.count)), plan.extreme_samples(_SAMPLES, stream)
    problem, end, order = plan.problem(np.union1d(*drawn)), plan.config.time.end, plan.scheme.order
    config = _solver_config(plan, problem, tolerance)
    ladder = Ladder(lambda: build_solver(problem, config), end, STOPS, order, _TIME_SHARE * tolerance, phase)
    while not ladder.enough:
        if ladder.blows_up or ladder.at_least >= _MOST_STEPS:
            raise out_of_reach(plan, ladder)
        ladder.climb()
    start = problem.model.initial(problem.values)
    rates = [
        np.linalg.norm(problem.model.local_gradient(states.copy(), problem.values)) / (np.linalg.norm(states) or 1.0)
        for states in (start, *ladder.states)
    ]
    return Calibration(
        ladder.enough,
        math.ceil(reducing_scheme(plan.scheme.name).stable_steps(problem, start, end)),
        float(end * np.mean(rates)),
    )
