"""Greedy choices of rows: pivoted QR, QDEIM and volume-gaining swaps."""

import numpy as np
import scipy.linalg

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.kernels.pivoting import exchange, find_pivots, find_swaps
from sprom_cli.runtime.threads import share

SWAP_GAIN = 1.1
"""A point is exchanged only for this factor in volume. Nearer to one, points would change at every step."""
_EXHAUSTED = 1e-7
"""Remaining lengths are differences of squares, so below this share of the longest they are round-off."""
_FIRST_TRY = 8
"""QDEIM first looks at this many of the longest rows for each point, which usually holds them all."""
_FEWEST_CANDIDATES = 64
"""Swaps are searched among the best rows only; fewer than this would mean more passes over the matrix."""
_ENTRIES_A_THREAD = 200_000
"""Fewer entries than this would not repay waking a thread."""


def pivot_rows(rows: Array, count: int, tolerance: float | None = None) -> Indices:
    """The first `count` pivots of a QR factorisation of ``rows.T``; ties go to the first row.

    With a `tolerance`, stop when every row is that close to the span, relative to the longest.
    Without one, start again on the other rows when the span is exhausted, so that pivots past
    the rank are distinct and still well spread.
    """
    rows = np.ascontiguousarray(rows)
    pivots = np.empty(min(count, len(rows)), dtype=np.intp)
    found = find_pivots(rows, squared_norms(rows), max(tolerance or 0, _EXHAUSTED), tolerance is None, pivots)
    return pivots[:found]


def qdeim(basis: Array) -> Indices:
    """The QDEIM points of an orthonormal ``(d, m)`` basis (Drmac and Gugercin, 2016).

    A row shorter than the last pivot can never be chosen, so the longest rows are tried first.
    """
    dimension = basis.shape[1]
    norms = np.sqrt(squared_norms(basis))
    order = np.argsort(-norms, kind="stable")
    count = _FIRST_TRY * dimension
    while True:
        triangle, pivots = scipy.linalg.qr(basis[order[:count]].T, mode="r", pivoting=True, check_finite=False)
        needed = np.count_nonzero(norms > abs(triangle[dimension - 1, dimension - 1]))
        if needed <= count:
            return order[pivots[:dimension]]
        count = min(int(needed), 4 * count)


def swap_points(matrix: Array, weights: Array, points: Indices, candidates: Indices) -> None:
    """Exchange points, in place, until no exchange multiplies their volume by `SWAP_GAIN`.

    `matrix` is ``E E[points]^-1``, whose entries are those factors; only `candidates` exceed it.
    """
    dimension = len(points)
    flags = np.empty(len(matrix), dtype=bool)
    for _ in range(dimension):
        if not len(candidates):
            return
        if len(candidates) > (most := max(_FEWEST_CANDIDATES, dimension // 2)):
            candidates = candidates[np.argsort(-np.abs(matrix[candidates]).max(axis=1), kind="stable")[:most]]
        entering, leaving = np.empty((2, 2 * dimension), dtype=np.intp)
        swaps = find_swaps(
            matrix[candidates], SWAP_GAIN, entering, leaving, np.ones_like(candidates), np.empty(dimension)
        )
        points[leaving[:swaps]] = candidates[entering[:swaps]]
        slots = np.unique(leaving[:swaps])
        # Woodbury's formula for the inverse of matrix[points], which is the identity but for `slots`.
        new_rows = matrix[points[slots]]
        square = new_rows[:, slots]
        new_rows[np.arange(len(slots)), slots] -= 1
        change = np.linalg.solve(square, new_rows)

        def update(part: slice, slots: Indices = slots, change: Array = change) -> None:
            exchange(matrix[part], slots, change, SWAP_GAIN, flags[part])

        share(update, len(matrix), 1 + _ENTRIES_A_THREAD // dimension)
        weights -= weights[slots] @ change
        matrix[points[slots]] = 0
        matrix[points[slots], slots] = 1
        candidates = np.flatnonzero(flags)
