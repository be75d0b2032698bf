"""Passes over the local terms that form low-rank states a tile at a time, and never hold them whole.

Each takes the tables of a `Compiled` first. Tests compare them with the plain products that they stand for.
"""

from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.contractions import matched_sums
from sprom_cli.kernels.products import TILE, scratch
from sprom_cli.kernels.simd.matmul import add_dots, multiply
from sprom_cli.runtime.compiler import COMPLEX_ROWS, ROWS, STACK, call_at, kernel

GRADIENTS_SIGNATURE = f"void({STACK}, {ROWS}, {ROWS}, intp[::1])"
COMPILED = f"intp, {ROWS}, intp[::1]"

_POINTS = TILE // 2
_TILE_SAMPLES = 128
"""The number of states in a tile that spans all rows. It then fits the second-level cache."""
_FORCE_SAMPLES = 24
"""The number of states in a tile on the EIM points, whose rows are longer."""


class Compiled(NamedTuple):
    """A model's kernel, with the tables that it reads.

    The kernel at that address is ``(features, tables[:, rows], values, used)``. It overwrites the features with the
    derivatives of h by them.
    """

    local_gradients: int
    tables: Array
    used: Indices


@kernel(f"void({COMPLEX_ROWS}, intp, {STACK})")
def _point_features(basis: Array, start: int, out: Array) -> None:
    """q and p, ``(2n, 2, r)``, of each real basis vector at the points from `start` on."""
    for mode in range(len(basis)):
        source, plain, dual = basis[mode, start:], out[2 * mode], out[2 * mode + 1]
        for i in range(out.shape[2]):
            plain[0, i], plain[1, i] = source[i].real, source[i].imag
        for i in range(out.shape[2]):
            dual[0, i], dual[1, i] = -plain[1, i], plain[0, i]


@kernel(f"void({STACK}, {COMPLEX_ROWS}, intp)")
def _add_complex(pairs: Array, out: Array, start: int) -> None:
    """Add ``pairs[2 row] + i pairs[2 row + 1]`` to each row, where each of those holds q, then p."""
    for row in range(len(out)):
        first, second, target = pairs[2 * row], pairs[2 * row + 1], out[row, start:]
        for i in range(pairs.shape[2]):
            target[i] += complex(first[0, i] - second[1, i], first[1, i] + second[0, i])


@kernel(f"Tuple(({ROWS}, f8))({COMPILED}, {COMPLEX_ROWS}, {ROWS}, {ROWS}, {ROWS}, {COMPLEX_ROWS}, boolean, intp, intp)")
def gradient_pass(
    local_gradients: int,
    tables: Array,
    used: Array,
    basis: Array,
    coefficients: Array,
    values: Array,
    weights: Array,
    mixed: Array,
    projects: bool,
    first: int,
    last: int,
) -> tuple[Array, float]:
    """Form g a tile at a time, and add ``weights @ g`` to `mixed`. If asked, return g's projection and square."""
    count, modes = coefficients.shape
    together = min(count, _TILE_SAMPLES)
    projected = np.zeros((count if projects else 0, modes))
    large, small = np.empty(together * TILE), np.empty((2, max(modes, len(weights)) * TILE))
    square = 0.0
    for start in range(first, last, _POINTS):
        points = min(_POINTS, last - start)
        features, pairs = scratch(small[0], modes, 2 * points), scratch(small[1], len(weights), 2 * points)
        _point_features(basis, start, features.reshape(modes, 2, points))
        local_fields = tables[:, start : start + points].copy()
        for low in range(0, count, together):
            high = min(count, low + together)
            tile = scratch(large, high - low, 2 * points)
            multiply(coefficients[low:high], features, tile)
            call_at(local_gradients, (tile.reshape(high - low, 2, points), local_fields, values[low:high], used))
            if len(weights):
                multiply(weights[:, low:high], tile, pairs)
                _add_complex(pairs.reshape(len(weights), 2, points), mixed, start)
            if projects:
                add_dots(tile, features, projected[low:high])
                for i in range(tile.size):
                    square += large[i] ** 2
    return projected, square


@kernel(f"void({COMPILED}, {COMPLEX_ROWS}, {ROWS}, {ROWS}, {STACK}, {ROWS}, intp, intp)")
def jacobian_pass(
    local_gradients: int,
    tables: Array,
    used: Array,
    basis: Array,
    coefficients: Array,
    values: Array,
    weights: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    """`JacobianRows.times` on a range of rows of a pointwise model, with `weights` as there."""
    count, modes = coefficients.shape
    columns, summed, contracted = weights.shape
    memory = np.empty((3, max(count, modes, columns * summed) * TILE))
    for start in range(first, last, _POINTS):
        points = min(_POINTS, last - start)
        features, tile = scratch(memory[0], modes, 2 * points), scratch(memory[1], count, 2 * points)
        _point_features(basis, start, features.reshape(modes, 2, points))
        multiply(coefficients, features, tile)
        call_at(
            local_gradients, (tile.reshape(count, 2, points), tables[:, start : start + points].copy(), values, used)
        )
        longer, shorter = (tile, features) if count > modes else (features, tile)
        mixed, sums = scratch(memory[2], columns * summed, 2 * points), np.empty((columns, points))
        multiply(weights.reshape(-1, contracted), longer, mixed)
        matched_sums(shorter.reshape(summed, 2, points), mixed.reshape(columns, summed, 2, points), sums)
        for i in range(points):
            for column in range(columns):
                out[start + i, column] = sums[column, i]


@kernel(f"void({COMPILED}, {STACK}, {ROWS}, {ROWS}, {ROWS}, {ROWS})")
def force_pass(
    local_gradients: int,
    tables: Array,
    used: Array,
    features: Array,
    weighted: Array,
    coefficients: Array,
    values: Array,
    out: Array,
) -> None:
    """``out += local_gradients(coefficients @ features) @ weighted.T``."""
    memory = np.empty((_FORCE_SAMPLES, features.shape[1], features.shape[2]))
    for low in range(0, len(values), _FORCE_SAMPLES):
        high = min(len(values), low + _FORCE_SAMPLES)
        tile = memory[: high - low]
        multiply(coefficients[low:high], features.reshape(weighted.shape), tile.reshape(high - low, -1))
        call_at(local_gradients, (tile, tables, values[low:high], used))
        add_dots(tile.reshape(high - low, -1), weighted, out[low:high])
