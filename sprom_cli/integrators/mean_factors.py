"""The means of the factors of K over spans of time. If the parts of K commute, those give its exact flow."""

from collections.abc import Callable

import numpy as np

from sprom_cli.arrays import Array

_NODES = np.linspace(0, 1, 5)[:, None]
_BOOLE, _ROUGHNESS = np.array([7, 32, 12, 32, 7]) / 90, np.array([1, -4, 6, -4, 1]) / 12
"""The weights of Boole's rule, and of the difference between Simpson's rule on a span and on its halves."""
_SMOOTH = 1e-3
"""Where that difference is below this share of a factor, Boole's rule is right to about a millionth."""
_MOST_HALVINGS, _MOST_SPANS = 24, 2**18
"""A jump is placed within 1e-7 of its span. A factor that is rough everywhere must not fill the memory."""

FactorsAt = Callable[[Array, Array], Array]


def _means(
    factors_at: FactorsAt, values: Array, starts: Array, spans: Array, sizes: Array | None, halvings: int
) -> Array:
    """``(J, spans, samples)``, from `starts` and `spans` that broadcast to ``(spans, samples)``."""
    factors = factors_at(values, starts[:, None] + spans[:, None] * _NODES)
    sizes = np.abs(factors).max(axis=2) if sizes is None else sizes
    means, (span, sample) = _BOOLE @ factors, np.nonzero((np.abs(_ROUGHNESS @ factors) > _SMOOTH * sizes).any(axis=0))
    if halvings < _MOST_HALVINGS and 0 < len(span) <= _MOST_SPANS:
        first, half = (np.broadcast_to(own, means.shape[1:])[span, sample] for own in (starts, spans / 2))
        halves = np.array([first, first + half]), np.array([half, half])
        found = _means(
            factors_at,
            values[sample],
            *halves,
            np.broadcast_to(sizes, means.shape)[:, span, sample][:, None],
            halvings + 1,
        )
        means[:, span, sample] = found.mean(axis=1)
    return np.asarray(means)


def mean_factors(factors_at: FactorsAt, values: Array, starts: Array, spans: Array) -> Array:
    """``(spans, J, samples)``. A span is halved wherever a factor is rough, as at the jump of a dispersion map."""
    return _means(factors_at, values, starts[:, None], spans[:, None], None, 0).swapaxes(0, 1)
