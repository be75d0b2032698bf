"""What the solutions for a few parameters tell of a problem, before a tolerance chooses the solver's settings."""

import math
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.solver_schema import RankConfig, SolverConfig
from sprom_cli.errors import RunError, StepError
from sprom_cli.experiment.plan import Plan
from sprom_cli.experiment.reference import relative_distance
from sprom_cli.experiment.solver_registry import build_solver
from sprom_cli.experiment.stopping import Stop
from sprom_cli.models.linear_flow import why_not_splittable
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.sampling import at_most
from sprom_cli.solvers.start import extremes

TIME_SHARE = 0.4
"""The part of the tolerance that the time step may use."""
_SAMPLES = 3
"""At random, and as many again from the rim of the table."""
_STOPS = 8
_MOST_STEPS = 2**20


@dataclass(frozen=True)
class Calibration:
    """`phase` is the time integral of ``|g| / |u|``; `stable_steps` are those that the basis step needs."""

    scheme: str
    steps: int
    stable_steps: int
    phase: float


def choose_scheme(plan: Plan) -> str:
    return plan.config.solver.scheme or (
        "midpoint" if why_not_splittable(plan.recipe.build(plan.names, True)) else "split"
    )


def _trajectory(problem: Problem, config: SolverConfig, steps: int, stop: Stop) -> list[Array] | None:
    solver = build_solver(problem, config)
    state, states = solver.start(), []
    try:
        for target in range(steps // _STOPS, steps + 1, steps // _STOPS):
            while state.step < target:
                stop.check()
                state = solver.advance(state, min(solver.stride, target - state.step))
            coefficients, basis = solver.factors(state)
            states.append(coefficients.copy() if basis is None else coefficients @ basis)
    except StepError:
        return None
    return states


def calibrate(plan: Plan, tolerance: float, reduced: bool, stop: Stop) -> Calibration:
    """Halve the step until two solutions differ little enough, and read off the step that suffices."""
    scheme, end = choose_scheme(plan), plan.config.time.end
    samples = np.union1d(at_most(np.arange(plan.count), _SAMPLES, 16), at_most(extremes(plan.values), _SAMPLES, 16))
    model, values = plan.recipe.build(plan.names, scheme == "split"), plan.values[samples]
    steps, coarse, allowed = _STOPS, None, TIME_SHARE * tolerance
    error = math.inf
    config = SolverConfig(kind="fom", scheme=scheme, nonlinear="fixed_point")
    if reduced and scheme == "split" and model.initial(values).any():
        # With so tight a rank a ROM has only its own time error, which can be several times the split FOM's.
        rank = RankConfig(tolerance=0.01 * tolerance, adapt="bound", bound=0.03 * tolerance / end)
        config = config.model_copy(
            update={"kind": "rom", "rank": rank, "basis_samples": "all", "nonlinear_tolerance": 1e-3 * tolerance}
        )
    while steps <= _MOST_STEPS:
        fine = _trajectory(Problem(model, values, end / steps), config, steps, stop)
        if coarse is not None and fine is not None:
            previous, error = error, max(map(relative_distance, coarse, fine)) / 3
            # Once order 2 shows, the rest of the halvings can be foreseen.
            if error <= allowed or (error < 0.05 and 3.5 < previous / error < 4.5):
                break
        coarse, steps = fine, 2 * steps
    else:
        raise RunError(
            f"The tolerance is out of reach even with {_MOST_STEPS} steps: the solution may blow up or be "
            "chaotic. Shorten time.end, or raise solver.tolerance."
        )
    enough = math.ceil(steps * max(0.5, math.sqrt(error / allowed)))
    rates = [
        np.linalg.norm(model.local_gradient(states.copy(), values)) / (np.linalg.norm(states) or 1.0)
        for states in (model.initial(values), *fine)
    ]

    # Explicit midpoint amplifies a mode of frequency w by (w dt)^4 / 8 a step.
    hessians = (
        model.hessian(state, row, scheme != "split") for state, row in zip(model.initial(values), values, strict=True)
    )
    turn = end * max(float(abs(hessian).sum(axis=1).max()) for hessian in hessians)
    stable = max(turn, (turn**4 / 16) ** (1 / 3)) if scheme == "midpoint" else turn / 2
    return Calibration(scheme, enough, math.ceil(stable), float(end * np.mean(rates)))
