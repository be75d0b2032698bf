"""Divides a table into compact blocks of similar samples."""

import numpy as np

from sprom_cli.arrays import Array, Indices


def partition(values: Array, count: int) -> list[Indices]:
    """Sorted rows of `values` for each of `count` near-equal blocks, by cutting the longest side again and again."""
    ranges = np.ptp(values, axis=0)

    def cut(rows: Indices, parts: int) -> list[Indices]:
        if parts == 1:
            return [np.sort(rows)]
        if ranges.any():
            side = np.argmax([np.ptp(values[rows, j]) / extent if extent else 0 for j, extent in enumerate(ranges)])
            rows = rows[np.argsort(values[rows, side], kind="stable")]
        middle = len(rows) * (parts // 2) // parts
        return cut(rows[:middle], parts // 2) + cut(rows[middle:], parts - parts // 2)

    return cut(np.arange(len(values)), count)
