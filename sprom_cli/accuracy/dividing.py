"""Whether blocks of similar parameters, each with a track of its own and a lower rank, would be cheaper than one."""

import math
from dataclasses import replace

import numpy as np

from sprom_cli.accuracy.knobs import Knobs, explicit_plan
from sprom_cli.errors import StepError, ZeroStartError
from sprom_cli.planning.partition import partition
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.stepping.time_loop import Phase, TimeLoop

BLOCK_COUNTS = (8, 64, 512)
_PROBED = 1024
"""Parameters of the one block that is tried."""
_FEWEST_IN_BLOCK = 256
_ATTEMPTS = 1.5
_COPYING = 50.0
"""For each real coefficient, from a block's result to the run's."""
_SIDE_SOLVES, _BLOCK_WORK = 250, 1e9
"""Each block has its own calibration, judges and files."""


def block_overhead(plan: Plan, guide_work: float, point_work: float) -> float:
    """`point_work` is that of the full steps."""
    return _ATTEMPTS * guide_work + _SIDE_SOLVES * plan.model.size * point_work + _BLOCK_WORK


def _probe(plan: Plan, knobs: Knobs, count: int, phase: Phase) -> tuple[float, float]:
    """The work of the guides and of a rider, in the last of `count` blocks."""
    if phase.name not in phase.memo:
        values = plan.values[Stream.PROBED_SAMPLES.rows(count * _PROBED, plan.count)]
        block = explicit_plan(
            replace(plan, values=values[partition(values, count)[-1]]), replace(knobs, promoted=[], certain=[])
        )
        try:
            loop = TimeLoop(block.solver(), block.config.time.end, block.steps, phase)
            found = loop.solver.diagnostics(loop.advance_to(block.steps))
            copying = _COPYING * found["rank"] * plan.config.output.snapshots
            # At the most guides, the rank is only a lower bound.
            crowded = found["basis_samples"] >= knobs.most_guides
            phase.memo[phase.name] = np.array(
                [found["guide_work"], math.inf if crowded else found["rider_work"] + copying]
            )
        except (StepError, ZeroStartError):
            phase.memo[phase.name] = np.full(2, math.inf)
    return tuple(phase.memo[phase.name].tolist())


def cheapest_blocks(
    plan: Plan, knobs: Knobs, least_overhead: float, point_work: float, limit: float, phase: Phase
) -> tuple[int, float]:
    """How many, and their work; no blocks if they would not stay below `limit`."""
    best = 0
    for count in BLOCK_COUNTS:
        if count * least_overhead > limit / 2 or count * _FEWEST_IN_BLOCK > plan.count:
            break
        guide_work, rider_work = _probe(plan, knobs, count, phase.part(f"one of {count} blocks"))
        if (work := count * block_overhead(plan, guide_work, point_work) + plan.count * rider_work) < limit:
            best, limit = count, work
        elif best:
            break
    return best, limit
