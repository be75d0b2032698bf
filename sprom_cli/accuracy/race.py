"""Chooses the FOM's scheme and step for a tolerance: the schemes race on a few parameters, by counted work."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sprom_cli.accuracy.ladder import STOPS, TIME_SHARE, Ladder, out_of_reach
from sprom_cli.config.schema import OutputConfig
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.registry import SCHEMES
from sprom_cli.solvers.scheme import Scheme, fastest_frequencies
from sprom_cli.stepping.time_loop import Phase

_RIM_SAMPLES, _RANDOM_SAMPLES, _SHARE_OF_TABLE = (3, 24), (3, 8), 1 / 128
"""The fewest and the most. In between, the race should cost little beside the run."""
_MOST_STEPS = 2**24
_MOST_WORK = 2e7
"""For each point of a state. A solution that is still wrong then is hardly worth waiting for."""


@dataclass(frozen=True)
class FullChoice:
    """`steps` is a multiple of `unit`, so that records and snapshots fall on their times."""

    scheme: str
    steps: int
    unit: int
    work: float


def _unit(plan: Plan, steps: int, free: bool) -> int:
    """The default number of records is kept only where it costs few steps."""
    output = plan.config.output
    wanted = free or output.records != OutputConfig().records or 3 * output.records <= steps
    return plan.config.time.steps or (output.records if wanted else max(1, min(output.snapshots - 1, output.records)))


class _Runner:
    def __init__(self, plan: Plan, scheme: Scheme, problem: Problem, ladder: Ladder):
        self.plan, self.scheme, self.problem, self.ladder = plan, scheme, problem, ladder

    @property
    def choice(self) -> FullChoice:
        """Until the ladder knows how many steps are enough, the best that could still come of it."""
        steps, end = self.ladder.enough or self.ladder.at_least, self.plan.config.time.end
        unit = _unit(self.plan, steps, free=not self.scheme.work(self.problem, end))
        steps = unit * math.ceil(steps / unit)
        return FullChoice(self.scheme.name, steps, unit, steps * self.scheme.work(self.problem, end / steps))


def race(plan: Plan, tolerance: float, phase: Phase) -> FullChoice:
    """The scheme that may still be the cheapest halves its step, until the cheapest is one that is accurate."""
    pools = (plan.rim, _RIM_SAMPLES), (np.arange(plan.count), _RANDOM_SAMPLES)
    drawn = (
        Stream.CALIBRATION_SAMPLES.at_most(int(np.clip(_SHARE_OF_TABLE * plan.count, *counts)), rows)
        for rows, counts in pools
    )
    rows, end, asked = np.union1d(*drawn), plan.config.time.end, plan.config.solver.scheme
    few = plan.problem(rows)
    turn = end * np.nan_to_num(fastest_frequencies(few, few.model.initial(few.values)), posinf=0).max()
    choices: dict[_Runner, FullChoice] = {}
    for scheme in [plan.scheme] if asked and plan.config.solver.kind == "fom" else SCHEMES.values():
        problem = Problem(scheme.problem(plan.recipe.build(plan.names), plan.values).model, few.values, rows)
        if scheme.obstacle(problem.model) is None:
            config = SolverConfig(kind="fom", scheme=scheme.name, nonlinear="fixed_point")
            first = max(STOPS, math.ceil(turn / scheme.reach()))
            ladder = Ladder(partial(build_solver, problem, config), end, first, scheme.order, TIME_SHARE * tolerance)
            runner = _Runner(plan, scheme, problem, ladder)
            choices[runner] = runner.choice
    while not (leader := min(choices, key=lambda runner: choices[runner].work)).ladder.enough:
        if leader.ladder.blows_up or leader.ladder.at_least > _MOST_STEPS or choices[leader].work > _MOST_WORK:
            raise out_of_reach(plan, leader.ladder)
        leader.ladder.climb(phase.part(leader.scheme.name))
        choices[leader] = leader.choice
    return choices[leader]
