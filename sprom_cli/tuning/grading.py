"""Steps that vary in time: short during a pulse, a collision or a soliton's compression, and long in between."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import StepError
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.full import FullState, full_solver
from sprom_cli.stepping.side_solves import forget, states_at
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.tuning.costs import full_work
from sprom_cli.tuning.scheme_selection import TIME_SHARE, Candidate
from sprom_cli.tuning.step_halving import stop_distances
from sprom_cli.verification.estimates import distances_by_sample, stops_in

_FEWEST_PARTS = 24
_WORTH_TRYING, _FEWEST_SAMPLES = 2e9, 512
"""The search costs about a hundred solves and a tenth of a second, so only a run beyond both of these tries it."""
_PAYS = 0.75
"""Varying steps are taken if there are fewer of them than this share of the equal ones."""
_TRIALS, _MARGIN = 3, 1.05
_MATTERS = 0.1
"""A sample's hardest moment counts if its error there is at least this share of the largest."""


def _local_errors(
    plan: Plan, candidate: Candidate, parts: int, each: int, activity: Activity
) -> tuple[Array, list[Array]]:
    """The error ``(parts, samples)`` that `each` steps make in each part, and accurate states at the stops."""
    solver, end = full_solver(candidate.problem, candidate.scheme, "fixed_point"), plan.config.time.end
    fine, errors, kept = TimeLoop(solver, end, 2 * parts * each, activity), [], []
    for part in range(parts):
        coarse = TimeLoop(solver, end, parts * each, activity, FullState(part * each, fine.state.expanded()))
        states = coarse.advance_to((part + 1) * each).expanded(), fine.advance_to(2 * (part + 1) * each).expanded()
        errors.append(distances_by_sample(states[:1], states[1:], candidate.problem)[0])
        kept += [states[1]] * (part + 1 in stops_in(parts))
    return np.array(errors), kept


def _widened(errors: Array) -> Array:
    """The largest error in each part. If the samples peak at different times, other samples will peak nearby."""
    peaks = errors.argmax(axis=0)[errors.max(axis=0) >= _MATTERS * errors.max()]
    reach = math.ceil(np.ptp(peaks) / 2)
    return np.lib.stride_tricks.sliding_window_view(np.pad(errors.max(axis=1), reach), 2 * reach + 1).max(axis=1)


def _search(plan: Plan, candidate: Candidate, parts: int, tolerance: float, activity: Activity) -> Array:
    order, each, end = candidate.scheme.order, math.ceil(candidate.steps / parts), plan.config.time.end
    errors, accurate = _local_errors(plan, candidate, parts, each, activity)
    if not 0 < errors.sum() < np.inf:
        return np.empty(0)
    # The fewest steps leave the same error in each step. These leave the same sum as the equal steps do.
    density = _widened(errors) ** (1 / (order + 1))
    wanted = each * density * (density.sum() / errors.max(axis=1).sum()) ** (1 / order)
    for trial in range(_TRIALS):
        substeps = np.ceil(np.maximum(wanted, max(1, candidate.stable / parts)))
        if substeps.sum() > _PAYS * candidate.steps:
            break
        problem = replace(candidate.problem, substeps=replace(plan.substeps, in_time=substeps.astype(int).tolist()))
        solve = activity.part(f"trial {trial + 1}")
        states = states_at(
            partial(full_solver, problem, candidate.scheme, "fixed_point"), end, parts, stops_in(parts), solve
        )
        forget(solve)
        if (excess := np.max(stop_distances(states, accurate, problem)) / (TIME_SHARE * tolerance)) <= 1:
            return np.asarray(substeps)
        wanted = substeps * _MARGIN * excess ** (1 / order)
    return np.empty(0)


def graded_substeps(plan: Plan, candidate: Candidate, tolerance: float, activity: Activity) -> list[int]:
    """The substeps in equal parts of the run, of one step each. There are none if equal steps are about as good."""
    parts = candidate.unit * math.ceil(_FEWEST_PARTS / candidate.unit)
    is_large = plan.count >= _FEWEST_SAMPLES and full_work(plan, candidate.work) > _WORTH_TRYING
    if not is_large or candidate.by_sample or parts > _PAYS * candidate.steps:
        return []
    if (activity := activity.part("varying steps")).tag not in activity.memo:
        try:
            activity.memo[activity.tag] = _search(plan, candidate, parts, tolerance, activity)
        except StepError:
            activity.memo[activity.tag] = np.empty(0)
    return list(activity.memo[activity.tag].astype(int).tolist())
