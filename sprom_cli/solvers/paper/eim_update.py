"""Algorithm 1: the EIM update."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sprom_cli.reduction.correction import Correction, ExactResidual, SketchedResidual
from sprom_cli.reduction.eim import Eim, corrected_by_qdeim, corrected_by_swaps
from sprom_cli.reduction.jacobian import Jacobian

USUAL_ROW_TOLERANCE = 1e-4
"""The paper's, for forces of about one."""


@dataclass(frozen=True)
class UpdateRule:
    """`row_tolerance` is tau_ms; `rank` is r, or None for full rank. `exact` and `qdeim` are as printed."""

    row_tolerance: float
    rank: int | None = None
    exact: bool = False
    qdeim: bool = False


def update_eim(
    eim: Eim, candidates: Iterable[Jacobian], everyone: Jacobian | None, rule: UpdateRule, chance: np.random.Generator
) -> tuple[Eim, int, int]:
    """Algorithm 1 of Pagliantini and Vismara (EIM_upd). Consumes `eim`; returns the new pair, m_s and p_U*.

    `candidates` are the reduced Jacobians D* of ever more sample parameters, and `everyone` is the D on
    which delta must be positive. Without it, the first candidate is taken.
    """
    for sampled in candidates:  # lines 3 to 8
        residual = ExactResidual(eim, sampled) if rule.exact else SketchedResidual(eim, sampled, chance)  # 9 to 11
        norms = residual.row_norms()
        sample_rows = np.flatnonzero(norms > rule.row_tolerance)  # 12
        correction = Correction(residual, sample_rows, rule.rank)  # 13
        if everyone is None or not len(sample_rows):
            break
        delta = correction.delta(everyone) if rule.exact else correction.sketched_delta(everyone, norms, chance)  # 14
        if delta > 0:
            break
    if len(sample_rows):
        corrected = corrected_by_qdeim if rule.qdeim else corrected_by_swaps  # 16 to 18
        eim = corrected(eim, sample_rows, correction.new_rows, sampled.model.local.weights)
    return eim, len(sample_rows), len(sampled.values)
