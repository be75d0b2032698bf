"""Ends an attempt as soon as its records show that it will fail, or that it is not worth finishing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from sprom_cli.planning.plan import Plan
from sprom_cli.store.journal import Journal
from sprom_cli.tuning.settings import Settings
from sprom_cli.verification.verdict import ShortfallError, overshoots

_FULL_RANK = 0.7
"""A basis with this many vectors for each training sample fits those samples and no others."""
_FULL_BASIS, _SMALL_RANK = 0.45, 48
"""Riders with this share of the grid's points as coefficients are slower than full solves, unless both are few."""
_HOPELESS = 30.0
"""An attempt this many times above the tolerance is given up at once. Others run on, to show how much they lack."""


@dataclass(eq=False)
class CrowdedBasisError(Exception):
    """An adaptive basis of this `rank` is too large for the number of samples that shape it."""

    rank: int


@dataclass(eq=False)
class CostlyError(Exception):
    """The rest of an attempt would take this counted `work`, which is more than it may."""

    work: float


def _remaining_work(plan: Plan, latest: Mapping[str, float], budget: float) -> float:
    """The work of the guides and riders, extrapolated from the time so far. Ranks tend to grow, so it is rather low."""
    if not (done := latest["time"] / plan.config.time.end) > 0:
        return 0.0
    fills_grid = latest["rank"] / 2 > max(_FULL_BASIS * plan.model.size, _SMALL_RANK)
    if fills_grid and latest["rider_work"] > 0 and budget < math.inf:
        return math.inf
    return (latest["guide_work"] * (1 - done) + plan.count * latest["rider_work"]) / done


def check_attempt(plan: Plan, settings: Settings, journal: Journal) -> None:
    """Is called after each record. Raises CrowdedBasisError, ShortfallError or CostlyError."""
    (overshoot, parts), latest, training = overshoots(plan, journal), journal.latest, plan.config.solver.training
    progress = journal.records / len(plan.record_steps)
    if training and (rank := int(latest["rank"]) // 2) > _FULL_RANK * min(training, plan.count - len(plan.held_out)):
        raise CrowdedBasisError(rank)
    if overshoot > _HOPELESS or (overshoot > 1 and progress == 1):
        raise ShortfallError(overshoot, parts, progress)
    # After the last record only the riders are left, and that is the moment to try blocks for them.
    limit = min(settings.budget, settings.try_blocks_above) if progress == 1 else settings.budget
    if (remaining := _remaining_work(plan, latest, settings.budget)) > limit:
        raise CostlyError(remaining)
