"""Whether an attempt meets its tolerance, and if not, why."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.planning.plan import Plan
from sprom_cli.store.journal import Journal

_SPREADS = 3.0
"""The estimate of E must stay this many standard errors below the tolerance."""


@dataclass(eq=False)
class ShortfallError(Exception):
    """An attempt that does not meet its tolerance. `overshoot` is its error bound divided by the tolerance.

    `parts` are the shares of that bound from the time step and from the reduction. `progress` is the share of the run
    that was done, and `rows` are the samples at fault, if a few are.
    """

    overshoot: float
    parts: tuple[float, float]
    progress: float = 1.0
    rows: Sequence[int] = ()


def _overshoots_of(series: Mapping[str, Sequence[float]], factors: Array) -> Array:
    """The largest bound on a part's error, with or without its spatial means, and the shares of step and basis."""
    # These are NaN where they do not apply. If a state is not finite, so is the whole error, which is tested first.
    known = {name: np.nan_to_num(values) for name, values in series.items()}
    errors = np.where(known["error"] > 0, known["error"], np.inf)
    bounds = known["error"] + _SPREADS * known["error_spread"] + known["reference_error"]
    bounds *= np.maximum(1, known["centred_error"] / errors) * np.nan_to_num(factors)
    return np.max([bounds, *(bounds * known[name] / errors for name in ("time_error", "reduction_error"))], axis=1)


def overshoots(plan: Plan, journal: Journal) -> tuple[float, tuple[float, float]]:
    """The largest bound so far on E or on a field's error, over the tolerance, and its shares from step and reduction.

    The fields count only at the last record, since only then is it known what size each one reaches.
    """
    if not np.isfinite(journal.series["error"]).all():
        return math.inf, (0.0, math.inf)
    parts = journal.error_series(plan.count)[: None if journal.records == len(plan.record_steps) else 1]
    bounds = np.max([_overshoots_of(*part) for part in parts], axis=0) / (plan.target or math.inf)
    return float(bounds[0]), (float(bounds[1]), float(bounds[2]))
