"""How far the grid's solution is from that of the PDE: from the hardest samples, solved again on finer grids."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.errors import InputError, StepError
from sprom_cli.integrators.frequencies import fastest_frequency
from sprom_cli.models.balance import squares_less_means, variations
from sprom_cli.models.field_sizes import sizes_by_sample
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.observing import observables_of
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import Needs
from sprom_cli.runtime.memory import machine_memory
from sprom_cli.solvers.full import full_solver
from sprom_cli.space.grid import NEUMANN
from sprom_cli.stepping.side_solves import states_at
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.verification.coefficient_fit import fastest_short_waves, worst_coefficients, worst_placed_jumps
from sprom_cli.verification.estimates import ASYMPTOTIC

NOTE_START = "The grid's error"
FAR_ABOVE = 10.0
"""A grid error above this many times the tolerance gets a note."""
_ORDER = 2
"""The order of the differences. Where they have order 1, the estimate is two thirds of the truth."""
_STOPS, _STORED_ENTRIES = (4, 12), 2**18
"""The fewest and the most times at which the solutions are compared. A large grid gets fewer."""
_MOST_HALVINGS = 5
_TIME_SHARE = 0.1
"""The finer grid's time error must be below a tenth of the grid's error."""
_UNRESOLVED = 0.3
"""Above this, the error no longer follows the spacing, so the note suggests no number of points."""
_LATTICE = "If the grid is itself the model, set grid.lattice: true."


@dataclass(frozen=True)
class GridError:
    """The largest relative error of any field over time, NaN if it is unknown; and each observable's absolute one."""

    error: float = math.nan
    note: str = ""
    of_observables: tuple[float, ...] = ()


class _Solution(NamedTuple):
    """`states` are ``(times, samples, N)`` at the run's own points. `observed` is ``(times, samples, observables)``."""

    states: Array
    observed: Array


@dataclass(frozen=True)
class _OnGrid:
    """Some samples of the plan, on the grid of `builder`."""

    plan: Plan
    builder: FormulaBuilder
    rows: Indices
    stops: int
    activity: Activity

    @property
    def values(self) -> Array:
        return self.plan.values[self.rows]

    @cached_property
    def problem(self) -> Problem:
        model = self.plan.scheme.problem(self.builder.build(self.plan.names), self.values).model
        return Problem(model.with_exact_initial_states, self.values, substeps=self.plan.substeps.of(self.rows))

    @property
    def stable_steps(self) -> float:
        if self.plan.scheme.reach() == math.inf:
            return 0.0
        frequency = fastest_frequency(self.problem, self.problem.model.initial(self.values))
        return (
            self.plan.scheme.fewest_stable_steps(self.plan.config.time.end * frequency) / self.problem.substeps.fewest
        )

    def solution(self, steps: int) -> _Solution:
        plan, model, end = self.plan, self.problem.model, self.plan.config.time.end
        stops = [steps * stop // self.stops for stop in range(self.stops + 1)]
        part = self.activity.part(f"{' x '.join(map(str, model.shape))} points, {steps} steps")
        states = states_at(lambda: full_solver(self.problem, plan.scheme, "fixed_point"), end, steps, stops, part)
        observed = np.empty((len(stops), len(self.values), 0))
        if plan.reduced_observables:
            observables = observables_of(plan.config, self.builder, plan.names, self.values)
            observed = np.array(
                [
                    observables.of_states(state, self.values, end * stop / steps)
                    for state, stop in zip(states, stops, strict=True)
                ]
            )
        ratios = (fine // own for fine, own in zip(model.shape, plan.model.shape, strict=True))
        shared = (slice((self.builder.grid.boundary == NEUMANN) * ratio // 2, None, ratio) for ratio in ratios)
        points = (slice(None), *shared)
        return _Solution(
            np.array([state.reshape(-1, *model.shape)[points].reshape(len(state), -1) for state in states]), observed
        )


def _largest(errors: Array, solution: Array, model: Model) -> float:
    """The largest relative error of any sample, field and time, against the sizes that the tolerance counts by.

    It is taken with the fields' spatial means and without, so that a background hides nothing.
    """
    shape = (*solution.shape[:2], model.fields)
    wrong, right = (array.reshape(math.prod(shape), -1) for array in (errors, solution))
    whole = np.sqrt(squared_norms(wrong)), np.sqrt(squared_norms(right))
    centred = np.sqrt(squares_less_means(wrong, 1)), variations(right, 1)
    shares = []
    for error_norms, norms in (whole, centred):
        sizes = sizes_by_sample(norms.reshape(shape), model.may_decay)
        shares.append(np.max(error_norms.reshape(shape) / np.where(sizes > 0, sizes, 1)))
    return float(max(shares))


def _converged_pair(own: _OnGrid, finer: _OnGrid, tolerance: float) -> tuple[_Solution, _Solution]:
    """Solutions on both grids at one step, which is halved until the time error cannot be mistaken for the grid's."""
    model, order, stable = own.plan.model, own.plan.scheme.order, finer.stable_steps

    @cache
    def attempt(count: int) -> _Solution | None:
        try:
            return finer.solution(count) if count >= stable else None
        except StepError:  # a solution can stiffen as it goes, and more so on a finer grid
            return None

    steps = 2 * own.stops * math.ceil(max(own.plan.steps, stable) / (2 * own.stops))
    for count in (steps << halvings for halvings in range(_MOST_HALVINGS + 1)):
        if (fine := attempt(count)) is None:
            continue
        coarse = own.solution(count)
        if (difference := _largest(coarse.states - fine.states, coarse.states, model)) <= tolerance:
            return coarse, fine
        if (before := attempt(count // 2)) is not None:
            change = _largest(fine.states - before.states, coarse.states, model)
            if change / (2**order - 1 if change < ASYMPTOTIC else 1) <= max(tolerance, _TIME_SHARE * difference):
                return coarse, fine
    raise StepError("the finer grid's steps do not converge", "")


def _converges_exponentially(builder: FormulaBuilder) -> bool:
    """At a delta or a jump, a series is no better than differences."""
    return builder.grid.spectral and not builder.has_delta and not builder.has_jump


def _errors_by_axis(
    plan: Plan, builder: FormulaBuilder, rows: Indices, tolerance: float, activity: Activity
) -> tuple[Array, list[Array], Array]:
    """A solution, the error that each axis leaves in it, and each observable's largest error."""
    values, errors, observed = plan.values[rows], [], []
    stops = int(np.clip(min(plan.steps // 4, _STORED_ENTRIES // (len(rows) * plan.model.size)), *_STOPS))
    own = _OnGrid(plan, builder, rows, stops, activity)
    for axis in range(len(plan.model.shape)):
        finer = _OnGrid(plan, builder.refined(axis, takes_cell_means=True), rows, stops, activity)
        coarse, fine = _converged_pair(own, finer, tolerance)
        # This share of the error is left on the finer grid.
        left = 0.0 if _converges_exponentially(builder) else (builder.grid.size / finer.builder.grid.size) ** _ORDER
        errors.append((coarse.states - fine.states) / (1 - left))
        if builder.has_jump:  # a start with a jump is exact at the points, though it differs from its cell means
            errors[-1][0] = 0
        difference = plan.reduced_observables.observables.differences if plan.reduced_observables else np.subtract
        observed.append(difference(coarse.observed, fine.observed) / (1 - left))
    sizes = np.abs(np.sum(observed, axis=0))
    if plan.reduced_observables:
        # A threshold moves from point to point in jumps, so two grids can agree by chance.
        times = np.linspace(0, plan.config.time.end, stops + 1)
        pairs = zip(coarse.states, times, strict=True)
        sizes = np.fmax(
            sizes, [plan.reduced_observables.observables.cell_errors(state, values, time) for state, time in pairs]
        )
    return coarse.states, errors, np.fmax.reduce(sizes, axis=(0, 1))


def _note(plan: Plan, builder: FormulaBuilder, error: float, by_axis: list[float], tolerance: float) -> str:
    if error <= FAR_ABOVE * tolerance:
        return ""
    if error > _UNRESOLVED:
        remedy = "Check that the initial state suits the boundary, and raise grid.points several times"
        return f"{NOTE_START} is of the size of the solution, which is not the PDE's. {remedy}. {_LATTICE}"
    start = (
        f"{NOTE_START} is about {error:.1e}, far above the tolerance, which holds only against the exact solution on "
        "this grid."
    )
    if builder.has_jump:
        return (
            f"{start} The grid places a jump only to within a cell. Choose grid.points and grid.domain so that each "
            f"jump lies on a point or midway between two, or smooth it with tanh; then raise grid.points. {_LATTICE}"
        )
    # Each axis gets an equal share of the tolerance.
    excesses = (max(1, len(by_axis) * part / tolerance) for part in by_axis)
    # A series' error falls exponentially with the points, so twice as many square it.
    growths = (1 + (over > 1) if _converges_exponentially(builder) else over ** (1 / _ORDER) for over in excesses)
    points = [math.ceil(own * growth) for own, growth in zip(plan.model.shape, growths, strict=True)]
    series = (
        "" if builder.grid.spectral or builder.has_delta else ", or for a smooth solution grid.derivatives: spectral"
    )
    return f"{start} For the PDE's, use about grid.points: {points}{series}. {_LATTICE}"


def estimate_grid_error(plan: Plan, hardest: Indices, tolerance: float, needs: Needs, activity: Activity) -> GridError:
    """`hardest` are the samples whose states are resolved worst. The plan's steps meet the tolerance."""
    if (builder := plan.pde) is None:
        return GridError()
    unknown = f"{NOTE_START} is unknown"
    if needs.memory + 2 * needs.grid > machine_memory():
        return GridError(note=f"{unknown}: a finer grid does not fit the memory.")
    choices = (worst_coefficients, worst_placed_jumps, fastest_short_waves)
    rows = np.union1d(hardest, np.concatenate([choice(plan, builder) for choice in choices]))
    rows = rows[np.isnan(plan.collapse_times[rows])]
    try:
        solution, errors, observed = _errors_by_axis(plan, builder, rows, tolerance, activity)
    except (StepError, InputError):
        problem = "on a finer grid the run fails or does not converge, so this one may hide a blow-up or chaos"
        return GridError(note=f"{unknown}: {problem}. {_LATTICE}")
    error, *by_axis = (_largest(part, solution, plan.model) for part in (np.sum(errors, axis=0), *errors))
    return GridError(error, _note(plan, builder, error, by_axis, tolerance), tuple(observed.tolist()))
