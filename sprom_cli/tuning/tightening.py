"""What to tighten after an attempt has missed its tolerance: the time step, the reduction, or the set of guides."""

import math
from collections.abc import Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sprom_cli.tuning.settings import Settings
from sprom_cli.verification.verdict import ShortfallError

_FAILING, _AIM = 0.6, 0.5
"""A source of error that takes more than the first share of the tolerance is tightened to the second."""
_LEAST_CUT, _LARGEST_CUT = _FAILING / _AIM, 100.0
"""The factors by which an error is cut in one attempt. An extrapolation beyond the second is not trusted."""
_CUT_BESIDE_NEW_GUIDES = 4.0
_MOST_MORE_STEPS = 4.0
_FAR_TOO_LONG = 3.0
"""Steps are far too long if their error is above this many tolerances, and above the reduction's over this number."""
_NO_GAIN, _TIGHT = 0.7, 0.03
"""A tighter reduction has stalled if it left the first share of its error. An adaptive basis has also stalled once its
scale is below the second share of the tolerance."""


class _Remedy(NamedTuple):
    """The factors by which the errors of the step and of the reduction are to be cut, and samples that are to guide."""

    time_cut: float
    reduction_cut: float
    new_guides: Set[int] = frozenset()


def _remedy(settings: Settings, failure: ShortfallError, tolerance: float) -> _Remedy:
    """The first rule that applies decides."""
    time_part, reduction_part = parts = (failure.overshoot, 0.0) if settings.kind == "fom" else failure.parts
    # A part is cut if it takes too much, or if it is the larger of the two. An early failure would have grown further.
    time_cut, reduction_cut = (
        float(np.clip(part / _AIM / failure.progress, _LEAST_CUT, _LARGEST_CUT))
        if part >= min(_FAILING, max(parts))
        else 1.0
        for part in parts
    )
    # 1. With steps that are far too long, the reduction's error means little, so only the steps change.
    if reduction_cut == 1 or time_part > max(_FAR_TOO_LONG, reduction_part / _FAR_TOO_LONG):
        return _Remedy(time_cut, 1.0)
    # 2. Failed and extreme samples become guides, which helps them more than a tighter basis would.
    if settings.guides and (new_guides := {*failure.rows, *settings.fixed_rows} - {*settings.named_guides}):
        return _Remedy(time_cut, _LEAST_CUT if failure.rows else min(reduction_cut, _CUT_BESIDE_NEW_GUIDES), new_guides)
    # 3. A reduction has a time error of its own. If tightening it has stalled, that error is the cause.
    if reduction_part > _NO_GAIN * settings.overshoot or (not settings.guides and settings.scale < _TIGHT * tolerance):
        return _Remedy(max(time_cut, reduction_cut), 1.0)
    # 4. Otherwise each source of error is cut by its own excess.
    return _Remedy(time_cut, reduction_cut)


def tightened(settings: Settings, failure: ShortfallError, tolerance: float, order: int) -> Settings:
    """`order` is that with which the error of the steps falls."""
    remedy = _remedy(settings, failure, tolerance)
    more_steps = min(_MOST_MORE_STEPS, remedy.time_cut ** (1 / order))
    # More steps mean more bases, whose errors add up like a random walk.
    scale = settings.scale / remedy.reduction_cut / (math.sqrt(more_steps) if settings.guides else 1)
    return replace(
        settings,
        steps=settings.steps if settings.substeps else math.ceil(settings.steps * more_steps),
        substeps=[math.ceil(count * more_steps) for count in settings.substeps],
        sample_tolerance=float(f"{settings.sample_tolerance / remedy.time_cut:.3g}"),
        scale=scale,
        named_guides=sorted({*settings.named_guides, *remedy.new_guides}),
        overshoot=failure.parts[1] if remedy.reduction_cut > 1 and not failure.rows else math.inf,
        fixed_rows=sorted({*settings.fixed_rows, *failure.rows}),
        has_rare_failures=settings.has_rare_failures or bool(failure.rows),
    )
