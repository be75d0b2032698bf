"""The operations of a track, for tiles of riders. solvers/guided/online/plain_riders.py does the same in NumPy.

Coefficients are ``(tiles, 2n, riders)``: n real parts, then n imaginary ones, with a rider in each column. So every
loop runs across samples. Their constants and factors are laid out likewise. All arrays of one call have one precision.
"""

import numpy as np

from sprom_cli.arrays import TINY, TINY_SINGLE, Array, Indices
from sprom_cli.kernels.explicit import after_stage, stage_time
from sprom_cli.kernels.phase_rotation import rotation_angle
from sprom_cli.kernels.simd import elementary
from sprom_cli.kernels.simd.denormals import flush_if, set_control_word
from sprom_cli.kernels.simd.matmul import multiply
from sprom_cli.kernels.simd.vectors import aligned
from sprom_cli.runtime.compiler import COMPLEX_ROWS, ROWS, call_at, inlined, kernel

TILE_BYTES = 768
"""A row of a tile: 96 doubles or 192 singles, which fill the panels of `multiply` and the unrolled vector loops."""
_ROWS, _STACK = "real[:, ::1]", "real[:, :, ::1]"
RIDER_GRADIENTS_SIGNATURE = f"void({_STACK}, {_STACK}, {_ROWS}, {_ROWS})"
"""``(features, out, tables, constants)``, with features ``(k, m, riders)``."""


@kernel(f"{_STACK}(intp, intp, {_STACK})")
def new_tiles(count: int, rows: int, like: Array) -> Array:
    return aligned(count * rows * TILE_BYTES // 8).view(like.dtype).reshape(count, rows, TILE_BYTES // like.itemsize)


@inlined
def _add(target: Array, factor: float, source: Array) -> None:
    flat, other, rounded = target.ravel(), source.ravel(), target.dtype.type(factor)
    for i in range(len(flat)):
        flat[i] += rounded * other[i]


@kernel(f"void({_ROWS}, f8[::1], intp, real, {_STACK}, {_STACK}, {_STACK})")
def transfer(matrix: Array, rates: Array, operator: int, mean: float, factors: Array, tiles: Array, out: Array) -> None:
    """`matrix` acts on the whole column, or else on each half. Then mode l rotates by ``rates[l] (factor - mean)``."""
    rank, before, word = out.shape[1] // 2, tiles.shape[1] // 2, flush_if(tiles.itemsize == 4)
    for tile in range(len(tiles)):
        source, target = tiles[tile], out[tile]
        if matrix.shape[1] == before:
            multiply(matrix, source[:before], target[:rank])
            multiply(matrix, source[before:], target[rank:])
        else:
            multiply(matrix, source, target)
        for mode in range(len(rates)):
            q, p, factor = target[mode], target[rank + mode], factors[tile, operator]
            rate = tiles.dtype.type(rates[mode])
            for i in range(len(q)):
                cosine, sine = elementary.cos_and_sin(rate * (factor[i] - mean))
                q[i], p[i] = cosine * q[i] + sine * p[i], cosine * p[i] - sine * q[i]
    set_control_word(word)


@inlined
def _increments(q: Array, p: Array, by_q: Array, by_p: Array, time: float) -> None:
    """Overwrites the gradient with the change that the exact phase rotation makes."""
    real, large = q.dtype.type, False
    one, small, no_zero = real(1), real(elementary.SMALL_ANGLE), real(TINY if q.itemsize == 8 else TINY_SINGLE)
    for i in range(len(q)):
        by_q[i] = angle = rotation_angle(q[i], p[i], by_q[i], by_p[i], time, no_zero)
        large |= abs(angle) > small
    if large:
        for i in range(len(q)):
            cosine, sine = elementary.cos_and_sin(by_q[i])
            by_q[i], by_p[i] = (cosine - one) * q[i] + sine * p[i], (cosine - one) * p[i] - sine * q[i]
    else:
        for i in range(len(q)):
            cosine, sine = elementary.small_cos(by_q[i]), elementary.small_sin(by_q[i])
            by_q[i], by_p[i] = (cosine - one) * q[i] + sine * p[i], (cosine - one) * p[i] - sine * q[i]


_CHUNK = 8
"""The number of points that are rotated together. With their gradients, they stay in the first-level cache."""


@inlined
def _real_matrices(basis: Array, weights: Array, forth: Array, back: Array) -> None:
    """The real matrices from z to the points (chunk by chunk, q before p), and back with the weights."""
    rank, points = basis.shape
    for point in range(points):
        first = point - point % _CHUNK
        q_row = first + point
        p_row = q_row + min(_CHUNK, points - first)
        for mode in range(rank):
            value, weight = basis[mode, point], weights[point]
            forth[q_row, mode] = forth[p_row, rank + mode] = value.real
            forth[q_row, rank + mode], forth[p_row, mode] = -value.imag, value.imag
            back[mode, q_row] = back[rank + mode, p_row] = weight * value.real
            back[rank + mode, q_row], back[mode, p_row] = -weight * value.imag, weight * value.imag


@kernel(f"void(intp, {_ROWS}, {COMPLEX_ROWS}, f8[::1], real, {_STACK}, {_STACK})")
def rotate(
    local_gradients: int, tables: Array, basis: Array, weights: Array, time: float, constants: Array, tiles: Array
) -> None:
    """The phase rotation at the points I. `basis` is ``U[:, I]``, and `tables` has a row for each point."""
    (rank, points), riders, word = basis.shape, tiles.shape[2], flush_if(tiles.itemsize == 4)
    forth, back = np.empty((2 * points, 2 * rank), tiles.dtype), np.empty((2 * rank, 2 * points), tiles.dtype)
    _real_matrices(basis, weights, forth, back)
    states, changes = new_tiles(1, 2 * _CHUNK, tiles)[0], new_tiles(1, 2 * points, tiles)[0]
    step = new_tiles(1, 2 * rank, tiles)[0]
    for tile in range(len(tiles)):
        for first in range(0, points, _CHUNK):
            count = min(_CHUNK, points - first)
            rows = slice(2 * first, 2 * (first + count))
            multiply(forth[rows], tiles[tile], states[: 2 * count])
            state, change = states[: 2 * count].reshape(2, count, riders), changes[rows].reshape(2, count, riders)
            call_at(local_gradients, (state, change, tables[first:], constants[tile]))
            _increments(state[0].ravel(), state[1].ravel(), change[0].ravel(), change[1].ravel(), time)
        multiply(back, changes, step)
        _add(tiles[tile], 1.0, step)
    set_control_word(word)


_BLOCKS = "intp[:, ::1]"
_FIELD = f"Tuple((intp, {_ROWS}, {_STACK}, {_STACK}, intp[::1], {_STACK}, {_BLOCKS}, {_ROWS}, {_BLOCKS}))"
Field = tuple[int, Array, Array, Array, Indices, Array, Indices, Array, Indices]
"""The reduced vector field, as the kernels take it.

Its entries are: the address of the local gradient and its tables ``(m, f)``; the features ``(k, m, width)``, their
weighted transposes, and the half of z at which each begins; the dense and the diagonal blocks of K, each with rows of
(half of the gradient, half of z, operator).
"""


@kernel(f"void({_FIELD}, {_ROWS}, {_ROWS}, {_ROWS}, intp, f8, {_ROWS}, {_STACK}, {_STACK}, {_ROWS})")
def _add_rates(
    field: Field,
    z: Array,
    constants: Array,
    factors: Array,
    skipped: int,
    time: float,
    out: Array,
    features: Array,
    local_gradients: Array,
    spare: Array,
) -> None:
    """``out += time J grad H(z)``, without the gradient by the half `skipped`."""
    address, tables, forth, back, halves, dense, dense_blocks, diagonals, diagonal_blocks = field
    rank, width, wanted = len(z) // 2, forth.shape[2], False
    for feature in range(len(forth)):
        wanted = wanted or halves[feature] != skipped
    for feature in range(len(forth) if wanted else 0):
        multiply(forth[feature], z[halves[feature] * rank : halves[feature] * rank + width], features[feature])
    if wanted:
        call_at(address, (features, local_gradients, tables, constants))
    for feature in range(len(forth)):
        if halves[feature] != skipped:
            multiply(back[feature], local_gradients[feature], spare[:width])
            for part in range(width // rank):
                other = 1 - halves[feature] - part
                _add(
                    out[other * rank : (other + 1) * rank],
                    time * (1 - 2 * other),
                    spare[part * rank : (part + 1) * rank],
                )
    for block in range(len(dense) + len(diagonals)):
        is_dense = block < len(dense)
        half, source, operator = dense_blocks[block] if is_dense else diagonal_blocks[block - len(dense)]
        if half == skipped:
            continue
        rows, factor = z[source * rank : (source + 1) * rank], factors[operator]
        if is_dense:
            multiply(dense[block], rows, spare[:rank])
            rows = spare[:rank]
        for mode in range(rank):
            target, row = out[(1 - half) * rank + mode], rows[mode]
            scale = z.dtype.type(time * (2 * half - 1) * (1.0 if is_dense else diagonals[block - len(dense), mode]))
            for i in range(len(row)):
                target[i] += scale * factor[i] * row[i]


@kernel(f"void({_FIELD}, f8[::1], f8[::1], intp, intp, f8, {_STACK}, {_STACK}, {_STACK})")
def alternate(
    field: Field,
    kicks: Array,
    drifts: Array,
    steps: int,
    clock: int,
    began: float,
    constants: Array,
    factors: Array,
    tiles: Array,
) -> None:
    """Kicks and drifts in turn. `clock` is the row of the constants that holds the time, if time is to advance."""
    (width, points), word = field[2].shape[:2], flush_if(tiles.itemsize == 4)
    features, local_gradients = new_tiles(width, points, tiles), new_tiles(width, points, tiles)
    spare = new_tiles(1, tiles.shape[1], tiles)[0]
    for tile in range(len(tiles)):
        z, own, own_factors, time = tiles[tile], constants[tile], factors[tile], began
        for stage in range(steps * len(drifts) + 1):
            within = stage % len(drifts)
            joined = within == 0 and 0 < stage < steps * len(drifts)
            _add_rates(field, z, own, own_factors, 1, kicks[within] * (1 + joined), z, features, local_gradients, spare)
            if stage < steps * len(drifts):
                _add_rates(field, z, own, own_factors, 0, drifts[within], z, features, local_gradients, spare)
                time += drifts[within]
                if clock >= 0:
                    own[clock, :] = time
    set_control_word(word)


@kernel(f"void({_FIELD}, f8, intp, intp, f8, {_STACK}, {_STACK}, {_STACK})")
def runge_kutta(
    field: Field, dt: float, steps: int, clock: int, began: float, constants: Array, factors: Array, tiles: Array
) -> None:
    (width, points), word = field[2].shape[:2], flush_if(tiles.itemsize == 4)
    features, local_gradients = new_tiles(width, points, tiles), new_tiles(width, points, tiles)
    work = new_tiles(4, tiles.shape[1], tiles)
    work[:] = 0.0
    stage, rate, spare = work[0], work[1], work[2]
    following, rates, total = stage.ravel(), rate.ravel(), work[3].ravel()
    for tile in range(len(tiles)):
        z, own, own_factors = tiles[tile], constants[tile], factors[tile]
        for number in range(4 * steps):
            if clock >= 0:
                own[clock, :] = began + dt * stage_time(number)
            _add_rates(
                field, stage if number % 4 else z, own, own_factors, -1, dt, rate, features, local_gradients, spare
            )
            after_stage(number % 4, z.ravel(), following, rates, total)
    set_control_word(word)


@kernel(f"{ROWS}({_ROWS}, {_STACK}, {_STACK})")
def watch(whitening: Array, before: Array, after: Array) -> Array:
    """``|after - before|`` and ``|whitening before|`` for each rider, in tiles of any width."""
    count, rows, width = before.shape
    squares, whitened = np.zeros((2, count * width)), np.empty((rows, width), before.dtype)
    for tile in range(count):
        multiply(whitening, before[tile], whitened)
        paces, leverages = squares[0, tile * width :], squares[1, tile * width :]
        for row in range(rows):
            old, new, white = before[tile, row], after[tile, row], whitened[row]
            for i in range(width):
                paces[i] += np.float64(new[i] - old[i]) ** 2
                leverages[i] += np.float64(white[i]) ** 2
    return np.sqrt(squares)
