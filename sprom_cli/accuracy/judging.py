"""Whether an attempt meets its tolerance, and if not, why."""

import math
from collections.abc import Sequence

import numpy as np

from sprom_cli.planning.plan import Plan
from sprom_cli.store.journal import Journal

MOST_JUDGES = 32
"""Held-out parameters that estimate E, each at the cost of a converged FOM."""
_SPREADS = 3.0
"""The estimate of E must stay this many standard errors below the tolerance."""
_FULL_RANK = 0.7
"""A basis with this share of as many vectors as it has parameters fits those, and no others."""
_FULL_BASIS, _SMALL_RANK = 0.45, 48
"""Of the points. Riders with so many coefficients are slower than full solves, which matters unless both are few."""
_HOPELESS = 30.0
"""An attempt this far above the tolerance is given up. Any other runs on, to show how much it lacks."""


class ShortfallError(Exception):
    """An attempt that will not meet the tolerance. `overshoot` is its error bound over the tolerance.

    Of that, `time_part` comes from the time step and `reduction_part` from the reduction. `rows` are the parameters to
    blame, if there are some. With a `rank`, the basis is too large for the parameters that shape it.
    """

    def __init__(
        self,
        overshoot: float,
        progress: float = 1.0,
        rank: int | None = None,
        parts: tuple[float, float] = (0.0, 0.0),
        rows: Sequence[int] = (),
    ):
        super().__init__(overshoot, progress, rank, parts, rows)
        self.overshoot, self.progress, self.rank, self.rows = overshoot, progress, rank, list(rows)
        self.time_part, self.reduction_part = parts


class CostlyError(Exception):
    """An attempt that would still take the counted `work`, which is more than it may."""

    def __init__(self, work: float):
        super().__init__(work)
        self.work = work


def overshoots(plan: Plan, journal: Journal) -> tuple[float, tuple[float, float]]:
    """The largest bound on E so far, with or without the spatial means, over the tolerance; and its two parts."""
    series = {name: np.nan_to_num(values) for name, values in journal.series.items()}
    errors = np.where(series["error"] > 0, series["error"], np.inf)
    bounds = series["error"] + _SPREADS * series["error_spread"] + series["reference_error"]
    bounds *= np.maximum(1, series["centred_error"] / errors) / (plan.target or math.inf)
    time_part, reduction_part = (
        float(np.max(bounds * series[name] / errors)) for name in ("time_error", "reduction_error")
    )
    return float(bounds.max()), (time_part, reduction_part)


def judge(plan: Plan, journal: Journal, budget: float = math.inf, final_budget: float = math.inf) -> None:
    """Raise ShortfallError once it is known that the attempt fails, or CostlyError if the rest exceeds its `budget`.

    After the last record, when only the riders are left, the `final_budget` holds too.
    """
    (overshoot, parts), latest = overshoots(plan, journal), journal.latest
    progress, training = journal.records / len(plan.record_steps), plan.config.solver.training
    if training and (rank := int(latest["rank"]) // 2) > _FULL_RANK * min(training, plan.count - len(plan.held_out)):
        raise ShortfallError(overshoot, progress, rank)
    if overshoot > _HOPELESS or (overshoot > 1 and progress == 1):
        raise ShortfallError(overshoot, progress, parts=parts)
    # Ranks tend to grow, so this rather underrates what is to come.
    if (done := latest["time"] / plan.config.time.end) > 0:
        remaining = (latest["guide_work"] * (1 - done) + plan.count * latest["rider_work"]) / done
        if (
            latest["rider_work"] > 0
            and latest["rank"] / 2 > max(_FULL_BASIS * plan.model.size, _SMALL_RANK)
            and budget < math.inf
        ):
            raise CostlyError(math.inf)
        if remaining > min(budget, final_budget if progress == 1 else math.inf):
            raise CostlyError(remaining)
