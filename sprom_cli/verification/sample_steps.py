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
from sprom_cli.solvers.full import FullSolver, full_solver
from sprom_cli.stepping.side_solves import forget, states_at
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.verification.estimates import STOPS, distances_by_sample

_ENTRIES, _FEWEST_TOGETHER = 2**18, 16
_ASYMPTOTIC = 0.05
"""The order of a scheme is trusted for differences below 5%."""
_MOST_SUBSTEPS, _PATIENCE = 1024, 8
"""The samples that are left are given up at so many substeps, or once they would cost eight times the first round."""
_FEWEST_COUNTED = 8
"""Fewer samples take no less time than this many."""
_SURELY_TRIED = 32
_NAMED = 5


def _distances(plan: Plan, rows: Indices, substeps: int, activity: Activity) -> Array:
    """Each sample's largest distance between its solutions with so many `substeps`, and with twice as many."""
    problem, found = plan.problem(rows), []

    def solver() -> Solver[State]:
        own = full_solver(problem, plan.scheme, plan.config.solver.nonlinear)
        assert isinstance(own, FullSolver)
        own.allows_blow_ups = True  # shorter steps may cure them
        return own

    solves = {count: activity.part(f"{count} substeps") for count in (substeps, 2 * substeps)}
    try:
        for count, solve in solves.items():
            stops = [plan.steps * stop // STOPS * count for stop in range(1, STOPS + 1)]
            found.append(states_at(solver, plan.config.time.end, plan.steps * count, stops, solve))
        distances = distances_by_sample(found[0], found[1], problem).max(axis=0)
    except StepError:  # an implicit step has failed, so none of these samples is known
        distances = np.full(len(rows), np.inf)
    for solve in solves.values():
        forget(solve)
    return np.asarray(distances)


def _not_converged(plan: Plan, rows: Indices, substeps: int) -> RunError:
    names = "; ".join(map(plan.describe_sample, rows[:_NAMED].tolist())) + "; and others" * (len(rows) > _NAMED)
    return RunError(
        f"The tolerance is out of reach for {counted(len(rows), 'sample')}, even with {plan.steps * substeps:,} steps: "
        f"{names}. They may be chaotic, or blow up. All other samples converge. Leave these out, shorten time.end, or "
        "raise the tolerance."
    )


def with_sample_substeps(plan: Plan, activity: Activity) -> Plan:
    """The plan with the substeps that its ``time.sample_tolerance`` asks for. Raises RunError if some have none."""
    if (allowed := plan.config.time.sample_tolerance) is None:
        return plan
    # A sample that is not settled yet has minus the substeps that it tries next.
    found = activity.memo.setdefault(activity.tag, np.full(plan.count, -1.0))
    gain, together = 2**plan.scheme.order, max(_FEWEST_TOGETHER, _ENTRIES // plan.model.size)
    while len(waiting := np.flatnonzero(found < 0)):
        substeps = int(-found[waiting].max())
        rows = np.flatnonzero(found == -substeps)
        is_costly = substeps > _SURELY_TRIED and substeps * max(len(rows), _FEWEST_COUNTED) > _PATIENCE * plan.count
        if is_costly or substeps >= _MOST_SUBSTEPS:
            raise _not_converged(plan, rows, substeps)
        rows = rows[: together - together % _FEWEST_TOGETHER]
        with activity.clocked():
            distances = _distances(plan, rows, substeps, activity.part(f"from sample {rows[0] + 1:,}"))
        errors = distances / np.where(distances < _ASYMPTOTIC, gain - 1, 1)
        found[rows] = substeps * np.where(distances + errors <= allowed, 1, np.where(errors <= allowed, 2, -2))
    return replace(plan, sample_substeps=found.astype(np.intp))
