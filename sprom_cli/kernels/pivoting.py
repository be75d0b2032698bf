"""The inner loops of reduction/pivoting.py, which says what they are for."""

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.simd.matmul import multiply
from sprom_cli.runtime.compiler import ROWS, inlined, kernel

_TIE = 1e-9
"""Lengths this close count as equal, so that round-off does not choose between symmetric rows."""
_ROWS_TOGETHER = 8


@inlined
def _largest(numbers: Array) -> float:
    largest = -np.inf
    for number in numbers:
        largest = number if number > largest or number != number else largest
    return largest


@inlined
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@kernel(f"intp({ROWS}, f8[::1], f8, boolean, intp[::1])")
def find_pivots(rows: Array, norms: Array, tolerance: float, restart: bool, pivots: Array) -> int:
    """Pivoted Gram-Schmidt on `rows`, whose squared `norms` are given. Returns how many `pivots` it filled."""
    width = rows.shape[1]
    remaining = norms.copy()
    directions = np.empty((min(len(pivots), width), width))
    floor = tolerance * tolerance * _largest(norms)
    found = spanned = 0
    while found < len(pivots):
        largest = _largest(remaining)
        if largest <= floor or spanned == len(directions):
            if not restart:
                break
            spanned = 0
            for i in range(len(rows)):
                remaining[i] = norms[i] if remaining[i] > -np.inf else -np.inf
            largest = _largest(remaining)
        best = 0
        while best < len(rows) - 1 and not remaining[best] >= largest - _TIE * abs(largest):
            best += 1
        pivots[found] = best
        found += 1
        remaining[best] = -np.inf

        direction = directions[spanned]
        for j in range(width):
            direction[j] = rows[best, j]
        for _ in range(2):
            for earlier in range(spanned):
                overlap = _dot(direction, directions[earlier])
                for j in range(width):
                    direction[j] -= overlap * directions[earlier, j]
        length = np.sqrt(_dot(direction, direction))
        for j in range(width if length > 0 else 0):
            direction[j] /= length
        spanned += 1
        for i in range(len(rows)):
            overlap = 0.0
            for j in range(width):
                overlap += rows[i, j] * direction[j]
            remaining[i] -= overlap * overlap
    return found


@kernel(f"void({ROWS}, f8[::1], intp[::1], {ROWS}, f8[::1], f8, boolean[::1])")
def replace_rows(
    matrix: Array, weights: Array, rows: Array, new: Array, row_weights: Array, gain: float, gaining: Array
) -> None:
    """Set ``matrix[rows] = new``, keep ``weights = row_weights @ matrix``, and mark new rows that exceed `gain`."""
    for i in range(len(rows)):
        target, source, weight, large = matrix[rows[i]], new[i], row_weights[rows[i]], 0
        for j in range(len(target)):
            weights[j] += weight * (source[j] - target[j])
            target[j] = source[j]
            large += abs(source[j]) > gain
        gaining[i] = large > 0


@kernel(f"intp({ROWS}, f8, intp[::1], intp[::1], intp[::1], f8[::1])")
def find_swaps(rows: Array, gain: float, entering: Array, leaving: Array, large: Array, change: Array) -> int:
    """Eliminate on the largest entry of `rows` while it exceeds `gain`. Returns the number of eliminations.

    Their rows and columns go to `entering` and `leaving`. `large` starts as ones; `change` is room for a row.
    """
    for swap in range(len(entering)):
        largest, row, column = gain, -1, -1
        for i in range(len(rows)):
            if large[i]:
                for j in range(rows.shape[1]):
                    if abs(rows[i, j]) > largest:
                        largest, row, column = abs(rows[i, j]), i, j
        if row < 0:
            return swap
        entering[swap], leaving[swap] = row, column
        for j in range(len(change)):
            change[j] = rows[row, j] / rows[row, column]
        change[column] -= 1 / rows[row, column]
        for i in range(len(rows)):
            weight, count = rows[i, column], 0
            for j in range(rows.shape[1]):
                rows[i, j] -= weight * change[j]
                count += abs(rows[i, j]) > gain
            large[i] = count
    return len(entering)


@kernel(f"void({ROWS}, intp[::1], {ROWS}, f8, boolean[::1])")
def exchange(matrix: Array, slots: Array, change: Array, gain: float, gaining: Array) -> None:
    """Subtract ``matrix[:, slots] @ change``, and mark the rows that then exceed `gain`."""
    columns, products = np.empty((_ROWS_TOGETHER, len(slots))), np.empty((_ROWS_TOGETHER, matrix.shape[1]))
    for first in range(0, len(matrix), _ROWS_TOGETHER):
        count = min(_ROWS_TOGETHER, len(matrix) - first)
        for i in range(count):
            for j in range(len(slots)):
                columns[i, j] = matrix[first + i, np.uintp(slots[j])]
        multiply(columns[:count], change, products[:count])
        for i in range(count):
            row, product, large = matrix[first + i], products[i], 0
            for j in range(len(row)):
                row[j] -= product[j]
                large += abs(row[j]) > gain
            gaining[first + i] = large > 0
