"""Threaded products of a few long complex rows, in tiles that stay in cache."""

import numpy as np

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.kernels.simd.matmul import PANEL, add_dots, multiply
from sprom_cli.runtime.compiler import ROWS, inlined, kernel
from sprom_cli.runtime.threads import share

TILE = 120 // PANEL * PANEL
"""Real numbers of each row in a tile: few enough that a few dozen rows fit the first-level cache."""
_GRAM_ROWS = 12
"""A multiple of the rows in a block of `add_dots`."""
WORTH_A_THREAD = 3_000_000
"""The number of multiplications that is worth waking a thread for."""


@inlined
def scratch(memory: Array, rows: int, columns: int) -> Array:
    return memory[: rows * columns].reshape(rows, columns)


@kernel(f"void({ROWS}, intp, {ROWS})")
def with_duals(rows: Array, start: int, out: Array) -> None:
    """A tile of each row, followed by the same tile times i: the real basis that the rows stand for."""
    for row in range(len(rows)):
        source, plain, dual = rows[row, start:], out[2 * row], out[2 * row + 1]
        for i in range(out.shape[1] // 2):
            real, imaginary = source[2 * i], source[2 * i + 1]
            plain[2 * i], plain[2 * i + 1] = real, imaginary
            dual[2 * i], dual[2 * i + 1] = -imaginary, real


@kernel(f"void({ROWS}, {ROWS}, intp, boolean)")
def store_complex(pairs: Array, out: Array, start: int, add: bool) -> None:
    """Set a tile of each row of `out` to ``pairs[2 row] + i pairs[2 row + 1]``, or add that."""
    for row in range(len(out)):
        first, second, target = pairs[2 * row], pairs[2 * row + 1], out[row, start:]
        if add:
            for i in range(len(first) // 2):
                target[2 * i] += first[2 * i] - second[2 * i + 1]
                target[2 * i + 1] += first[2 * i + 1] + second[2 * i]
        else:
            for i in range(len(first) // 2):
                target[2 * i] = first[2 * i] - second[2 * i + 1]
                target[2 * i + 1] = first[2 * i + 1] + second[2 * i]


def split_rows(weights: Array) -> Array:
    """Real rows ``(2m, r)``: each row's real part, then its imaginary part."""
    return np.ascontiguousarray(
        np.stack([weights.real, weights.imag], axis=1).reshape(2 * len(weights), weights.shape[1])
    )


@kernel(f"{ROWS}({ROWS}, {ROWS}, intp, intp)")
def _project(states: Array, basis: Array, first: int, last: int) -> Array:
    out = np.zeros((len(states), 2 * len(basis)))
    memory = np.empty(2 * len(basis) * TILE)
    for start in range(first, last, TILE):
        real_basis = scratch(memory, 2 * len(basis), min(TILE, last - start))
        with_duals(basis, start, real_basis)
        add_dots(states[:, start : start + real_basis.shape[1]], real_basis, out)
    return out


@kernel(f"void({ROWS}, {ROWS}, {ROWS}, intp, intp, boolean)")
def _combine(weights: Array, rows: Array, out: Array, first: int, last: int, add: bool) -> None:
    inputs, outputs = np.empty(len(rows) * TILE), np.empty(len(weights) * TILE)
    for start in range(first, last, TILE):
        width = min(TILE, last - start)
        # Copied, because rows a power of two apart would evict each other from the cache.
        tile, pairs = scratch(inputs, len(rows), width), scratch(outputs, len(weights), width)
        for row in range(len(rows)):
            source, target = rows[row, start:], tile[row]
            for i in range(width):
                target[i] = source[i]
        multiply(weights, tile, pairs)
        store_complex(pairs, out, start, add)


def grain(cost_a_point: int) -> int:
    return 1 + WORTH_A_THREAD // max(1, cost_a_point)


def project(states: Array, basis: Array) -> Array:
    """``states @ basis^H``: for orthonormal rows, the coefficients of the projection."""
    if not len(states):
        return np.empty((0, len(basis)), dtype=complex)
    real_states, real_basis = as_real(states), as_real(basis)
    parts = share(
        lambda part: _project(real_states, real_basis, 2 * part.start, 2 * part.stop),
        basis.shape[1],
        grain(4 * len(states) * len(basis)),
    )
    return as_complex(np.sum(parts, axis=0))


def combine(weights: Array, rows: Array, out: Array | None = None, add: bool = False) -> Array:
    """``weights @ rows``, written or added to a contiguous `out`."""
    if out is None:
        out = np.empty((len(weights), rows.shape[1]), dtype=complex)
    arguments = split_rows(weights), as_real(rows), out.view(float)
    share(lambda part: _combine(*arguments, 2 * part.start, 2 * part.stop, add), rows.shape[1], grain(4 * weights.size))
    return out


def tall_product(tall: Array, small: Array) -> Array:
    """``tall @ small``, with the rows shared among the threads."""
    out = np.empty((len(tall), small.shape[1]), dtype=np.result_type(tall, small))
    share(lambda part: np.matmul(tall[part], small, out=out[part]), len(tall), grain(small.size))
    return out


def mix(weights: Array, stack: Array) -> Array:
    """Real combinations of the slices of a real `stack`."""
    out = np.empty((len(weights), *stack.shape[1:]))
    if out.size:
        multiply(np.ascontiguousarray(weights), stack.reshape(len(stack), -1), out.reshape(len(out), -1))
    return out


@kernel(f"{ROWS}({ROWS}, boolean, intp, intp)")
def _lower_gram(rows: Array, are_complex: bool, first: int, last: int) -> Array:
    copies = 1 + are_complex
    out, memory = np.zeros((len(rows), copies * len(rows))), np.empty(copies * len(rows) * TILE)
    for start in range(first, last, TILE):
        tile = scratch(memory, copies * len(rows), min(TILE, last - start))
        if are_complex:
            with_duals(rows, start, tile)
        for row in range(0 if are_complex else len(rows)):
            source, target = rows[row, start:], tile[row]
            for i in range(len(target)):
                target[i] = source[i]
        for low in range(0, len(rows), _GRAM_ROWS):
            high = min(low + _GRAM_ROWS, len(rows))
            add_dots(tile[copies * low : copies * high : copies], tile[: copies * high], out[low:high, : copies * high])
    return out


def gram_matrix(rows: Array) -> Array:
    """``rows @ rows^H``, of real or complex rows, at little more than half the cost."""
    copies, real = 1 + np.iscomplexobj(rows), rows.view(float)
    parts = share(
        lambda part: _lower_gram(real, copies == 2, copies * part.start, copies * part.stop),
        rows.shape[1],
        grain((copies * len(rows)) ** 2 // 2),
    )
    lower = np.sum(parts, axis=0).view(rows.dtype)
    return np.asarray(np.tril(lower) + np.tril(lower, -1).conj().T)


def real_product(weights: Array, rows: Array) -> Array:
    """``weights @ rows``, both real."""
    out, weights = np.empty((len(weights), rows.shape[1])), np.ascontiguousarray(weights)
    share(lambda part: multiply(weights, rows[:, part], out[:, part]), rows.shape[1], grain(weights.size))
    return out
