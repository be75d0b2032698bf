"""Why a sample's steps fail, or why it seems to collapse: the steps, the grid, or the solution itself."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sprom_cli.errors import FailedStepError, InputError, RunError
from sprom_cli.models.problem import MAY_BLOW_UP
from sprom_cli.planning.plan import Plan
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.verification.following import Course, Ending, Follower

_LATER, _OF_RUN = 1.1, 0.02
"""Steps that are too long misplace a blow-up, so it is sought up to this factor and this share of the run later."""
_REFINEMENTS, _LARGEST_GRID = 3, 2**16
"""A grid is refined at most so often, and only to so many points. Beyond, that would cost more than the run."""
_OUTLASTS = 2.0
"""A finer grid only delays a true collapse a little. It is none if that grid lasts this many times as long."""
_SOONER, _TIMES_SOONER = 0.8, 2
"""The shortest waves are unstable if so many refinements in a row each cut the time to below this share."""
_HOPELESS = 2**30
"""The steps that stiff equations need may be overrated fifty times. Even then, no run would take more than these."""


class Cause(NamedTuple):
    """`text` names it and its remedy. If the equations are stiff, they need about so many `steps`."""

    text: str
    steps: int = 0

    @property
    def yields_to_more_steps(self) -> bool:
        return 0 < self.steps <= _HOPELESS


def sought_until(plan: Plan, time: float) -> float:
    """Up to when a blow-up is sought that equal steps have met at that `time`."""
    return _LATER * time + _OF_RUN * plan.config.time.end


def stiffness(plan: Plan, course: Course) -> Cause:
    steps = math.ceil(float(f"{plan.config.time.end / course.shortest:.2g}"))
    has_tolerance = (plan.config.solver.tolerance or plan.target) and not plan.config.time.passes_collapses
    remedy = "Shorten time.end" if has_tolerance else "Raise time.steps"
    return Cause(
        f"The equations are too stiff for these steps: shorter ones keep the solution finite up to t = "
        f"{course.time:.3g}, and the run may need {steps:,} of those. {remedy}, or weaken the fastest "
        "term, as by fewer grid.points or a smaller grid.domain.",
        steps,
    )


def _fault_of_grid(plan: Plan, sample: int, course: Course, dt: float, activity: Activity) -> Cause | None:
    """The sample breaks down at the end of that `course`. It is followed on finer grids, to see if it does there."""
    builder, times_sooner, before = plan.pde, 0, course.resolved
    until = _OUTLASTS * max(course.resolved, _OF_RUN * course.time)
    if builder is None or not until:
        return None
    for _ in range(_REFINEMENTS):
        for axis in range(len(builder.grid.shape)):
            builder = builder.refined(axis)
        if builder.grid.size > _LARGEST_GRID:
            break
        try:
            finer = Follower(replace(plan, builder=builder), dt, activity).course(sample, until)
        except InputError:  # a formula may have no value at some new point
            break
        if finer.ending is Ending.ARRIVED:
            return Cause(
                f"The grid is too coarse: it resolves the solution only up to t = {course.resolved:.3g}, and a finer "
                f"one over twice as long. Raise grid.points to {list(builder.grid.shape)} or more."
            )
        if not finer.breaks_down:
            break
        times_sooner = (times_sooner + 1) * (finer.time < _SOONER * before)
        before = finer.resolved
        if times_sooner == _TIMES_SOONER:
            return Cause(
                f"The shortest waves of the grid grow, and the sooner the finer it is: by t = {finer.time:.3g} with "
                f"{list(builder.grid.shape)} points. The equation is ill-posed for them, or their products alias. "
                "Use fewer grid.points, or add a term that damps short waves."
            )
    return None


def cause_of_failure(
    plan: Plan, sample: int, time: float, dt: float, activity: Activity, is_marked: bool = False
) -> Cause | None:
    """Steps of `dt` have failed by that `time`, or the sample `is_marked` then. None if the solution may blow up."""
    until = sought_until(plan, time) if is_marked else min(sought_until(plan, time), plan.config.time.end)
    course = Follower(plan, dt, activity).course(sample, until, needs_resolution=is_marked)
    if course.ending is Ending.OVERFLOWS:
        return Cause(
            "The solution grows beyond double precision, with no singularity: its powers overflow from about "
            f"t = {course.time:.3g} on. Shorten time.end, lower the gain, or add a term that saturates it."
        )
    if course.breaks_down:
        return _fault_of_grid(plan, sample, course, dt, activity)
    return stiffness(plan, course) if not is_marked and course.shortest < dt else None


def with_cause(plan: Plan, failure: FailedStepError, activity: Activity) -> FailedStepError:
    """The `failure` of the plan's full steps, with its cause in place of the guess at one."""
    if failure.sample is None or not str(failure).endswith(MAY_BLOW_UP) or plan.config.solver.kind != "fom":
        return failure
    if not (cause := cause_of_failure(plan, failure.sample, plan.config.time.end, plan.dt, activity)):
        return failure
    return FailedStepError(str(failure).removesuffix(MAY_BLOW_UP) + cause.text)


def check_collapses(plan: Plan, activity: Activity) -> list[str]:
    """Notes on the first and the last sample to collapse, where the grid is the cause. Raises RunError if in both."""
    times = plan.collapse_times
    if plan.pde is None or np.isnan(times).all():
        return []
    samples, notes = sorted({int(np.nanargmin(times)), int(np.nanargmax(times))}), []
    for sample in samples:
        if cause := cause_of_failure(plan, sample, times[sample], plan.dt, activity, is_marked=True):
            notes.append(
                f"What ends {plan.describe_sample(sample)} at t = {times[sample]:.3g} is no collapse. {cause.text}"
            )
    if len(notes) == len(samples):
        raise RunError(notes[0])
    return notes
