"""The extreme samples of a table, where a random draw is thinnest and errors are largest."""

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.randomness import Stream
from sprom_cli.runtime.threads import blocks

_DIAGONALS = 12
"""So many random diagonals find nearly all corners for three or four parameters, and stay cheap for many."""
_ROWS_TOGETHER = 65_536


def extremes(values: Array) -> Indices:
    """The rows that reach furthest along each axis, and along some diagonals."""
    lowest, highest = (np.array([end(column) for column in values.T]) for end in (np.min, np.max))
    if not (varies := highest > lowest).any():
        return no_indices()
    diagonals = Stream.EXTREME_DIRECTIONS.generator().choice([-1.0, 1.0], (_DIAGONALS, varies.sum()))

    def furthest(rows: Indices) -> Indices:
        scaled = (values[rows][:, varies] - lowest[varies]) / (highest - lowest)[varies]
        reach = [scaled @ direction for direction in (*np.eye(scaled.shape[1]), *diagonals)]
        return rows[np.unique([*map(np.argmin, reach), *map(np.argmax, reach)])]

    parts = blocks(len(values), _ROWS_TOGETHER)
    return furthest(np.concatenate([furthest(np.arange(part.start, part.stop)) for part in parts]))
