"""Whether an attempt meets its tolerance."""

import math

import numpy as np

from sprom_cli.planning.plan import Plan
from sprom_cli.store.journal import Journal

MOST_JUDGES = 32
"""Held-out parameters that estimate E, each at the cost of a converged FOM."""
_SPREADS = 3.0
"""The estimate of E must stay this many standard errors below the tolerance."""
_FULL_RANK = 0.7
"""A basis with this share of as many vectors as it has parameters fits those, and no others."""
_HOPELESS = 30.0
"""An attempt this far above the tolerance is given up. Any other runs on, to show how much it lacks."""


class ShortfallError(Exception):
    """An attempt that will not meet the tolerance. `overshoot` is its error bound over the tolerance."""

    def __init__(self, overshoot: float, progress: float = 1.0, rank: int | None = None):
        super().__init__(overshoot, progress, rank)
        self.overshoot, self.progress, self.rank = overshoot, progress, rank


def judge(plan: Plan, journal: Journal, margin: float = 1.0) -> None:
    """Raise ShortfallError once it is known that the attempt fails, and by roughly how much."""
    series = {name: np.nan_to_num(values) for name, values in journal.series.items()}
    bounds = series["error"] + _SPREADS * series["error_spread"] + series["reference_error"]
    overshoot = float(bounds.max() / (margin * (plan.target or math.inf)))
    progress = journal.records / len(plan.record_steps)
    rank, training = int(series["rank"][-1]) // 2, plan.config.solver.training or 1
    if rank > _FULL_RANK * min(training, plan.count - len(plan.held_out)):
        raise ShortfallError(overshoot, progress, rank)
    if overshoot > _HOPELESS or (overshoot > 1 and progress == 1):
        raise ShortfallError(overshoot, progress)
