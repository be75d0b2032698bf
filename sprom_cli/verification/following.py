"""Follows one sample with steps that shorten wherever they must, to tell a blow-up from steps that are unstable.

Equal steps cannot tell the two apart: where an equation is stiff, they fail at about one time until they are stable.
But some step passes a stiff stretch, and none passes a singularity.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.models.balance import variations
from sprom_cli.models.field_sizes import OF_LARGEST
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.full import full_step
from sprom_cli.solvers.shortening import ShorteningSteps
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.verification.resolution import LEAST_TAIL, short_wave_shares

_GROWN = 2.0
"""A state that is rough from the start, as noise is, collapses only once its short waves have grown by this factor."""
_SINGULAR = 2.0**-40
"""Steps below this share of the run are near the round-off of the time, so no equation is merely that stiff."""
_HUGE = 1e100
"""The cube of a larger value overflows. On the way to a singularity, the steps give out long before this size."""
_LOOKS = 64
"""No stretch is longer than one of so many parts of the way, unless the caller says so."""
_STEPS_TOGETHER, _ENTRIES_TOGETHER, _STRETCHES_AT_GIVEN_STEP = (4, 16), 4096, 256
"""The steps of a stretch: more for a small state, to repay Python's time, and more for a way of very many steps."""
_TRIES, _ENTRIES_OF_ALL_TRIES = (200, 1500), 2**24
"""The stretches that may be tried: fewer for a large state. A singularity takes about a hundred."""


class ShortWaves:
    """Tells how near each sample is to being unresolved. It remembers the largest size that each has had.

    What is left of a state that was absorbed or damped is mostly short waves, but those have not grown.
    """

    def __init__(self, plan: Plan, initial: Array):
        self._plan = plan
        self._first_shares = short_wave_shares(plan, initial)
        self._largest = variations(initial, plan.model.fields)

    @np.errstate(all="ignore")
    def excess(self, states: Array, rows: Array | slice = slice(None)) -> Array:
        """It is above one for the `states` that are unresolved. They are those of some `rows` of the initial ones."""
        if not len(states):
            return np.empty(0)
        sizes = variations(states, self._plan.model.fields)
        largest = self._largest[rows] = np.maximum(self._largest[rows], sizes)
        tail = LEAST_TAIL * np.maximum(sizes, OF_LARGEST * largest)
        limits = np.maximum(tail, _GROWN * self._first_shares[rows] * largest)
        return np.asarray(short_wave_shares(self._plan, states) * sizes / np.where(limits > 0, limits, 1.0))


class Ending(Enum):
    """Checkpoints hold these numbers."""

    ARRIVED = 0
    OUT_OF_TRIES = 1
    UNRESOLVED = 2
    SINGULAR = 3
    OVERFLOWS = 4


class Course(NamedTuple):
    """How following a sample has ended, and at which `time`. Its `shortest` step was still accurate.

    The grid resolved it up to the time `resolved`.
    """

    ending: Ending
    time: float
    shortest: float
    resolved: float

    @property
    def breaks_down(self) -> bool:
        return self.ending in (Ending.UNRESOLVED, Ending.SINGULAR, Ending.OVERFLOWS)


class Follower:
    """Follows samples of the `plan` with its scheme, and with no step longer than `dt`."""

    def __init__(self, plan: Plan, dt: float, activity: Activity):
        self._plan = plan
        self._dt = dt
        self._activity = activity
        self._step = full_step(plan.problem(np.arange(1)), plan.scheme, Iteration(plan.config.solver.nonlinear))

    def _stepper(self, sample: int, until: float, time: float, state: Array, longest: float | None) -> ShorteningSteps:
        steps = int(np.clip(_ENTRIES_TOGETHER // state.size, *_STEPS_TOGETHER))
        steps = max(steps, int((until - time) / self._dt / _STRETCHES_AT_GIVEN_STEP))
        longest = min(steps * self._dt, longest or (until - time) / _LOOKS)
        problem = self._plan.problem(np.array([sample]))
        return ShorteningSteps(problem, self._step, self._plan.scheme.order, time, state, steps, longest)

    def course(
        self,
        sample: int,
        until: float,
        start: tuple[float, Array] | None = None,
        longest: float | None = None,
        needs_resolution: bool = True,
    ) -> Course:
        """From the initial state, or from the time and state of a `start`. No stretch is longer than `longest`."""
        plan, memo = self._plan, self._activity.memo
        key = f"{self._activity.tag}: {plan.scheme.name} {plan.model.shape} {self._dt}, course of {sample} to {until}"
        if key not in memo:
            with self._activity.clocked():
                course = self._follow(sample, until, start, longest, needs_resolution)
            memo[key] = np.array([course.ending.value, *course[1:]])
        ending, *times = memo[key].tolist()
        return Course(Ending(int(ending)), *times)

    def _follow(
        self,
        sample: int,
        until: float,
        start: tuple[float, Array] | None,
        longest: float | None,
        needs_resolution: bool,
    ) -> Course:
        initial = self._plan.model.initial(self._plan.values[[sample]])
        stepper = self._stepper(sample, until, *(start or (0.0, initial)), longest)
        short_waves = ShortWaves(self._plan, initial)
        # The start may be nearly unresolved, so what counts is that its short waves go on growing.
        limit = (1 + short_waves.excess(stepper.state)[0]) / 2 if start else 1.0
        resolved, ending = stepper.time, None
        for _ in range(int(np.clip(_ENTRIES_OF_ALL_TRIES // initial.size, *_TRIES))):
            self._activity.stop.check()
            was_resolved = resolved == stepper.time
            if stepper.try_stretch() and was_resolved and short_waves.excess(stepper.state)[0] <= limit:
                resolved = stepper.time
            if stepper.dt < _SINGULAR * self._plan.config.time.end:
                ending = Ending.SINGULAR
            elif needs_resolution and resolved < stepper.time:
                ending = Ending.UNRESOLVED
            elif resolved == stepper.time and np.abs(stepper.state).max() > _HUGE:
                ending = Ending.OVERFLOWS
            elif stepper.time >= until:
                ending = Ending.ARRIVED
            if ending is not None:
                break
        return Course(Ending.OUT_OF_TRIES if ending is None else ending, stepper.time, stepper.shortest, resolved)
