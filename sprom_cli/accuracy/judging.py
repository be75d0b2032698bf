"""Whether an attempt meets its tolerance, and if not, why."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sprom_cli.arrays import Array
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


def _overshoots_of(series: Mapping[str, Sequence[float]], factors: Array) -> Array:
    """The largest bound on one part's error, with or without its spatial means; and the two causes' shares of it."""
    # These are NaN where they do not apply. If a state is not finite, so is the whole error, which is tested first.
    known = {name: np.nan_to_num(values) for name, values in series.items()}
    errors = np.where(known["error"] > 0, known["error"], np.inf)
    bounds = known["error"] + _SPREADS * known["error_spread"] + known["reference_error"]
    bounds *= np.maximum(1, known["centred_error"] / errors) * np.nan_to_num(factors)
    return np.max([bounds, *(bounds * known[name] / errors for name in ("time_error", "reduction_error"))], axis=1)


def overshoots(plan: Plan, journal: Journal) -> tuple[float, tuple[float, float]]:
    """The largest bound so far on E or on a field's error, over the tolerance; and its parts from step and reduction.

    The fields count from the last record on, since only then is it known what size each one reaches.
    """
    if not np.isfinite(journal.series["error"]).all():
        return math.inf, (0.0, math.inf)
    parts = journal.error_series(plan.count)[: None if journal.records == len(plan.record_steps) else 1]
    bounds = np.max([_overshoots_of(*part) for part in parts], axis=0) / (plan.target or math.inf)
    return float(bounds[0]), (float(bounds[1]), float(bounds[2]))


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
