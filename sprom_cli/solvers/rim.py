"""The rim of a parameter table, where a random sample is thinnest and errors are largest."""

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.randomness import Stream

_DIAGONALS = 12
"""Random directions to corners. They find nearly all for three or four parameters, and stay cheap for many."""


def extremes(values: Array) -> Indices:
    """The rows that reach furthest along each axis, and along some diagonals."""
    varying = values[:, np.ptp(values, axis=0) > 0]
    if not varying.size:
        return no_indices()
    scaled = (varying - varying.min(axis=0)) / np.ptp(varying, axis=0)
    diagonals = Stream.RIM_DIRECTIONS.generator().choice([-1.0, 1.0], (_DIAGONALS, scaled.shape[1]))
    reach = [scaled @ direction for direction in (*np.eye(scaled.shape[1]), *diagonals)]
    return np.unique([*map(np.argmin, reach), *map(np.argmax, reach)])
