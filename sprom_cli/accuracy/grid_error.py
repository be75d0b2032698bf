"""How far the grid's solution is from that of the PDE: from a parameter or two, solved again on finer grids."""

import math
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.errors import InputError, StepError
from sprom_cli.models.grid import NEUMANN
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.formula_recipe import FormulaRecipe
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import machine_memory
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.scheme import Scheme, fastest_frequency
from sprom_cli.stepping.side_solves import states_at
from sprom_cli.stepping.time_loop import Phase

NOTE_START = "The grid's error"
_ORDER = 2
"""Of the differences. Where they have order 1, the estimate is two thirds of the truth."""
_FAR_ABOVE = 10.0
_STOPS = 4
"""Times at which the solutions are compared."""
_MORE_STEPS = (1, 2, 4, 16)
"""Tried in turn if the steps fail: a solution can stiffen as it goes, and more so on a finer grid."""
_UNRESOLVED = 0.3
"""Beyond this the error no longer follows the spacing, so it suggests no number of points."""
_LATTICE = "If the grid is itself the model, set grid.lattice: true."


@dataclass(frozen=True)
class GridError:
    """The largest relative error over time; NaN if it is unknown."""

    error: float = math.nan
    note: str = ""


def _hardest_samples(plan: Plan) -> Indices:
    """At the rim of the table: the roughest start, and the one that changes fastest."""
    rim, model = plan.rim, plan.model
    measures = []
    for values in plan.values[rim, None]:
        state = model.initial(values)
        steps = (np.diff(state.reshape(-1, *model.shape), axis=1 + axis) for axis in range(len(model.shape)))
        squares = sum(np.linalg.norm(step) ** 2 for step in steps), squared_norms(model.gradient(state, values))[0]
        measures.append(np.divide(squares, squared_norms(state)[0] or 1.0))
    return np.unique(rim[np.argmax(measures, axis=0)])


def _solution(plan: Plan, scheme: Scheme, problem: Problem, steps: int, phase: Phase) -> Array:
    """``(stops, samples, N)``, at the points of the plan's own grid."""
    config = SolverConfig(kind="fom", scheme=scheme.name, nonlinear="fixed_point")
    stops, name = [steps * stop // _STOPS for stop in range(1, _STOPS + 1)], " x ".join(map(str, problem.model.shape))
    part = phase.part(f"{name} points, {steps} steps")
    states = states_at(lambda: build_solver(problem, config), plan.config.time.end, steps, stops, part)
    model, centred = problem.model, plan.recipe.grid is not None and plan.recipe.grid.boundary == NEUMANN
    ratios = (fine // own for fine, own in zip(model.shape, plan.model.shape, strict=True))
    shared = (slice(centred * ratio // 2, None, ratio) for ratio in ratios)
    points = (slice(None), *shared)
    return np.array([state.reshape(-1, *model.shape)[points].reshape(len(state), -1) for state in states])


def _largest(errors: Array, solution: Array) -> float:
    """Over the samples and the stops. A state may pass near zero, so each counts against its sample's largest."""
    wrong, right = (
        np.linalg.norm(array.reshape(*array.shape[:2], -1), axis=2).max(axis=0) for array in (errors, solution)
    )
    return float(np.max(wrong / np.where(right > 0, right, 1.0)))


def _errors_by_axis(
    plan: Plan, recipe: FormulaRecipe, scheme: Scheme, steps: int, phase: Phase
) -> tuple[Array, list[Array]]:
    """A solution, and the error that each axis leaves in it. All grids take one step, so its error cancels."""
    values, end = plan.values[_hardest_samples(plan)], plan.config.time.end
    models = [recipe.build(plan.names), *(recipe.refined(axis, values) for axis in range(len(plan.model.shape)))]
    own, *refined = (scheme.problem(model, values) for model in models)
    for problem in refined if scheme.reach() < math.inf else ():
        fastest = fastest_frequency(problem, problem.model.initial(values))
        steps = max(steps, math.ceil(end * fastest / scheme.reach()))
    for factor in _MORE_STEPS:
        try:
            finer = [_solution(plan, scheme, problem, factor * steps, phase) for problem in refined]
        except StepError:
            if factor == _MORE_STEPS[-1]:
                raise
        else:
            break
    solution = _solution(plan, scheme, own, factor * steps, phase)
    # What the finer grid leaves of the error.
    left = 0.0 if recipe.grid.spectral else (own.model.size / refined[0].model.size) ** _ORDER
    return solution, [(solution - fine) / (1 - left) for fine in finer]


def estimate_grid_error(plan: Plan, tolerance: float, scheme: Scheme, steps: int, phase: Phase) -> GridError:
    """`steps` are those that the FOM of `scheme` needs on the plan's own grid."""
    if (recipe := plan.pde) is None:
        return GridError()
    unknown = f"{NOTE_START} is unknown"
    if plan.needs.memory + 2 * plan.needs.grid > machine_memory():
        return GridError(note=f"{unknown}: a finer grid does not fit the memory.")
    try:
        solution, errors = _errors_by_axis(plan, recipe, scheme, steps, phase)
    except (StepError, InputError):
        return GridError(note=f"{unknown}: on a finer grid the run fails, so this one may hide a blow-up. {_LATTICE}")
    error = _largest(np.sum(errors, axis=0), solution)
    if error <= _FAR_ABOVE * tolerance:
        return GridError(error)
    if error > _UNRESOLVED:
        remedy = "Check that the start suits the boundary, and raise grid.points several times"
        return GridError(
            error, f"{NOTE_START} is of the size of the solution, which is not the PDE's. {remedy}. {_LATTICE}"
        )
    # Each axis gets an equal share of the tolerance.
    excesses = (max(1, len(errors) * _largest(part, solution) / tolerance) for part in errors)
    # A series' error falls exponentially with the points, so twice as many square it.
    growths = (1 + (over > 1) if recipe.grid.spectral else over ** (1 / _ORDER) for over in excesses)
    points = [math.ceil(own * growth) for own, growth in zip(plan.model.shape, growths, strict=True)]
    series = "" if recipe.grid.spectral else ", or for a smooth solution grid.derivatives: spectral"
    return GridError(
        error,
        f"{NOTE_START} is about {error:.1e}, far above the tolerance, which holds only against the exact solution on "
        f"this grid. For the PDE's, use about grid.points: {points}{series}. {_LATTICE}",
    )
