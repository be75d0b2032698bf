"""Finds the substeps that each sample needs, by halving its step until two of its own solutions agree.

It is for tables in which a few samples are far more sensitive than the others, as at the edges of a resonance window.
Nothing else tells those apart, so every sample is solved at least twice. The same search times each collapse, which
counts only once half the step gives it at the same time, and steps that shorten as they must cannot pass it.
"""

from dataclasses import replace

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.errors import RunError, StepError, counted
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.base import Solver, State
from sprom_cli.solvers.full import full_solver
from sprom_cli.stepping.side_solves import forget, known_states, remember_states, states_at
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.verification.causes import cause_of_failure, sought_until, stiffness
from sprom_cli.verification.collapse import Solved, solved_until_collapse
from sprom_cli.verification.estimates import ASYMPTOTIC, STOPS, distances_by_sample, stops_in
from sprom_cli.verification.following import Course, Follower
from sprom_cli.verification.resolution import collapse_hint

_ENTRIES, _FEWEST_TOGETHER = 2**19, 16
_MOST_SUBSTEPS = 1024
"""At order 4 these lower the error a million million times, so that only round-off is left."""
_BEYOND_UNSTABLE, _MOST_STIFF_STEPS = 16, 2**22
"""A stiff sample may take so many times the substeps that were unstable, unless those made over so many steps."""
_NAMED = 5


def _solution(plan: Plan, rows: Indices, substeps: int, activity: Activity) -> Solved:
    """The states of a sample that has failed are not finite, since shorter steps may cure it."""
    if plan.config.time.passes_collapses:
        if not (known := known_states(activity)):
            states, ends = solved_until_collapse(plan, rows, substeps, activity)
            remember_states(activity, known := [*states, ends])
        return Solved(known[:-1], known[-1])

    def solver() -> Solver[State]:
        return full_solver(plan.problem(rows), plan.scheme, plan.config.solver.nonlinear, allows_blow_ups=True)

    stops, ends = [stop * substeps for stop in stops_in(plan.steps)], np.full((2, len(rows)), np.nan)
    try:
        return Solved(states_at(solver, plan.config.time.end, plan.steps * substeps, stops, activity), ends)
    except StepError:  # an implicit step has failed, so none of these samples is known
        return Solved([np.full((len(rows), plan.model.size), complex(np.nan))] * STOPS, ends)


class _EndCheck:
    """Tells which samples have ended only because their steps are unstable: shorter ones take them further."""

    def __init__(self, plan: Plan, activity: Activity):
        self._plan = plan
        self._activity = activity
        self._outlasting: dict[int, Course] = {}

    def _require_remedy(self, sample: int, mark: float, steps: int) -> None:
        plan = self._plan
        cause = stiffness(plan, self._outlasting[sample])
        if plan.config.time.sample_tolerance is None or steps > _MOST_STIFF_STEPS or not cause.yields_to_more_steps:
            raise RunError(
                f"At t = {mark:.6g}, {steps:,} steps are unstable for {plan.describe_sample(sample)}, which does not "
                f"collapse. {cause.text}"
            )

    def false_ends(self, rows: Indices, solved: Solved, substeps: int) -> Array:
        """A flag for each of the `rows`. Raises RunError for such a sample if its steps cannot be shortened."""
        is_false = np.zeros(len(rows), dtype=bool)
        if not len(ended := np.flatnonzero(np.isfinite(solved.ends[0]))):
            return is_false
        dt = self._plan.dt / substeps
        follower = Follower(self._plan, dt, self._activity)
        for place, sample in zip(ended.tolist(), rows[ended].tolist(), strict=True):
            last, mark = solved.ends[:, place].tolist()
            course = self._outlasting.get(sample)
            is_still_unstable = course is not None and mark <= course.time and course.shortest < dt
            if course is None or not is_still_unstable:
                start = last, solved.states[-1][[place]]
                course = follower.course(sample, sought_until(self._plan, mark), start, longest=mark - last)
            if not course.breaks_down:
                is_false[place] = True
                self._outlasting[sample] = course
                self._require_remedy(sample, mark, self._plan.steps * substeps)
        return is_false


def _search(plan: Plan, rows: Indices, allowed: float | None, activity: Activity) -> Array:
    """``(3, rows)``: the substeps that each sample needs, or zero if no number will do; and the times of its collapse.

    Without an `allowed` error, the steps are taken as they are.
    """
    waiting, substeps = np.arange(len(rows)), 1
    most_substeps = _MOST_SUBSTEPS
    end_check = _EndCheck(plan, activity)
    coarse = _solution(plan, rows, 1, (solves := [activity.part("1 substep")])[0])
    found = np.vstack([np.full(len(rows), allowed is None), coarse.ends])
    if allowed is None:
        end_check.false_ends(rows, coarse, 1)
    while allowed is not None and len(waiting) and substeps < most_substeps:
        solves.append(activity.part(f"{len(waiting):,} at {(substeps := 2 * substeps)} substeps"))
        fine = _solution(plan, rows[waiting], substeps, solves[-1])
        distances = distances_by_sample(coarse.states, fine.states, plan.problem(rows[waiting])).max(axis=0)
        errors = distances / np.where(distances < ASYMPTOTIC, 2 ** plan.substeps.order_kept(plan.scheme.order) - 1, 1)
        is_timed = np.isnan(coarse.ends[0]) & np.isnan(fine.ends[0]) | (coarse.ends[0] == fine.ends[0])
        passes = (errors <= allowed) & is_timed
        is_false = end_check.false_ends(rows[waiting[passes]], fine.of(passes), substeps)
        passes[passes] = ~is_false
        if is_false.any():
            most_substeps = max(most_substeps, _BEYOND_UNSTABLE * substeps)
        needed = np.where(distances + errors <= allowed, substeps // 2, substeps)
        found[:, waiting[passes]] = np.vstack([needed, fine.ends])[:, passes]
        waiting, coarse = waiting[~passes], fine.of(~passes)
    for solve in (*solves, activity):
        forget(solve)
    return found


def _not_converged(plan: Plan, rows: Indices, activity: Activity) -> RunError:
    steps = plan.steps * _MOST_SUBSTEPS
    cause = cause_of_failure(plan, int(rows[0]), plan.config.time.end, plan.config.time.end / steps, activity)
    advice = "They may be chaotic, or blow up. Leave them out, shorten time.end, or raise the tolerance."
    names = "; ".join(map(plan.describe_sample, rows[:_NAMED].tolist())) + "; and others" * (len(rows) > _NAMED)
    return RunError(
        f"The tolerance is out of reach for {counted(len(rows), 'sample')}, even with "
        f"{steps:,} steps: {names}. {cause.text if cause else advice + collapse_hint(plan)}"
    )


def with_sample_steps(plan: Plan, activity: Activity) -> Plan:
    """The plan with the substeps that ``time.sample_tolerance`` asks for, and the collapses that it goes on past.

    Raises RunError if no substeps will do for some sample.
    """
    time, memo, of_collapses = plan.config.time, activity.memo, activity.part("collapses").tag
    if time.sample_tolerance is None and not time.passes_collapses:
        return plan
    together = _FEWEST_TOGETHER * max(1, _ENTRIES // plan.model.size // _FEWEST_TOGETHER)
    while (first := len(found := memo.get(activity.tag, np.empty(0)))) < plan.count:
        rows = np.arange(first, min(first + together, plan.count))
        part = activity.part(f"samples {first + 1:,} to {rows[-1] + 1:,}")
        with activity.clocked():
            substeps, *ends = _search(plan, rows, time.sample_tolerance, part)
        if not substeps.all():
            raise _not_converged(plan, rows[substeps == 0], part)
        memo[activity.tag] = np.append(found, substeps)
        memo[of_collapses] = np.hstack([memo.get(of_collapses, np.full((2, first), np.nan)), ends])
    collapses = memo[of_collapses] if time.passes_collapses else None
    return replace(plan, sample_substeps=found.astype(np.intp), collapses=collapses)


def for_rows_alone(plan: Plan, rows: Indices, activity: Activity) -> Plan:
    """The plan for those samples alone, with any steps of their own."""
    some = replace(plan, values=plan.values[rows], fixed_rows=no_indices(), held_out=no_indices())
    if plan.sample_substeps is None:
        return with_sample_steps(some, activity.part("each sample's steps"))
    collapses = None if plan.collapses is None else plan.collapses[:, rows]
    return replace(some, sample_substeps=plan.sample_substeps[rows], collapses=collapses)
