"""Finds how many steps are enough, by halving the step until two solutions differ little."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sprom_cli.accuracy.estimates import error_of_finer
from sprom_cli.arrays import Array
from sprom_cli.errors import RunError, StepError
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.balance import balanced, momentum_scale
from sprom_cli.solvers.base import Solver, State
from sprom_cli.stepping.time_loop import Phase, TimeLoop

TIME_SHARE = 0.4
"""The part of the tolerance that the time step may use."""
STOPS = 8
"""Times at which two solutions are compared, since the error need not be largest at the end."""
_ASYMPTOTIC_ERROR, _ASYMPTOTIC_RATIO = 0.05, 0.125
"""An error this small, which fell within this share of what the order predicts, will go on falling so."""
_FAILURES, _SAME_TIME = 9, 0.02
"""So many rungs in a row have failed, the last ones at one time within this share."""
_CHECKS, _LONGEST_STRIDE = 256, 4096


class Ladder:
    """Its rungs have `first` steps, twice as many, and so on. It stays `at_least`, until it knows what is `enough`."""

    def __init__(self, solver: Callable[[], Solver[State]], end: float, first: int, order: int, allowed: float):
        self._build, self._end, self._order, self._allowed = solver, end, order, allowed
        self._first, self._rungs, self._error = first, 0, math.inf
        self.at_least, self.enough = first, 0
        self.states: list[Array] | None = None
        """At the stops of the last rung, unless that ended in `failure`."""
        self.failure: StepError | None = None
        self._failed_at: list[float] = []

    @property
    def blows_up(self) -> bool:
        """Unstable steps fail ever earlier as they shorten, until they no longer do. A blow-up keeps its time."""
        last = self._failed_at[-_FAILURES:]
        return len(last) == _FAILURES and bool(np.ptp(last[-3:]) <= _SAME_TIME * last[-1])

    @cached_property
    def _solver(self) -> Solver[State]:
        return self._build()

    def climb(self, phase: Phase) -> None:
        factor, self._rungs = 2**self._rungs, self._rungs + 1
        steps = self.at_least = factor * self._first
        if self.failure is not None:  # a failure is noticed only at the end of a stride
            self._solver.stride = max(1, min(steps // _CHECKS, _LONGEST_STRIDE))
        loop = TimeLoop(self._solver, self._end, steps, phase.part(f"{steps} steps"))
        coarse, previous, self.states, self.failure, self._error = self.states, self._error, None, None, math.inf
        try:
            fine = [loop.advance_to(self._first * stop // STOPS * factor).expanded() for stop in range(1, STOPS + 1)]
        except StepError as failure:
            self.failure = failure
            self._failed_at.append((failure.step or 0) / steps)
            return
        self.states, self._failed_at = fine, []
        if coarse is None:
            return
        scale = momentum_scale(self._solver.problem, fine)
        pairs = zip(coarse, fine, strict=True)
        errors = [error_of_finer(balanced(one, scale), balanced(other, scale), self._order) for one, other in pairs]
        self._error = error = float(np.nan_to_num(errors, nan=np.inf).max())
        if error <= self._allowed or (
            error < _ASYMPTOTIC_ERROR and abs(previous / error / 2**self._order - 1) < _ASYMPTOTIC_RATIO
        ):
            self.enough = math.ceil(steps * max(0.5, (error / self._allowed) ** (1 / self._order)))


def out_of_reach(plan: Plan, ladder: Ladder) -> RunError:
    reason, failure = "the solution may blow up or be chaotic", ladder.failure
    if failure is not None and failure.sample is not None:
        when = plan.config.time.end * (failure.step or 0) / ladder.at_least
        reason = f"by t = {when:.6g}, {failure.reason} for {plan.describe_sample(failure.sample)}, which may blow up"
    elif ladder.states is None and failure is None:
        reason = "the equations are so stiff that fewer are not stable"
    return RunError(
        f"The tolerance is out of reach even with {ladder.at_least:,} steps: {reason}. "
        "Shorten time.end, or raise solver.tolerance."
    )
