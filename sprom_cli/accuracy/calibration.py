"""What the solutions for a few parameters tell of a problem, before a tolerance chooses the solver's settings."""

import math
from dataclasses import dataclass

import numpy as np

from sprom_cli.accuracy.estimates import error_of_finer
from sprom_cli.arrays import Array
from sprom_cli.config.solver_schema import RankConfig, SolverConfig
from sprom_cli.errors import RunError, StepError
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.rim import extremes
from sprom_cli.stepping.time_loop import Phase, TimeLoop

_TIME_SHARE = 0.4
"""The part of the tolerance that the time step may use."""
_SAMPLES = 3
"""At random, and as many again from the rim of the table."""
_STOPS = 8
"""Times at which two solutions are compared, since the error need not be largest at the end."""
_MOST_STEPS = 2**20
_ASYMPTOTIC_ERROR, _ASYMPTOTIC_RATIO = 0.05, 0.125
"""An error this small, which fell within this share of what the order predicts, will go on falling so."""
_RANK_SHARE, _GROWTH_SHARE, _ITERATION_SHARE = 0.01, 0.03, 1e-3
"""Of the tolerance: a ROM this tight has only its own time error left."""


@dataclass(frozen=True)
class Calibration:
    """`phase` is the time integral of ``|g| / |u|``; `stable_steps` are those that the basis step needs."""

    steps: int
    stable_steps: int
    phase: float


def _solver_config(plan: Plan, problem: Problem, tolerance: float, reduced: bool) -> SolverConfig:
    config = SolverConfig(kind="fom", scheme=plan.scheme.name, nonlinear="fixed_point")
    if not (reduced and plan.scheme.long_steps and problem.model.initial(problem.values).any()):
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


def _states_at_stops(loop: TimeLoop) -> list[Array] | None:
    try:
        return [loop.advance_to(loop.steps * stop // _STOPS).expanded() for stop in range(1, _STOPS + 1)]
    except StepError:
        return None


def calibrate(plan: Plan, tolerance: float, reduced: bool, phase: Phase) -> Calibration:
    """Halve the step until two solutions differ little enough, and read off the step that suffices."""
    drawn = (
        Stream.CALIBRATION_SAMPLES.at_most(_SAMPLES, rows) for rows in (np.arange(plan.count), extremes(plan.values))
    )
    problem, end, order = plan.problem(np.union1d(*drawn)), plan.config.time.end, plan.scheme.order
    solver = build_solver(problem, _solver_config(plan, problem, tolerance, reduced))
    steps, coarse, error, allowed = _STOPS, None, math.inf, _TIME_SHARE * tolerance
    while steps <= _MOST_STEPS:
        fine = _states_at_stops(TimeLoop(solver, end, steps, phase.part(f"{steps} steps")))
        if coarse is not None and fine is not None:
            previous, error = error, max(error_of_finer(*pair, order) for pair in zip(coarse, fine, strict=True))
            if error <= allowed or (
                error < _ASYMPTOTIC_ERROR and abs(previous / error / 2**order - 1) < _ASYMPTOTIC_RATIO
            ):
                break
        coarse, steps = fine, 2 * steps
    else:
        raise RunError(
            f"The tolerance is out of reach even with {_MOST_STEPS} steps: the solution may blow up or be "
            "chaotic. Shorten time.end, or raise solver.tolerance."
        )
    enough = math.ceil(steps * max(0.5, (error / allowed) ** (1 / order)))
    start = problem.model.initial(problem.values)
    rates = [
        np.linalg.norm(problem.model.local_gradient(states.copy(), problem.values)) / (np.linalg.norm(states) or 1.0)
        for states in (start, *fine)
    ]
    return Calibration(enough, math.ceil(plan.scheme.stable_steps(problem, start, end)), float(end * np.mean(rates)))
