"""The FOM solution that errors are measured against, computed alongside the run and cached."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import StepError
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.full import FullState, full_solver
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.store.journal import Journal
from sprom_cli.store.references import ReferenceCache
from sprom_cli.verification.estimates import error_of_finer, extrapolated

_ERROR_SHARE, _TOLERANCE_SHARE = 0.1, 0.15
"""A converged reference's own error is at most a tenth of the error that it reports, or 15% of the tolerance."""
_EXTRAPOLATED_SHARE = 0.3
"""With a tolerance, this replaces the tenth: that reference is extrapolated, so it is far better than its estimate."""
_WORTH_CACHING = 1000.0
"""A run by tolerance caches its reference after this much work for each point, which outweighs the writing."""
_NEGLIGIBLE = 1e-9
"""An error this small is that of the nonlinear solver, and a shorter step would not lower it."""
_FIRST_LEVEL, _LAST_LEVEL = 2, 256
"""The reference takes from 2 to 256 steps for each of the run's. More would cost far more than the run."""


class Trajectory:
    """The FOM at the records of `plan`, with `substeps` steps to each of the plan's."""

    def __init__(self, plan: Plan, substeps: int, cache_root: Path | None, activity: Activity):
        self.steps = [substeps * step for step in plan.record_steps]
        solver = full_solver(plan.validation_problem(plan.measured), plan.scheme)
        self.loop, self.record = TimeLoop(solver, plan.config.time.end, self.steps[-1], activity), 0
        key = plan.dependencies.reference_key(plan.scheme.name, plan.measured, self.steps, plan.substeps)
        work = plan.scheme.work(solver.problem, self.loop.dt) * self.steps[1] if plan.target else _WORTH_CACHING
        self._records_a_save = math.ceil(_WORTH_CACHING / max(work, 1.0))
        self.cache = None if cache_root is None else ReferenceCache(cache_root, key)

    def _load_latest(self, record: int) -> None:
        for candidate in range(record, self.record, -1):
            if self.cache and (states := self.cache.load(candidate)) is not None:
                self.record, self.loop.state = candidate, FullState(self.steps[candidate], states)
                return

    def at(self, record: int) -> Array:
        """The states at `record`, which is not before that of the last call."""
        self._load_latest(record)
        while self.record < record:
            try:
                state = self.loop.advance_to(self.steps[self.record + 1])
            except StepError as error:
                raise StepError(f"in the FOM reference, {error.reason}", error.remedy, error.sample) from None
            self.record += 1
            if self.cache and self.record % self._records_a_save == 0:
                self.cache.save(self.record, state.factors()[0])
        return self.loop.state.factors()[0]


class ReferenceStates(NamedTuple):
    """The reference's `states`. A converged one also has its `own_error`, and the FOM at the run's step."""

    states: Array
    own_error: float = np.nan
    same_step: Array | None = None


class Reference:
    """The FOM at the run's own step; or, if the plan asks, at a step halved until it hardly matters."""

    def __init__(self, plan: Plan, cache_root: Path | None, activity: Activity):
        self.plan, self.cache_root, self.activity = plan, cache_root, activity
        self.floor = max(_NEGLIGIBLE, _TOLERANCE_SHARE * (plan.target or 0))
        self._levels: dict[int, Trajectory] = {}

    def _at(self, level: int, record: int) -> Array:
        with self.activity.clocked():
            if level not in self._levels:
                self._levels[level] = Trajectory(self.plan, level, self.cache_root, self.activity)
            return self._levels[level].at(record)

    def states(
        self, record: int, error_against: Callable[[Array], float], journal: Journal, own: Array | None, least: float
    ) -> ReferenceStates:
        """The reference at `record`. `own` are the run's states, if the run is itself the FOM at its step.

        A sample's norm counts as at `least` so large.
        """
        if not self.plan.converged_reference:
            return ReferenceStates(self._at(1, record))
        order = self.plan.substeps.order_kept(self.plan.scheme.order)
        share = _EXTRAPOLATED_SHARE if self.plan.target else _ERROR_SHARE
        level = journal.reference_level or _FIRST_LEVEL
        while True:
            self._levels.pop(level // 4, None)
            coarse = self._at(level // 2, record) if own is None or level > _FIRST_LEVEL else own
            fine = self._at(level, record)
            own_error = error_of_finer(coarse, fine, order, least)
            if own_error <= self.floor or own_error <= share * error_against(fine):
                break
            if level >= _LAST_LEVEL:
                journal.note(f"The reference did not converge at 1/{level} of the step: see series/reference_error.")
                break
            level *= 2
        journal.reference_level = level
        best = extrapolated(coarse, fine, order)
        same_step = coarse if level == _FIRST_LEVEL else best + (coarse - best) * (level // 2) ** order
        return ReferenceStates(best if self.plan.target else fine, own_error, same_step)
