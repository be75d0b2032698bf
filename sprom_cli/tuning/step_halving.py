"""Finds how many steps are enough, by halving the step until two solutions differ little."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import StepError
from sprom_cli.models.balance import balanced, momentum_scale, squares_less_means, variations
from sprom_cli.models.field_sizes import DECAYED, discounts, field_norms
from sprom_cli.models.problem import Problem
from sprom_cli.solvers.base import Solver, State
from sprom_cli.stepping.side_solves import forget, known_states, states_at
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.verification.estimates import ASYMPTOTIC, distances_by_sample, stops_in

_ASYMPTOTIC_RATIO = 0.125
"""The order is trusted once the error is below 5%, and its last fall was within an eighth of the predicted one."""
_NEARLY = 3.0
"""It is also trusted within this many times the allowed error, since another level would cost more than it saves."""
_MOST, _OF_MOST = 0.6, "most samples"
"""This share of the samples counts as most of them. What they need is kept under that tag."""
_FAILURES, _SAME_TIME = 9, 0.02
"""A solution may blow up if so many levels in a row have failed, the last three within this share of one time."""
_CHECKS, _LONGEST_STRIDE = 256, 4096


def _sizes(states: Array, fields: int) -> Array:
    """The norm of all `states` together, with their spatial means and without."""
    return np.array([np.linalg.norm(states), np.linalg.norm(variations(states, fields))])


def _distance(coarse: Array, fine: Array, fields: int, least: Array | float = 0.0) -> float:
    """The relative distance with the spatial means or without them, whichever is larger."""
    difference, sizes = coarse - fine, np.maximum(_sizes(fine, fields), least)
    errors = np.linalg.norm(difference), np.sqrt(squares_less_means(difference, fields).sum())
    return float(np.max(errors / np.where(sizes > 0, sizes, 1.0)))


def stop_distances(coarse: list[Array], fine: list[Array], problem: Problem) -> list[float]:
    """The distance at each stop. With several fields, also that of each field against its own size."""
    scale, fields, may_decay = momentum_scale(problem, fine), problem.model.fields, problem.model.may_decay
    coarse, fine = ([balanced(state, scale) for state in states] for states in (coarse, fine))
    history = [balanced(problem.model.initial(problem.values), scale), *fine] if fields > 1 or may_decay else []
    least = (
        DECAYED * np.maximum.accumulate([_sizes(own, fields) for own in history]) if may_decay else np.zeros(len(fine))
    )
    found = [_distance(one, other, fields, own) for one, other, own in zip(coarse, fine, least, strict=False)]
    if fields > 1:
        norms = np.array([np.linalg.norm(field_norms(states, fields), axis=0) for states in history])
        for one, other, factors in zip(coarse, fine, discounts(norms)[1:], strict=True):
            pairs = zip(np.hsplit(one, fields), np.hsplit(other, fields), strict=True)
            found += [factor * _distance(*pair, 1) for pair, factor in zip(pairs, factors, strict=True)]
    return found


class StepHalving:
    """Solves with `first` steps, then twice as many, and so on.

    `enough` is the number of steps that meets the `allowed` error, once that is known. Until then, it is `at_least`.
    If a level `costs_a_run`, the one that would be accurate is left to the run, whose reference checks it anyway.
    """

    def __init__(
        self,
        solver: Callable[[], Solver[State]],
        end: float,
        first: int,
        order: int,
        allowed: float,
        activity: Activity,
        costs_a_run: bool = False,
    ):
        self._nearly = 2**order if costs_a_run else _NEARLY
        self._build, self._end, self.first, self._order, self._allowed, self._activity = (
            solver,
            end,
            first,
            order,
            allowed,
            activity,
        )
        levels, enough, self._error, *self._failed_at = activity.memo.get(
            activity.tag, np.array([0, 0, math.inf])
        ).tolist()
        self._levels, self.enough = int(levels), int(enough)
        self.failure: StepError | None = None
        self.stiff_below = 0
        """The failures of fewer steps than these are known to come from stiffness."""

    @property
    def enough_for_most(self) -> int:
        """The steps that meet the allowed error for most samples, or zero while that is unknown."""
        return int(self._activity.memo.get(self._activity.part(_OF_MOST).tag, [0])[0])

    @property
    def at_least(self) -> int:
        return self.first << max(0, self._levels - 1)

    @property
    def hardly_fewer(self) -> int:
        """Half the steps that the last error predicts, if that is more than `at_least`.

        An error above 5% predicts nothing. It can vanish at the next level, as when a resonance of the step ends.
        """
        excess = self._error / self._allowed if self._error < ASYMPTOTIC else 0.0
        return math.ceil(self.at_least * max(1, excess ** (1 / self._order) / 2))

    @property
    def states(self) -> list[Array]:
        """The states at the stops of the last level, unless that failed."""
        return known_states(self._level(self.at_least)) if self._levels else []

    @property
    def fails_at_one_time(self) -> bool:
        """A blow-up does, whatever the step. So do stiff equations, until the steps are stable."""
        last = self._failed_at[-_FAILURES:]
        return len(last) == _FAILURES and bool(np.ptp(last[-3:]) <= _SAME_TIME * last[-1])

    @cached_property
    def _solver(self) -> Solver[State]:
        return self._build()

    def _level(self, steps: int) -> Activity:
        return self._activity.part(f"{steps} steps")

    def _compare(self, coarse: list[Array], fine: list[Array], steps: int) -> None:
        distances = stop_distances(coarse, fine, self._solver.problem)
        previous, error = self._error, float(np.nan_to_num(distances, nan=np.inf).max()) / (2**self._order - 1)
        self._error = error
        if error <= self._nearly * self._allowed or (
            error < ASYMPTOTIC and abs(previous / error / 2**self._order - 1) < _ASYMPTOTIC_RATIO
        ):
            self.enough = math.ceil(steps * max(0.5, (error / self._allowed) ** (1 / self._order)))

    def _compare_samples(self, coarse: list[Array], fine: list[Array], steps: int) -> None:
        distances = distances_by_sample(coarse, fine, self._solver.problem).max(axis=0)
        excess = np.quantile(distances, _MOST, method="higher") / (2**self._order - 1) / self._allowed
        if excess <= _NEARLY and not self.enough_for_most:
            enough = math.ceil(steps * max(0.5, excess ** (1 / self._order)))
            self._activity.memo[self._activity.part(_OF_MOST).tag] = np.array([enough])

    def halve(self) -> None:
        coarse, steps = self.states, self.first << self._levels
        solver = copy(self._solver)
        if self._failed_at:  # a failure is noticed only at the end of a stride
            solver.stride = max(1, min(steps // _CHECKS, _LONGEST_STRIDE))
        stops = [stop << self._levels for stop in stops_in(self.first)]
        try:
            fine = states_at(lambda: solver, self._end, steps, stops, self._level(steps))
        except StepError as failure:
            self.failure, self._error = failure, math.inf
            self._failed_at.append((failure.step or 0) / steps)
        else:
            self.failure, self._failed_at = None, []
            if coarse:
                self._compare(coarse, fine, steps)
                self._compare_samples(coarse, fine, steps)
        forget(self._level(steps // 2))
        self._levels += 1
        self._activity.memo[self._activity.tag] = np.array([self._levels, self.enough, self._error, *self._failed_at])
