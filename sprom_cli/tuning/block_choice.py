"""Whether blocks of similar samples, each with a track of its own and a lower rank, would be cheaper than one."""

import math
from dataclasses import replace

import numpy as np

from sprom_cli.errors import StepError, ZeroInitialStateError
from sprom_cli.families.registry import solver_for
from sprom_cli.planning.partition import partition
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.tuning.settings import Settings, explicit_plan

BLOCK_COUNTS = (8, 64, 512)
_TRIAL_SAMPLES = 1024
"""The number of samples in the one block that is tried."""
_FEWEST_IN_BLOCK = 256
_ATTEMPTS = 1.5
_COPYING = 50.0
"""The counted work of copying one real coefficient from a block's result to the run's."""
_SIDE_SOLVES, _BLOCK_WORK = 250, 1e9
"""Each block has its own choice of step, validation and files: about so many full solves, and this fixed work."""


def block_overhead(plan: Plan, guide_work: float, point_work: float) -> float:
    """The counted work that each block adds. `point_work` is that of the full steps, for one point."""
    return _ATTEMPTS * guide_work + _SIDE_SOLVES * plan.model.size * point_work + _BLOCK_WORK


def _trial(plan: Plan, settings: Settings, count: int, activity: Activity) -> tuple[float, float]:
    """The work of the guides and of a rider, in the last of `count` blocks."""
    if activity.tag not in activity.memo:
        values = plan.values[Stream.BLOCK_TRIAL.rows(count * _TRIAL_SAMPLES, plan.count)]
        block = explicit_plan(
            replace(plan, values=values[partition(values, count)[-1]]),
            replace(settings, named_guides=[], fixed_rows=[]),
        )
        try:
            loop = TimeLoop(solver_for(block), block.config.time.end, block.steps, activity)
            found = loop.solver.diagnostics(loop.advance_to(block.steps))
            copying = _COPYING * found["rank"] * plan.config.output.snapshots
            # Once all the guides are in use, the rank that they show is only a lower bound.
            crowded = found["basis_samples"] >= settings.most_guides
            activity.memo[activity.tag] = np.array(
                [found["guide_work"], math.inf if crowded else found["rider_work"] + copying]
            )
        except (StepError, ZeroInitialStateError):
            activity.memo[activity.tag] = np.full(2, math.inf)
    return tuple(activity.memo[activity.tag].tolist())


def cheapest_blocks(
    plan: Plan, settings: Settings, least_overhead: float, point_work: float, limit: float, activity: Activity
) -> tuple[int, float]:
    """The best number of blocks and their work. The number is zero if no blocks would stay below `limit`."""
    best = 0
    for count in BLOCK_COUNTS:
        if count * least_overhead > limit / 2 or count * _FEWEST_IN_BLOCK > plan.count:
            break
        guide_work, rider_work = _trial(plan, settings, count, activity.part(f"one of {count} blocks"))
        if (work := count * block_overhead(plan, guide_work, point_work) + plan.count * rider_work) < limit:
            best, limit = count, work
        elif best:
            break
    return best, limit
