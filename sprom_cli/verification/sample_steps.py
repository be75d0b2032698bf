"""Finds the substeps that each sample needs, by halving its step until two of its own solutions agree.

It is for tables in which a few samples are far more sensitive than the others, as at the edges of a resonance window.
Nothing else tells those apart, so every sample is solved at least twice.
"""

from dataclasses import replace

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import RunError, StepError, counted
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.base import Solver, State
from sprom_cli.solvers.full import full_solver
from sprom_cli.stepping.side_solves import forget, states_at
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.verification.estimates import ASYMPTOTIC, STOPS, distances_by_sample, stops_in

_ENTRIES, _FEWEST_TOGETHER = 2**19, 16
_MOST_SUBSTEPS = 1024
"""At order 4 these lower the error a million million times, so that only round-off is left."""
_NAMED = 5


def _solution(plan: Plan, rows: Indices, substeps: int, activity: Activity) -> list[Array]:
    """The states at the stops. Those of a sample that has failed are not finite, since shorter steps may cure it."""

    def solver() -> Solver[State]:
        return full_solver(plan.problem(rows), plan.scheme, plan.config.solver.nonlinear, allows_blow_ups=True)

    stops = [stop * substeps for stop in stops_in(plan.steps)]
    try:
        return states_at(solver, plan.config.time.end, plan.steps * substeps, stops, activity)
    except StepError:  # an implicit step has failed, so none of these samples is known
        return [np.full((len(rows), plan.model.size), complex(np.nan))] * STOPS


def _substeps_of(plan: Plan, rows: Indices, allowed: float, activity: Activity) -> Indices:
    """The substeps that each of these samples needs, or zero if no number will do."""
    found, waiting, substeps = np.zeros(len(rows), dtype=np.intp), np.arange(len(rows)), 1
    coarse = _solution(plan, rows, 1, (solves := [activity.part("1 substep")])[0])
    while len(waiting) and substeps < _MOST_SUBSTEPS:
        solves.append(activity.part(f"{len(waiting):,} at {(substeps := 2 * substeps)} substeps"))
        fine = _solution(plan, rows[waiting], substeps, solves[-1])
        distances = distances_by_sample(coarse, fine, plan.problem(rows[waiting])).max(axis=0)
        errors = distances / np.where(distances < ASYMPTOTIC, 2**plan.scheme.order - 1, 1)
        passes = errors <= allowed
        found[waiting[passes]] = np.where(distances + errors <= allowed, substeps // 2, substeps)[passes]
        waiting, coarse = waiting[~passes], [states[~passes] for states in fine]
    for solve in solves:
        forget(solve)
    return found


def _not_converged(plan: Plan, rows: Indices) -> RunError:
    names = "; ".join(map(plan.describe_sample, rows[:_NAMED].tolist())) + "; and others" * (len(rows) > _NAMED)
    return RunError(
        f"The tolerance is out of reach for {counted(len(rows), 'sample')}, even with "
        f"{plan.steps * _MOST_SUBSTEPS:,} steps: {names}. They may be chaotic, or blow up. Leave them out, shorten "
        "time.end, or raise the tolerance."
    )


def with_sample_substeps(plan: Plan, activity: Activity) -> Plan:
    """The plan with the substeps that its ``time.sample_tolerance`` asks for. Raises RunError if some have none."""
    if (allowed := plan.config.time.sample_tolerance) is None:
        return plan
    together = _FEWEST_TOGETHER * max(1, _ENTRIES // plan.model.size // _FEWEST_TOGETHER)
    while (first := len(found := activity.memo.get(activity.tag, np.empty(0)))) < plan.count:
        rows = np.arange(first, min(first + together, plan.count))
        with activity.clocked():
            own = _substeps_of(plan, rows, allowed, activity.part(f"samples {first + 1:,} to {rows[-1] + 1:,}"))
        if not own.all():
            raise _not_converged(plan, rows[own == 0])
        activity.memo[activity.tag] = np.append(found, own)
    return replace(plan, sample_substeps=found.astype(np.intp))
