"""Chooses a scheme and its step for a tolerance, by solving a few samples with each and counting the work."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sprom_cli.config.schema import OutputConfig
from sprom_cli.errors import RunError
from sprom_cli.integrators.frequencies import fastest_frequency
from sprom_cli.integrators.scheme import Scheme
from sprom_cli.models.problem import Problem
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import RECORDS
from sprom_cli.randomness import Stream
from sprom_cli.solvers.full import full_solver
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.reach import require_within_reach
from sprom_cli.tuning.settings import FEW_SAMPLES
from sprom_cli.tuning.step_halving import StepHalving
from sprom_cli.verification.estimates import STOPS
from sprom_cli.verification.pulses import MOST_STEPS, pulses_are_simultaneous, steps_to_resolve_pulses
from sprom_cli.verification.thresholds import FEWEST_STEPS, common_threshold

_SAMPLES, _SHARE_OF_TABLE, _ENTRIES = (6, 16), 1 / 128, 2**15
"""The fewest and the most samples. In between, they are limited to a share of the table and to so many entries."""
_RANDOM_SHARE = 1 / 3
TIME_SHARE = 0.6
"""The time error of these samples may take this share of the tolerance. Most are extreme, so the table has less."""
BY_SAMPLE_WORK = 5.0
"""Finding each sample's own step takes about so many times the work of a run at the typical sample's step."""
_EASY_SAMPLES = 4
"""That search begins with so many times fewer steps, since some samples may be much easier than most."""
_FEWEST_OBSERVED = 24
"""With observables, a run has at least so many steps, and so records, to show their course."""
_FEWEST_FOR_COLLAPSES = 100
"""A collapse is timed to within a step, so there are at least so many."""
_STEPS_BETWEEN_JUMPS = 2
"""A step that only just sees each pulse is cut at its jumps, perhaps where halving would cut it too."""
_MOST_WORK = 2e7
"""The most counted work for each point of a state. A solution that is still wrong then is not worth waiting for."""


@dataclass(frozen=True)
class Candidate:
    """A scheme with its number of `steps`, and their counted `work` for each point.

    The steps are a multiple of `unit`, so that records and snapshots fall on their times. Fewer than `stable` steps
    would blow up, or miss a pulse that differs between samples. If it goes `by_sample`, the steps are the first that
    each sample tries.
    """

    scheme: Scheme
    problem: Problem
    halving: StepHalving
    steps: int
    unit: int
    work: float
    stable: float
    by_sample: bool = False


def fewest_steps(plan: Plan) -> int:
    for_collapses = _FEWEST_FOR_COLLAPSES * plan.config.time.passes_collapses
    return max(STOPS, _FEWEST_OBSERVED * bool(plan.reduced_observables), for_collapses)


def step_unit(plan: Plan, steps: int, free: bool = False) -> int:
    """The number that the steps must be a multiple of. The default records are kept only if they add few steps."""
    output = plan.config.output
    is_typed = RECORDS in plan.origin.places or output.records != OutputConfig().records
    wanted = free or bool(output.outcomes) or is_typed or 3 * output.records <= steps
    return plan.config.time.steps or (output.records if wanted else max(1, min(output.snapshots - 1, output.records)))


class SchemeSelection:
    """Chooses among the `schemes`. The solutions that one choice has computed also serve the next."""

    def __init__(self, plan: Plan, schemes: Iterable[Scheme], tolerance: float, activity: Activity):
        count = int(np.clip(min(_SHARE_OF_TABLE * plan.count, _ENTRIES / plan.model.size), *_SAMPLES))
        drawn = Stream.CALIBRATION_SAMPLES.rows(round(_RANDOM_SHARE * count), plan.count)
        rows = np.union1d(drawn, plan.some_extremes(count - len(drawn), Stream.CALIBRATION_SAMPLES))
        self._plan, self._candidates, end, few = plan, [], plan.config.time.end, plan.problem(rows)
        turn = end * fastest_frequency(few, few.model.initial(few.values))
        if (driven := steps_to_resolve_pulses(plan, np.union1d(rows, plan.extreme_rows))) > MOST_STEPS:
            raise RunError(
                f"The tolerance is out of reach: the energy has a pulse in time that {MOST_STEPS:,} equal steps would "
                "miss. Widen the pulse, or shorten time.end."
            )
        if few.substeps.jumps and few.substeps.jumps.are_possible:
            driven *= _STEPS_BETWEEN_JUMPS
        if common_threshold(plan):
            driven = max(driven, FEWEST_STEPS)
        fewest, throughout = max(fewest_steps(plan), driven), 0 if pulses_are_simultaneous(plan) else driven
        self._activity = activity
        costs_a_run = 2 * len(rows) >= plan.count
        for scheme in schemes:
            problem = replace(few, model=scheme.problem(plan.builder.build(plan.names), plan.values).model)
            if scheme.obstacle(problem.model) is None:
                solver = partial(full_solver, problem, scheme, "fixed_point")
                needed = max(scheme.fewest_stable_steps(turn), scheme.fewest_convergent_steps(problem, end, tolerance))
                first = max(fewest, math.ceil(needed))
                order = few.substeps.order_kept(scheme.order)
                halving = StepHalving(
                    solver, end, first, order, TIME_SHARE * tolerance, activity.part(scheme.name), costs_a_run
                )
                stable = max(needed, throughout)
                self._candidates.append(self._updated(Candidate(scheme, problem, halving, 0, 0, 0.0, stable)))

    def _updated(self, candidate: Candidate, by_sample: bool = False) -> Candidate:
        """Until step halving has found how many steps are enough, the candidate has the fewest that could be."""
        scheme, problem, halving = candidate.scheme, candidate.problem, candidate.halving
        end = self._plan.config.time.end
        steps = halving.enough_for_most if by_sample else halving.enough or halving.hardly_fewer
        unit = step_unit(self._plan, steps, free=not scheme.work(problem, end))
        steps = unit * math.ceil(steps / unit)
        work = steps * scheme.work(problem, end / steps) * (BY_SAMPLE_WORK if by_sample else 1)
        if by_sample:
            steps = unit * math.ceil(max(steps / _EASY_SAMPLES, candidate.halving.first) / unit)
        return replace(candidate, steps=steps, unit=unit, work=work, by_sample=by_sample)

    def by_sample(self, candidate: Candidate) -> Candidate | None:
        """The same scheme with a step for each sample, once it is known what most of them need."""
        is_known = candidate.halving.enough_for_most and self._plan.count >= FEW_SAMPLES
        return self._updated(candidate, by_sample=True) if is_known else None

    def untried_by_sample(self) -> Candidate:
        """The cheapest scheme of the highest order, with a step for each sample. Nothing is solved to choose it."""
        best = min(self._candidates, key=lambda own: (-own.scheme.order, own.work))
        return replace(best, work=BY_SAMPLE_WORK * best.work, by_sample=True)

    def cheapest(self, cost: Callable[[Candidate], float], limit: float = math.inf) -> Candidate | None:
        """The accurate candidate with the least `cost`, or None if that is not below `limit`.

        Whichever candidate may still be the cheapest halves its step, until the cheapest one is accurate.
        """
        while True:
            leader = min([*self._candidates, *filter(None, map(self.by_sample, self._candidates))], key=cost)
            if not cost(leader) < limit:
                return None
            if (halving := leader.halving).enough or leader.by_sample:
                return leader
            most_steps = min(MOST_STEPS, _MOST_WORK * leader.steps / leader.work) if leader.work else MOST_STEPS
            require_within_reach(self._plan, leader.scheme, halving, most_steps, self._activity)
            halving.halve()
            self._candidates[self._candidates.index(leader)] = self._updated(leader)
