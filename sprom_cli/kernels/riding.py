"""The operations of a track, for tiles of riders. solvers/guided/online/plain_riders.py does the same in NumPy.

Coefficients are ``(tiles, 2n, RIDERS)``: n real parts, then n imaginary ones, with a rider in each column. So every
loop runs across samples. Their constants and factors are laid out likewise.
"""

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.explicit import after_stage, stage_time
from sprom_cli.kernels.phase_rotation import rotation_angle
from sprom_cli.kernels.simd import elementary
from sprom_cli.kernels.simd.matmul import multiply, multiply_singles
from sprom_cli.kernels.simd.vectors import aligned
from sprom_cli.runtime.compiler import COMPLEX_ROWS, ROWS, STACK, call_at, inlined, kernel

RIDERS = 96
"""The riders in a tile: a multiple of the panel of `multiply`, and of the compiler's unrolled vector loops."""
RIDER_GRADIENTS_SIGNATURE = f"void({STACK}, {STACK}, {ROWS}, {ROWS})"
"""``(features, out, tables, constants)``, with features ``(k, m, riders)``."""


@kernel(f"{STACK}(intp, intp)")
def new_tiles(count: int, rows: int) -> Array:
    return aligned(count * rows * RIDERS).reshape(count, rows, RIDERS)


@inlined
def _add(target: Array, factor: float, source: Array) -> None:
    flat, other = target.ravel(), source.ravel()
    for i in range(len(flat)):
        flat[i] += factor * other[i]


@kernel(f"void({ROWS}, f8[::1], intp, f8, {STACK}, {STACK}, {STACK})")
def transfer(matrix: Array, rates: Array, operator: int, mean: float, factors: Array, tiles: Array, out: Array) -> None:
    """`matrix` acts on the whole column, or else on each half. Then mode l rotates by ``rates[l] (factor - mean)``."""
    rank, before = out.shape[1] // 2, tiles.shape[1] // 2
    for tile in range(len(tiles)):
        source, target = tiles[tile], out[tile]
        if matrix.shape[1] == before:
            multiply(matrix, source[:before], target[:rank])
            multiply(matrix, source[before:], target[rank:])
        else:
            multiply(matrix, source, target)
        for mode in range(len(rates)):
            real, imag, factor, rate = target[mode], target[rank + mode], factors[tile, operator], rates[mode]
            for i in range(RIDERS):
                cosine, sine = elementary.cos_and_sin(rate * (factor[i] - mean))
                real[i], imag[i] = cosine * real[i] + sine * imag[i], cosine * imag[i] - sine * real[i]


@inlined
def _increments(q: Array, p: Array, by_q: Array, by_p: Array, time: float) -> None:
    """Overwrites the gradient with the change that the exact phase rotation makes."""
    large = 0
    for i in range(len(q)):
        by_q[i] = rotation_angle(q[i], p[i], by_q[i], by_p[i], time)
        large += abs(by_q[i]) > elementary.SMALL_ANGLE
    if large:
        for i in range(len(q)):
            cosine, sine = elementary.cos_and_sin(by_q[i])
            by_q[i], by_p[i] = (cosine - 1) * q[i] + sine * p[i], (cosine - 1) * p[i] - sine * q[i]
    else:
        for i in range(len(q)):
            cosine, sine = elementary.small_cos(by_q[i]), elementary.small_sin(by_q[i])
            by_q[i], by_p[i] = (cosine - 1) * q[i] + sine * p[i], (cosine - 1) * p[i] - sine * q[i]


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


@inlined
def _scaled(target: Array, factor: float, source: Array) -> None:
    flat, other = target.ravel(), source.ravel()
    for i in range(len(flat)):
        flat[i] = factor * other[i]


@inlined
def _rotate_chunk(
    local_gradients: int, tables: Array, constants: Array, time: float, state: Array, change: Array
) -> None:
    count = len(state) // 2
    call_at(local_gradients, (state.reshape(2, count, RIDERS), change.reshape(2, count, RIDERS), tables, constants))
    _increments(state[:count].ravel(), state[count:].ravel(), change[:count].ravel(), change[count:].ravel(), time)


_ROTATION_ARGUMENTS = f"intp, {ROWS}, {COMPLEX_ROWS}, f8[::1], f8, {STACK}, {STACK}"


@kernel(f"void({_ROTATION_ARGUMENTS})")
def rotate(
    local_gradients: int, tables: Array, basis: Array, weights: Array, time: float, constants: Array, tiles: Array
) -> None:
    """The phase rotation at the points I. `basis` is ``U[:, I]``, and `tables` has a row for each point."""
    rank, points = basis.shape
    forth, back = np.empty((2 * points, 2 * rank)), np.empty((2 * rank, 2 * points))
    _real_matrices(basis, weights, forth, back)
    states, changes, step = new_tiles(1, 2 * _CHUNK)[0], new_tiles(1, 2 * points)[0], new_tiles(1, 2 * rank)[0]
    for tile in range(len(tiles)):
        for first in range(0, 2 * points, 2 * _CHUNK):
            last = min(first + 2 * _CHUNK, 2 * points)
            multiply(forth[first:last], tiles[tile], states[: last - first])
            _rotate_chunk(
                local_gradients,
                tables[first // 2 :],
                constants[tile],
                time,
                states[: last - first],
                changes[first:last],
            )
        multiply(back, changes, step)
        _add(tiles[tile], 1.0, step)


@kernel("f4[:, ::1](intp)")
def _single_tile(rows: int) -> Array:
    return aligned(rows * RIDERS // 2).view(np.float32).reshape(rows, RIDERS)


@kernel(f"void({_ROTATION_ARGUMENTS}, f8)")
def rotate_in_single_precision(
    local_gradients: int,
    tables: Array,
    basis: Array,
    weights: Array,
    time: float,
    constants: Array,
    tiles: Array,
    unit: float,
) -> None:
    """Like `rotate`, with both products in single precision and in multiples of `unit`. Only the change is rounded."""
    rank, points = basis.shape
    forth, back = np.empty((2 * points, 2 * rank), np.float32), np.empty((2 * rank, 2 * points), np.float32)
    _real_matrices(basis, weights, forth, back)
    z, at_points, step, work = (
        _single_tile(2 * rank),
        _single_tile(2 * points),
        _single_tile(2 * rank),
        new_tiles(2, 2 * _CHUNK),
    )
    for tile in range(len(tiles)):
        _scaled(z, 1 / unit, tiles[tile])
        multiply_singles(forth, z, at_points)
        for first in range(0, 2 * points, 2 * _CHUNK):
            chunk = at_points[first : first + 2 * _CHUNK]
            state, change = work[0, : len(chunk)], work[1, : len(chunk)]
            _scaled(state, unit, chunk)
            _rotate_chunk(local_gradients, tables[first // 2 :], constants[tile], time, state, change)
            _scaled(chunk, 1 / unit, change)
        multiply_singles(back, at_points, step)
        _add(tiles[tile], unit, step)


_BLOCKS = "intp[:, ::1]"
_FIELD = f"Tuple((intp, {ROWS}, {STACK}, {STACK}, intp[::1], {STACK}, {_BLOCKS}, {ROWS}, {_BLOCKS}))"
Field = tuple[int, Array, Array, Array, Indices, Array, Indices, Array, Indices]
"""The reduced vector field, as the kernels take it.

Its entries are: the address of the local gradient and its tables ``(m, f)``; the features ``(k, m, width)``, their
weighted transposes, and the half of z at which each begins; the dense and the diagonal blocks of K, each with rows of
(half of the gradient, half of z, operator).
"""


@kernel(f"void({_FIELD}, {ROWS}, {ROWS}, {ROWS}, intp, f8, {ROWS}, {STACK}, {STACK}, {ROWS})")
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
            scale = time * (2 * half - 1) * (1.0 if is_dense else diagonals[block - len(dense), mode])
            for i in range(RIDERS):
                target[i] += scale * factor[i] * row[i]


@kernel(f"void({_FIELD}, f8[::1], f8[::1], intp, intp, {STACK}, {STACK}, {STACK})")
def alternate(
    field: Field, kicks: Array, drifts: Array, steps: int, clock: int, constants: Array, factors: Array, tiles: Array
) -> None:
    """Kicks and drifts in turn. `clock` is the row of the constants that holds the time, if time is to advance."""
    width, points = field[2].shape[:2]
    features, local_gradients, spare = (
        new_tiles(width, points),
        new_tiles(width, points),
        new_tiles(1, tiles.shape[1])[0],
    )
    for tile in range(len(tiles)):
        z, own, own_factors = tiles[tile], constants[tile], factors[tile]
        for stage in range(steps * len(drifts) + 1):
            within = stage % len(drifts)
            joined = within == 0 and 0 < stage < steps * len(drifts)
            _add_rates(field, z, own, own_factors, 1, kicks[within] * (1 + joined), z, features, local_gradients, spare)
            if stage < steps * len(drifts):
                _add_rates(field, z, own, own_factors, 0, drifts[within], z, features, local_gradients, spare)
                if clock >= 0:
                    own[clock, :] = own[clock, 0] + drifts[within]


@kernel(f"void({_FIELD}, f8, intp, intp, {STACK}, {STACK}, {STACK})")
def runge_kutta(
    field: Field, dt: float, steps: int, clock: int, constants: Array, factors: Array, tiles: Array
) -> None:
    width, points = field[2].shape[:2]
    features, local_gradients, work = new_tiles(width, points), new_tiles(width, points), new_tiles(4, tiles.shape[1])
    work[:] = 0.0
    stage, rate, spare = work[0], work[1], work[2]
    following, rates, total = stage.ravel(), rate.ravel(), work[3].ravel()
    for tile in range(len(tiles)):
        z, own, own_factors = tiles[tile], constants[tile], factors[tile]
        start, began = z.ravel(), own[clock, 0] if clock >= 0 else 0.0
        for number in range(4 * steps):
            if clock >= 0:
                own[clock, :] = began + dt * stage_time(number)
            _add_rates(
                field, stage if number % 4 else z, own, own_factors, -1, dt, rate, features, local_gradients, spare
            )
            after_stage(number % 4, start, following, rates, total)


@kernel(f"{ROWS}({ROWS}, {STACK}, {STACK})")
def watch(whitening: Array, before: Array, after: Array) -> Array:
    """``|after - before|`` and ``|whitening before|`` for each rider, in tiles of any width."""
    count, rows, width = before.shape
    squares, whitened = np.zeros((2, count * width)), np.empty((rows, width))
    for tile in range(count):
        multiply(whitening, before[tile], whitened)
        paces, leverages = squares[0, tile * width :], squares[1, tile * width :]
        for row in range(rows):
            old, new, white = before[tile, row], after[tile, row], whitened[row]
            for i in range(width):
                paces[i] += (new[i] - old[i]) ** 2
                leverages[i] += white[i] ** 2
    return np.sqrt(squares)
