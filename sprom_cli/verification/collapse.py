"""Solves samples until each collapses: until the grid no longer resolves it, or its state is not finite."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import StepError
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.full import FullState, full_solver
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.verification.estimates import stops_in
from sprom_cli.verification.following import ShortWaves

_EXAMINATIONS = 240


class Solved(NamedTuple):
    """The `states` at the stops. `ends` is ``(2, samples)``, like `Plan.collapses`; a state stays as it last was."""

    states: list[Array]
    ends: Array

    def of(self, rows: Array) -> "Solved":
        return Solved([own[rows] for own in self.states], self.ends[:, rows])


def _examined_steps(plan: Plan) -> list[int]:
    evenly = np.linspace(0, plan.steps, _EXAMINATIONS + 1).round().astype(int).tolist()
    return sorted({*evenly, *plan.record_steps, *stops_in(plan.steps)})


def _advanced(loop: TimeLoop, step: int, until: Array) -> Array:
    """Advances to that `step`, and returns for which samples an implicit step has failed. Their `until` is lowered."""
    first, states = loop.state.step, loop.state.factors()[0]
    before, lost = states.copy(), np.zeros(len(states), dtype=bool)
    while True:
        try:
            loop.advance_to(step)
        except StepError as error:
            if error.sample is None:
                raise
            lost[error.sample], until[error.sample], states[:] = True, 0.0, before
            loop.state = FullState(first, states)
        else:
            return lost


def solved_until_collapse(plan: Plan, rows: Indices, substeps: int, activity: Activity) -> Solved:
    """Each of the plan's steps is taken in so many `substeps`."""
    ends, examined, stops = np.full((2, len(rows)), np.nan), _examined_steps(plan), stops_in(plan.steps)
    problem = plan.problem(rows)
    problem = replace(problem, rows=None, substeps=replace(problem.substeps, until=ends[0]))
    solver = full_solver(problem, plan.scheme, plan.config.solver.nonlinear, allows_blow_ups=True)
    loop = TimeLoop(solver, plan.config.time.end, plan.steps * substeps, activity)
    states = loop.state.factors()[0]
    short_waves = ShortWaves(plan, states)
    earlier, found = [states.copy()] * 2, [states.copy() for stop in stops if not stop]
    for place, step in enumerate(examined[1:], 1):
        going = np.flatnonzero(np.isnan(ends[0]))
        lost = _advanced(loop, step * substeps, ends[0])
        is_finite = np.isfinite(np.abs(states[going]).max(axis=1) ** 2) & ~lost[going]
        is_resolved = is_finite.copy()
        is_resolved[is_finite] = short_waves.excess(states[going[is_finite]], going[is_finite]) <= 1
        # Just before a singularity no step is short enough, so such a sample ends one examination sooner.
        for back, ending in ((1, going[is_finite & ~is_resolved]), (min(2, place), going[~is_finite])):
            states[ending] = earlier[-back][ending]
            ends[:, ending] = [[plan.time_at(examined[place - back + more])] for more in (0, 1)]
            for stop, kept in zip(stops, found, strict=False):
                kept[ending] = states[ending] if stop > examined[place - back] else kept[ending]
        earlier = [earlier[1], states.copy()]
        found += [states.copy() for stop in stops if stop == step]
    return Solved(found, ends)
