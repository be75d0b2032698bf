"""The FOM solution that errors are measured against, computed alongside the run and cached."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sprom_cli.accuracy.estimates import error_of_finer
from sprom_cli.arrays import Array
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.errors import StepError
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.full.solver import FullState
from sprom_cli.stepping.time_loop import Phase, TimeLoop
from sprom_cli.store.journal import Journal
from sprom_cli.store.references import ReferenceCache

_ERROR_SHARE, _TOLERANCE_SHARE = 0.1, 0.03
"""A converged reference's own error is at most this share of the error that it reports, or of the tolerance."""
_NEGLIGIBLE = 1e-9
"""An error this small is that of the nonlinear solver, and a shorter step would not lower it."""
_FIRST_LEVEL, _LAST_LEVEL = 2, 256
"""Steps to each of the run's. A reference that needs more would cost far more than the run."""


class Trajectory:
    """The FOM at the records of `plan`, with `substeps` steps to each of the plan's."""

    def __init__(self, plan: Plan, substeps: int, cache_root: Path | None, phase: Phase):
        self.steps = [substeps * step for step in plan.record_steps]
        solver = build_solver(plan.problem(plan.measured), SolverConfig(kind="fom", scheme=plan.scheme.name))
        self.loop, self.record = TimeLoop(solver, plan.config.time.end, self.steps[-1], phase), 0
        key = plan.dependencies.reference_key(plan.measured, self.steps)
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
            if self.cache:
                self.cache.save(self.record, state.factors()[0])
        return self.loop.state.factors()[0]


class Reference:
    """The FOM at the run's own step; or, if the plan asks, at a step halved until it hardly matters."""

    def __init__(self, plan: Plan, cache_root: Path | None, phase: Phase):
        self.plan, self.cache_root, self.phase = plan, cache_root, phase
        self.floor = max(_NEGLIGIBLE, _TOLERANCE_SHARE * (plan.target or 0))
        self._levels: dict[int, Trajectory] = {}

    def _at(self, level: int, record: int) -> Array:
        with self.phase.clocked():
            if level not in self._levels:
                self._levels[level] = Trajectory(self.plan, level, self.cache_root, self.phase)
            return self._levels[level].at(record)

    def states(self, record: int, error_against: Callable[[Array], float], journal: Journal) -> tuple[Array, float]:
        """The states, and an estimate of their own error if they are meant to be converged."""
        if not self.plan.converged_reference:
            return self._at(1, record), np.nan
        level = journal.reference_level or _FIRST_LEVEL
        while True:
            self._levels.pop(level // 4, None)
            fine = self._at(level, record)
            own_error = error_of_finer(self._at(level // 2, record), fine, self.plan.scheme.order)
            if own_error <= max(_ERROR_SHARE * error_against(fine), self.floor):
                break
            if level >= _LAST_LEVEL:
                journal.note(f"The reference did not converge at 1/{level} of the step: see series/reference_error.")
                break
            level *= 2
        journal.reference_level = level
        return fine, own_error
