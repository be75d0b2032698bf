"""Greedy choices of rows: pivoted QR, QDEIM and volume-gaining swaps."""

import numpy as np
import scipy.linalg

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.jit import kernel
from sprom_cli.reduction.simd import multiply
from sprom_cli.threads import share

SWAP_GAIN = 1.1


@kernel("intp(f8[:, ::1], f8[::1], f8, boolean, intp[::1])")
def _pivot(rows: Array, norms: Array, tolerance: float, restart: bool, pivots: Array) -> int:
    width = rows.shape[1]
    remaining = norms.copy()
    directions = np.empty((min(len(pivots), width), width))
    floor = tolerance**2 * norms.max()
    found = spanned = 0
    while found < len(pivots):
        largest = remaining.max()
        if largest <= floor or spanned == len(directions):
            if not restart:
                break
            spanned = 0
            for i in range(len(rows)):
                remaining[i] = norms[i] if remaining[i] > -np.inf else -np.inf
            largest = remaining.max()
        best = 0
        while best < len(rows) - 1 and not remaining[best] >= largest - 1e-9 * abs(largest):
            best += 1
        pivots[found] = best
        found += 1
        remaining[best] = -np.inf

        direction = directions[spanned]
        direction[:] = rows[best]
        for _ in range(2):
            for earlier in range(spanned):
                overlap = 0.0
                for j in range(width):
                    overlap += direction[j] * directions[earlier, j]
                for j in range(width):
                    direction[j] -= overlap * directions[earlier, j]
        length = np.sqrt((direction * direction).sum())
        if length > 0:
            direction /= length
        spanned += 1
        for i in range(len(rows)):
            overlap = 0.0
            for j in range(width):
                overlap += rows[i, j] * direction[j]
            remaining[i] -= overlap * overlap
    return found


def pivot_rows(rows: Array, count: int, tolerance: float | None = None) -> Indices:
    """The first `count` pivots of a QR factorisation of ``rows.T``; ties go to the first row.

    With a `tolerance`, stop when every row is that close to the span, relative to the longest.
    Without one, start again on the other rows when the span is exhausted, so that pivots past
    the rank are distinct and still well spread.
    """
    rows = np.ascontiguousarray(rows)
    pivots = np.empty(min(count, len(rows)), dtype=np.intp)
    found = _pivot(rows, squared_norms(rows), max(tolerance or 0, 1e-7), tolerance is None, pivots)
    return pivots[:found]


def qdeim(basis: Array) -> Indices:
    """The QDEIM points of an orthonormal ``(d, m)`` basis (Drmac and Gugercin, 2016).

    A row shorter than the last pivot can never be chosen, so the longest rows are tried first.
    """
    dimension = basis.shape[1]
    norms = np.sqrt(squared_norms(basis))
    order = np.argsort(-norms, kind="stable")
    count = 8 * dimension
    while True:
        triangle, pivots = scipy.linalg.qr(basis[order[:count]].T, mode="r", pivoting=True, check_finite=False)
        needed = np.count_nonzero(norms > abs(triangle[dimension - 1, dimension - 1]))
        if needed <= count:
            return order[pivots[:dimension]]
        count = min(int(needed), 4 * count)


@kernel("intp[::1](f8[:, ::1], f8[::1], intp[::1], f8[:, ::1], f8[::1])")
def replace_rows(matrix: Array, weights: Array, rows: Array, new: Array, row_weights: Array) -> Array:
    """Replace rows of an interpolation matrix, keep its `weights` in step, and list the rows worth a swap."""
    gains = np.zeros(len(rows), dtype=np.bool_)
    for i in range(len(rows)):
        target, source, weight, large = matrix[rows[i]], new[i], row_weights[rows[i]], 0
        for j in range(len(target)):
            weights[j] += weight * (source[j] - target[j])
            target[j] = source[j]
            large += abs(source[j]) > SWAP_GAIN
        gains[i] = large > 0
    return rows[gains]


@kernel("intp(f8[:, ::1], f8, intp[::1], intp[::1])")
def _swap(rows: Array, gain: float, entering: Array, leaving: Array) -> int:
    large = np.ones(len(rows), dtype=np.intp)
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
        change = rows[row] / rows[row, column]
        change[column] -= 1 / rows[row, column]
        for i in range(len(rows)):
            weight, count = rows[i, column], 0
            for j in range(rows.shape[1]):
                rows[i, j] -= weight * change[j]
                count += abs(rows[i, j]) > gain
            large[i] = count
    return len(entering)


@kernel("void(f8[:, ::1], intp[::1], f8[:, ::1], boolean[::1])")
def _exchange(matrix: Array, slots: Array, change: Array, gains: Array) -> None:
    """Subtract ``matrix[:, slots] @ change``, and mark the rows that would gain as points."""
    columns, products = np.empty((8, len(slots))), np.empty((8, matrix.shape[1]))
    for first in range(0, len(matrix), 8):
        count = min(8, len(matrix) - first)
        for i in range(count):
            for j in range(len(slots)):
                columns[i, j] = matrix[first + i, np.uintp(slots[j])]
        multiply(columns[:count], change, products[:count])
        for i in range(count):
            row, product, large = matrix[first + i], products[i], 0
            for j in range(len(row)):
                row[j] -= product[j]
                large += abs(row[j]) > SWAP_GAIN
            gains[first + i] = large > 0


def swap_points(matrix: Array, weights: Array, points: Indices, candidates: Indices) -> None:
    """Exchange points, in place, until no exchange multiplies their volume by `SWAP_GAIN`.

    `matrix` is ``E E[points]^-1``, whose entries are those factors; only `candidates` exceed it.
    """
    dimension = len(points)
    flags = np.empty(len(matrix), dtype=bool)
    for _ in range(dimension):
        if not len(candidates):
            return
        if len(candidates) > (most := max(64, dimension // 2)):
            candidates = candidates[np.argsort(-np.abs(matrix[candidates]).max(axis=1), kind="stable")[:most]]
        entering, leaving = np.empty((2, 2 * dimension), dtype=np.intp)
        swaps = _swap(matrix[candidates], SWAP_GAIN, entering, leaving)
        points[leaving[:swaps]] = candidates[entering[:swaps]]
        slots = np.unique(leaving[:swaps])
        # Woodbury's formula for the inverse of matrix[points], which is the identity but for `slots`.
        new_rows = matrix[points[slots]]
        square = new_rows[:, slots]
        new_rows[np.arange(len(slots)), slots] -= 1
        change = np.linalg.solve(square, new_rows)

        def update(part: slice, slots: Indices = slots, change: Array = change) -> None:
            _exchange(matrix[part], slots, change, flags[part])

        share(update, len(matrix), 1 + 200_000 // dimension)
        weights -= weights[slots] @ change
        matrix[points[slots]] = 0
        matrix[points[slots], slots] = 1
        candidates = np.flatnonzero(flags)
