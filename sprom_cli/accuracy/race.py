"""Chooses a scheme and its step for a tolerance: the schemes race on a few parameters, by counted work."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sprom_cli.accuracy.driving import MOST_STEPS, steps_to_notice_driving
from sprom_cli.accuracy.ladder import STOPS, Ladder, out_of_reach
from sprom_cli.config.schema import OutputConfig
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.errors import RunError
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.scheme import Scheme, fastest_frequency
from sprom_cli.stepping.time_loop import Phase

_SAMPLES, _SHARE_OF_TABLE, _ENTRIES = (6, 16), 1 / 128, 2**15
"""The fewest and the most. In between, the race should cost little beside a FOM, or beside the guides."""
_RANDOM_SHARE = 1 / 3
_TIME_SHARE = 0.6
"""Of the tolerance, for these samples. Most of them are from the rim, so the whole table usually has less."""
_FEWEST_OBSERVED = 24
"""Steps, and so records, that show the course of an observable."""
_MOST_WORK = 2e7
"""For each point of a state. A solution that is still wrong then is hardly worth waiting for."""


@dataclass(frozen=True)
class Entry:
    """`steps` is a multiple of `unit`, so that records and snapshots fall on their times. `work` is a point's."""

    scheme: Scheme
    problem: Problem
    ladder: Ladder
    steps: int
    unit: int
    work: float


def fewest_steps(plan: Plan) -> int:
    return max(STOPS, _FEWEST_OBSERVED * bool(plan.metering))


def step_unit(plan: Plan, steps: int, free: bool = False) -> int:
    """What the steps are a multiple of. The default number of records is kept only where it costs few steps."""
    output = plan.config.output
    wanted = free or output.records != OutputConfig().records or 3 * output.records <= steps
    return plan.config.time.steps or (output.records if wanted else max(1, min(output.snapshots - 1, output.records)))


class Race:
    """`schemes` are those that may enter. What one choice has found serves the next."""

    def __init__(self, plan: Plan, schemes: Iterable[Scheme], tolerance: float, phase: Phase):
        count = int(np.clip(min(_SHARE_OF_TABLE * plan.count, _ENTRIES / plan.model.size), *_SAMPLES))
        drawn = Stream.CALIBRATION_SAMPLES.rows(round(_RANDOM_SHARE * count), plan.count)
        rows = np.union1d(drawn, plan.extreme_samples(count - len(drawn), Stream.CALIBRATION_SAMPLES))
        self._plan, self._entries, end, few = plan, [], plan.config.time.end, plan.problem(rows)
        turn = end * fastest_frequency(few, few.model.initial(few.values))
        if (driven := steps_to_notice_driving(plan, np.union1d(rows, plan.rim))) > MOST_STEPS:
            raise RunError(
                f"The tolerance is out of reach: the energy has a pulse in time that {MOST_STEPS:,} equal steps would "
                "miss. Widen the pulse, or shorten time.end."
            )
        fewest = max(fewest_steps(plan), driven)
        for scheme in schemes:
            problem = Problem(scheme.problem(plan.recipe.build(plan.names), plan.values).model, few.values, rows)
            if scheme.obstacle(problem.model) is None:
                solver = partial(
                    build_solver, problem, SolverConfig(kind="fom", scheme=scheme.name, nonlinear="fixed_point")
                )
                first = max(fewest, math.ceil(turn / scheme.reach()))
                ladder = Ladder(solver, end, first, scheme.order, _TIME_SHARE * tolerance, phase.part(scheme.name))
                self._entries.append(self._entry(scheme, problem, ladder))

    def _entry(self, scheme: Scheme, problem: Problem, ladder: Ladder) -> Entry:
        """Until the ladder knows how many steps are enough, the best that could still come of it."""
        steps, end = ladder.enough or ladder.at_least, self._plan.config.time.end
        unit = step_unit(self._plan, steps, free=not scheme.work(problem, end))
        steps = unit * math.ceil(steps / unit)
        return Entry(scheme, problem, ladder, steps, unit, steps * scheme.work(problem, end / steps))

    def cheapest(self, cost: Callable[[Entry], float], limit: float = math.inf) -> Entry | None:
        """The scheme that may still be the cheapest halves its step, until the cheapest is one that is accurate.

        None if that is not below `limit`.
        """
        while cost(leader := min(self._entries, key=cost)) < limit:
            ladder = leader.ladder
            if ladder.enough:
                return leader
            if ladder.blows_up or ladder.at_least > MOST_STEPS or leader.work > _MOST_WORK:
                raise out_of_reach(self._plan, ladder)
            ladder.climb()
            self._entries[self._entries.index(leader)] = self._entry(leader.scheme, leader.problem, ladder)
        return None
