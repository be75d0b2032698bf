"""A Fourier transform along one axis, a phase for each mode, and the transform back, all in cache.

It takes `LANES` lines at a time, of one state or of several. `ModeFlow` in integrators/flows.py does the same with
SciPy, which is several times slower since it reads the whole array three times and does not use wide vectors.
"""

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.simd import elementary
from sprom_cli.kernels.simd.butterflies import backward_pass, forward_pass, middle_pass
from sprom_cli.kernels.simd.vectors import LANES, aligned, load, store, transpose, unzipped, zipped
from sprom_cli.runtime.compiler import ROWS, STACK, inlined, kernel

WRAPPED, ODD, EVEN = range(3)
"""How a line continues beyond its ends. Between walls, it is transformed together with its mirror image."""


@kernel("void(f8[::1], f8[::1], intp, intp, intp, b1)")
def _exchange(states: Array, lines: Array, first: int, points: int, inner: int, gathers: bool) -> None:
    """Copy the lines from number `first` on, out of `states` ``(outer, points, inner, 2)`` or into them."""
    start, count = 2 * (first // inner * points * inner + first % inner), len(states) // (2 * points) - first
    if inner == 1 and count >= LANES and 2 * points >= LANES:
        for corner in range(0, 2 * points, LANES):
            column = min(corner, 2 * points - LANES)  # the last square overlaps the one before
            if gathers:
                transpose(states, start + column, 2 * points, lines, column * LANES, LANES)
            else:
                transpose(lines, column * LANES, LANES, states, start + column, 2 * points)
    elif first % inner + LANES <= inner:
        for j in range(points):
            here, there = start + 2 * j * inner, 2 * j * LANES
            if gathers:
                low, high = unzipped(load(states, here), load(states, here + LANES))
                store(lines, there, low)
                store(lines, there + LANES, high)
            else:
                low, high = zipped(load(lines, there), load(lines, there + LANES))
                store(states, here, low)
                store(states, here + LANES, high)
    else:
        for lane in range(min(LANES, count)):
            line = states[2 * ((first + lane) // inner * points * inner + (first + lane) % inner) :]
            for j in range(points):
                here, there = 2 * j * inner, 2 * j * LANES + lane
                if gathers:
                    lines[there], lines[there + LANES] = line[here], line[here + 1]
                else:
                    line[here], line[here + 1] = lines[there], lines[there + LANES]


@inlined
def _mirror(lines: Array, points: int, parity: int) -> None:
    odd = int(parity == ODD)
    for part in range(2):
        for j in range(odd, points):
            value = load(lines, (2 * j + part) * LANES)
            store(lines, (2 * (2 * points - 1 + odd - j) + part) * LANES, value * (1.0 - 2 * odd))
        for wall in range(2 * odd):
            store(lines, (2 * wall * points + part) * LANES, 0.0)


@inlined
def _tabulate(table: Array, angles: Array, symbols: Array, place: int) -> None:
    terms, length, width = symbols.shape
    for term in range(terms):
        factor = load(angles, term * LANES)
        for mode in range(length):
            angle = factor * load(symbols, (term * length + mode) * width + place)
            store(table, 2 * mode * LANES, angle + load(table, 2 * mode * LANES) if term else angle)
    for mode in range(length):
        cosine, sine = elementary.cos_and_sin(load(table, 2 * mode * LANES))
        store(table, 2 * mode * LANES, cosine * (1 / length))
        store(table, (2 * mode + 1) * LANES, sine * (-1 / length))


@kernel(f"void({ROWS}, {ROWS}, f8, {STACK}, intp[::1], f8[::1], intp, intp)")
def flow_lines(
    states: Array,
    factors: Array,
    time: float,
    symbols: Array,
    radices: Indices,
    twiddles: Array,
    inner: int,
    parity: int,
) -> None:
    """Multiply the modes of row r by ``exp(-i time sum_j factors[r, j] symbols[j])``.

    `symbols` are ``(J, modes, lines)``, for the lines of one state or for all alike, and then `LANES` more of those,
    from the first on. `inner` is the distance between the points of a line.
    """
    terms, length, width = symbols.shape
    points, flat = length if parity == WRAPPED else length // 2, states.ravel()
    in_state, last_place = states.shape[1] // (2 * points), -1
    lines, table, angles = aligned(2 * length * LANES), aligned(2 * length * LANES), np.zeros(terms * LANES)
    walls = np.empty(2 * LANES)
    lines[:] = 0.0  # lanes without a line must not hold numbers that are slow to work with
    for first in range(0, len(states) * in_state, LANES):
        place = first % (width - LANES)
        known, last_place = place == last_place, place
        for lane in range(LANES):
            for term in range(terms):
                angle = time * factors[min((first + lane) // in_state, len(states) - 1), term]
                known, angles[term * LANES + lane] = known and angles[term * LANES + lane] == angle, angle
        if not known:
            _tabulate(table, angles, symbols, place)
        _exchange(flat, lines, first, points, inner, True)
        for part in range(2):
            store(walls, part * LANES, load(lines, part * LANES))
        if parity != WRAPPED:
            _mirror(lines, points, parity)
        block = length
        for level in range(len(radices) - 1):
            forward_pass(lines, twiddles, length, block, radices[level])
            block //= radices[level]
        middle_pass(lines, table, length, block, block)
        for level in range(len(radices) - 2, -1, -1):
            block *= radices[level]
            backward_pass(lines, twiddles, length, block, radices[level])
        for part in range(2 * (parity == ODD)):
            store(lines, part * LANES, load(walls, part * LANES))
        _exchange(flat, lines, first, points, inner, False)
