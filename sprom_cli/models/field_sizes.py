"""The size against which each of several fields counts, so that a weak one is solved as well as a strong one."""

import numpy as np

from sprom_cli.arrays import Array, squared_norms

OF_LARGEST = 0.1
"""A field that passes near zero counts by this share of the largest size that it has had."""
DECAYED = 0.01
"""Where a model has loss, a state that has decayed counts by this share of the largest size that it has had."""
OF_WHOLE = 1e-10
"""A field that is smaller than this share of the whole state may be nothing but the round-off of the others."""


def field_norms(states: Array, fields: int) -> Array:
    """The norm of each field of each state, ``(samples, fields)``."""
    return np.sqrt(squared_norms(states.reshape(len(states) * fields, -1))).reshape(len(states), fields)


def counted_sizes(norms: Array) -> Array:
    """The sizes that errors count against, from the `norms` ``(times, fields)`` since the initial state.

    A field that starts at zero counts by the size that it reaches.
    """
    largest = np.where(norms[0] > 0, np.fmax.accumulate(norms), np.fmax.reduce(norms))
    sizes = np.maximum(norms, np.maximum(OF_LARGEST * largest, OF_WHOLE * np.linalg.norm(norms, axis=1, keepdims=True)))
    return np.where(sizes == 0, 1.0, sizes)


def sizes_by_sample(norms: Array, may_decay: bool) -> Array:
    """From norms ``(times, samples, fields)``, the size that the error of each one counts against."""
    several = norms.shape[2] > 1
    least = OF_LARGEST * norms.max(axis=0) if several else DECAYED * may_decay * np.maximum.accumulate(norms)
    return np.asarray(np.maximum(norms, np.maximum(least, OF_WHOLE * norms.max(axis=2, keepdims=True))))


def discounts(norms: Array, norm_of_zero: float = 1.0) -> Array:
    """These factors turn errors relative to the `norms` into errors relative to the `counted_sizes`.

    Where a norm is zero, the error is taken to be relative to `norm_of_zero`.
    """
    return np.asarray(np.where(norms == 0, norm_of_zero, norms) / counted_sizes(norms))
