"""Whether some samples amplify small errors far more than others, so that no few of them can tell the step of all."""

import numpy as np

from sprom_cli.errors import StepError
from sprom_cli.solvers.full import FullState, full_solver
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.tuning.scheme_selection import Candidate
from sprom_cli.verification.estimates import distances_by_sample

_NUDGE = 1e-9
_CHAOTIC, _UNEVEN = 1e3, 30.0
"""Samples are unevenly sensitive if one amplifies a nudge by the first factor, and by the second more than another.

A regular motion amplifies it by about its nonlinear phase, which is rarely above a hundred radians.
"""


def is_unevenly_sensitive(candidate: Candidate, end: float, activity: Activity) -> bool:
    """It solves the candidate's samples again from nudged initial states."""
    problem, halving = candidate.problem, candidate.halving
    if activity.tag not in activity.memo:
        if not halving.states or not candidate.work:
            return False
        solver = full_solver(problem, candidate.scheme, "fixed_point")
        nudged = FullState(0, (1 + _NUDGE) * solver.start().expanded())
        try:
            last = TimeLoop(solver, end, halving.at_least, activity, nudged).advance_to(halving.at_least).expanded()
            activity.memo[activity.tag] = distances_by_sample([last], halving.states[-1:], problem)[0] / _NUDGE
        except StepError:
            activity.memo[activity.tag] = np.array([1, np.inf])
    growths = activity.memo[activity.tag]
    return bool(growths.max() > max(_CHAOTIC, _UNEVEN * growths.min()))
