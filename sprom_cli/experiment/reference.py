"""The FOM solution that errors are measured against, computed alongside the run and cached."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.errors import StepError
from sprom_cli.experiment.plan import Plan, digest
from sprom_cli.experiment.solver_registry import build_solver
from sprom_cli.experiment.stopping import Stop
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.full import FullState
from sprom_cli.store.journal import Journal
from sprom_cli.store.references import ReferenceCache

CACHE_VERSION = 1
REFERENCE_SHARE = 0.1
"""A converged reference's own error is at most this share of the error that it reports."""
TOLERANCE_SHARE = 0.03
NEGLIGIBLE = 1e-9
FIRST_LEVEL, LAST_LEVEL = 2, 256


class Trajectory:
    """The FOM at the records of `plan`, with `substeps` steps to each of the plan's."""

    def __init__(self, plan: Plan, substeps: int, cache_root: Path | None, stop: Stop):
        self.stop, self.measured = stop, plan.measured
        self.steps = [substeps * step for step in plan.record_steps]
        values, scheme = plan.values[plan.measured], plan.config.solver.scheme
        problem = Problem(plan.model, values, plan.dt / substeps)
        self.solver = build_solver(problem, SolverConfig(kind="fom", scheme=scheme))
        key = digest(CACHE_VERSION, plan.recipe.identity, plan.names, values, scheme, plan.config.time.end, self.steps)
        self.cache = None if cache_root is None else ReferenceCache(cache_root, key)
        self.record, self.state = -1, FullState(0, np.empty(0))

    def _load_latest(self, record: int) -> None:
        for candidate in range(record, max(self.record, 0), -1):
            if self.cache and (states := self.cache.load(candidate)) is not None:
                self.record, self.state = candidate, FullState(self.steps[candidate], states)
                return
        if self.record < 0:
            self.record, self.state = 0, self.solver.start()

    def at(self, record: int) -> Array:
        """The states at `record`, which is not before that of the last call."""
        self._load_latest(record)
        while self.record < record:
            while self.state.step < (target := self.steps[self.record + 1]):
                self.stop.check()
                try:
                    self.state = self.solver.advance(self.state, min(self.solver.stride, target - self.state.step))
                except StepError as error:
                    sample = None if error.sample is None else int(self.measured[error.sample])
                    raise StepError(f"in the FOM reference, {error.reason}", error.remedy, sample) from None
            self.record += 1
            if self.cache:
                self.cache.save(self.record, self.state.states)
        return self.state.states


def relative_distance(states: Array, reference: Array) -> float:
    norm = squared_norms(reference).sum()
    return float(np.sqrt(squared_norms(states - reference).sum() / (norm or 1.0)))


class Reference:
    """The FOM at the run's own step; or, if the plan asks, at a step halved until it hardly matters."""

    def __init__(self, plan: Plan, cache_root: Path | None, stop: Stop):
        self.plan, self.cache_root, self.stop = plan, cache_root, stop
        self.floor = max(NEGLIGIBLE, TOLERANCE_SHARE * (plan.target or 0))
        self._levels: dict[int, Trajectory] = {}

    def _at(self, level: int, record: int) -> Array:
        if level not in self._levels:
            self._levels[level] = Trajectory(self.plan, level, self.cache_root, self.stop)
        return self._levels[level].at(record)

    def states(self, record: int, error_against: Callable[[Array], float], journal: Journal) -> tuple[Array, float]:
        """The states, and an estimate of their own error if they are meant to be converged."""
        if not self.plan.converged_reference:
            return self._at(1, record), np.nan
        level = journal.reference_level or FIRST_LEVEL
        while True:
            self._levels.pop(level // 4, None)
            fine = self._at(level, record)
            own_error = relative_distance(self._at(level // 2, record), fine) / 3  # Richardson, order 2
            if own_error <= max(REFERENCE_SHARE * error_against(fine), self.floor):
                break
            if level >= LAST_LEVEL:
                journal.note(f"The reference did not converge at 1/{level} of the step: see series/reference_error.")
                break
            level *= 2
        journal.reference_level = level
        return fine, own_error
