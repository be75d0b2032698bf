"""Values of formulas at points where double precision gives none."""

from collections.abc import Callable, Sequence

import numpy as np

from sprom_cli.arrays import Array

_NEAR, _NEARER = 2.0**-10, 2.0**-14
"""Limits are taken at these shares of the spacing. Any nearer, ``(1 - cos x) / x^2`` would lose its digits."""
_SETTLED = 0.02
"""A formula has no limit if it changes between those distances by more than this share of its largest value."""


def with_limits(function: Callable[..., Array | float], arguments: Sequence[Array], spacings: Sequence[float]) -> Array:
    """``function(*arguments)``, whose first arguments are coordinates with these `spacings`.

    Where that is not finite, it is taken in extended precision, which outlasts most overflows; or else it is the mean
    of the limits from both sides, as for ``sin(x)/x``. What has none stays as it is.
    """
    with np.errstate(all="ignore"):
        values = np.asarray(function(*arguments))
        if np.isfinite(values.sum()):
            return values
        values, *arguments = np.broadcast_arrays(values, *arguments)
        values, lacking = values.copy(), ~np.isfinite(values)
        there = [argument[lacking].astype(np.result_type(argument, np.longdouble)) for argument in arguments]

        def shifted(share: float) -> Array:
            moved = [coordinate + share * spacing for coordinate, spacing in zip(there, spacings, strict=False)]
            return np.broadcast_to(function(*moved, *there[len(moved) :]), lacking.sum()).astype(values.dtype)

        values[lacking] = exact = shifted(0)
        near, nearer = (np.array([shifted(share), shifted(-share)]) for share in (_NEAR, _NEARER))
        defined, scale = ~np.isnan(nearer), np.abs(values[np.isfinite(values)]).max(initial=0)
        settled = ((np.abs(near - nearer) <= _SETTLED * scale) == defined).all(axis=0)
        limits = np.where(defined, nearer, 0).sum(axis=0) / defined.sum(axis=0)
        values[lacking] = np.where(np.isfinite(exact) | ~settled, exact, limits)
    return values
