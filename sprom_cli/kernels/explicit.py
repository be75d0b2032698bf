"""Explicit steps on tiles that stay in cache. integrators/explicit.py takes the same steps in plain NumPy.

A tile is a padded grid, flattened, with several samples side by side at each point. A neighbour is then a constant
offset away, and even a tiny grid fills the vector units. Ghost points stand for other points, times a sign.
"""

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.simd.denormals import flush_if, set_control_word
from sprom_cli.kernels.simd.vectors import LANES, load, store
from sprom_cli.runtime.compiler import COMPLEX_ROWS, ROWS, STACK, call_at, helper, inlined, kernel

_PLANES = "real[:, ::1]"
GRADIENT_SIGNATURE = f"void({_PLANES}, real[::1], {_PLANES}, {_PLANES}, f8[::1], intp[::1], intp, intp, intp, f8)"
"""``(state, out, local_gradients, tables, scales, strides, low, high, margin, factor)``.

The kernel adds `factor` times dH/dq or dH/dp to `out`. The last of the `scales` is the time.
"""

Tiling = tuple[tuple[int, int], tuple[int, int], Array, Array, Array, Indices, Indices, Indices, tuple[int, ...]]
"""The two gradients' addresses and counts of differences; the tables; the grid; and (low, high, margin, lanes)."""
_PAIR, _RUNS = "UniTuple(intp, 2)", "intp[:, ::1]"
_TILING = f"Tuple(({_PAIR}, {_PAIR}, {ROWS}, {STACK}, f8[::1], intp[::1], intp[::1], {_RUNS}, UniTuple(intp, 4)))"
_Work = tuple[Array, Array, Array, Indices, int, int, int]


@inlined
def _add_run(plane: Array, target: int, source: int, length: int, sign: int, keeps: bool) -> None:
    """Adds a run of entries by hand, since runs are too short for the compiler's loops. A zero sign reads nothing."""
    whole = length - length % LANES
    for i in range(0, whole, LANES):
        if keeps:
            store(plane, target + i, load(plane, target + i) + sign * load(plane, source + i))
        elif sign:
            store(plane, target + i, sign * load(plane, source + i))
        else:
            store(plane, target + i, 0.0)
    while whole < length:
        here, there = np.uintp(target + whole), np.uintp(source + whole)
        plane[here] = (plane[here] if keeps else 0.0) + (sign * plane[there] if sign else 0.0)
        whole += 1


@helper
def _fill_ghosts(plane: Array, runs: Indices, copies: bool) -> None:
    """Fills the ghost points with copies of their originals, or with zeros."""
    for run in range(len(runs)):
        _add_run(plane, runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3] * copies, False)


@helper
def _fold_ghosts(plane: Array, runs: Indices) -> None:
    """Adds each ghost point back to its original, which is the transpose of copying."""
    for run in range(len(runs)):
        if runs[run, 3]:
            _add_run(plane, runs[run, 1], runs[run, 0], runs[run, 2], runs[run, 3], True)


@inlined
def repeat_lanes(plane: Array, lanes: int) -> None:
    """Copies the first point's `lanes` to all other points, in runs that double."""
    done = lanes
    while done < len(plane):
        target = plane[done : 2 * done]
        for i in range(len(target)):
            target[i] = plane[i]
        done *= 2


@helper
def _planes(count: int, length: int, like: Array) -> Array:
    """Zeros of the type of `like`, which start on a cache line."""
    memory = np.zeros(count * length + 16, like.dtype)
    first = (64 - np.intp(memory.ctypes.data) % 64) // memory.itemsize
    return memory[first : first + count * length].reshape(count, length)


@inlined
def _workspace(tiling: Tiling, like: Array) -> tuple[_Work, Indices]:
    """The arguments of the gradients after the first two, and the runs of ghosts, for tiles of these lanes."""
    _, differences, weights, coefficients, scales, strides, _, runs, (low, high, margin, lanes) = tiling
    length = (weights.shape[1] + 2 * margin) * lanes
    tables, spread = _planes(len(weights) + len(coefficients), length, like), runs.copy()
    for row in range(len(weights)):
        for i in range(weights.shape[1]):
            for lane in range(lanes):
                tables[row, (margin + i) * lanes + lane] = weights[row, i]
    for run in range(len(runs)):
        for column in range(3):
            spread[run, column] = (runs[run, column] + margin * (column < 2)) * lanes
    steps = strides.copy()
    for axis in range(len(steps)):
        steps[axis] *= lanes
    local_gradients = _planes(max(differences), length, like)
    return (
        local_gradients,
        tables,
        scales,
        steps,
        (margin + low) * lanes,
        (margin + high) * lanes,
        margin * lanes,
    ), spread


@helper
def _load(tiling: Tiling, states: Array, first: int, tile: Array, tables: Array, runs: Indices) -> None:
    _, _, weights, coefficients, _, _, places, _, (_, _, margin, lanes) = tiling
    for lane in range(lanes):
        row = min(first + lane, len(states) - 1)
        for i in range(len(places)):
            place = np.uintp((margin + places[i]) * lanes + lane)
            tile[0, place], tile[1, place] = states[row, i].real, states[row, i].imag
        for table in range(len(coefficients)):
            target, source = tables[len(weights) + table, margin * lanes + lane :: lanes], coefficients[table, row]
            for i in range(len(source)):
                target[i] = source[i]
    _fill_ghosts(tile[0], runs, True)
    _fill_ghosts(tile[1], runs, True)


@helper
def _store(tiling: Tiling, states: Array, first: int, tile: Array) -> None:
    places, (_, _, margin, lanes) = tiling[6], tiling[8]
    for lane in range(min(lanes, len(states) - first)):
        for i in range(len(places)):
            place = np.uintp((margin + places[i]) * lanes + lane)
            states[first + lane, i] = complex(tile[0, place], tile[1, place])


@inlined
def _add_gradient(
    address: int, spreads: int, tile: Array, out: Array, work: _Work, runs: Indices, factor: float
) -> None:
    if spreads:
        _fill_ghosts(out, runs, False)
    call_at(address, (tile, out, work[0], work[1], work[2], work[3], work[4], work[5], work[6], factor))
    if spreads:
        _fold_ghosts(out, runs)
    _fill_ghosts(out, runs, True)


@kernel(f"void({_TILING}, {COMPLEX_ROWS}, f8[::1], f8[::1], intp, real[::1])")
def alternate(tiling: Tiling, states: Array, kicks: Array, drifts: Array, steps: int, like: Array) -> None:
    """Steps of: kick, drift, ..., drift, kick, for these times. The kicks of neighbouring steps are joined.

    The steps are taken in the precision of the array `like`.
    """
    (by_q, by_p), (in_q, in_p), (work, runs) = tiling[0], tiling[1], _workspace(tiling, like)
    tile = _planes(2, work[1].shape[1], like)
    q, p, scales = tile[0], tile[1], work[2]
    began, word = scales[-1], flush_if(like.itemsize == 4)
    for first in range(0, len(states), tiling[8][3]):
        _load(tiling, states, first, tile, work[1], runs)
        scales[-1] = began
        for stage in range(steps * len(drifts) + 1):
            within = stage % len(drifts)
            joined = within == 0 and 0 < stage < steps * len(drifts)
            _add_gradient(by_q, in_q, tile, p, work, runs, -kicks[within] * (1 + joined))
            if stage < steps * len(drifts):
                _add_gradient(by_p, in_p, tile, q, work, runs, drifts[within])
                scales[-1] += drifts[within]
        _store(tiling, states, first, tile)
    set_control_word(word)


@inlined
def stage_time(number: int) -> float:
    """The time, in steps, of the Runge-Kutta stage with that running number."""
    return number // 4 + (number % 4 + 1) // 2 / 2


@inlined
def after_stage(stage: int, start: Array, following: Array, rates: Array, total: Array) -> None:
    """Accumulates the `rates` of a Runge-Kutta stage, which are already multiplied by dt, and clears them."""
    real = start.dtype.type
    if stage == 3:
        for i in range(len(start)):
            start[i] += (total[i] + rates[i]) / real(6)
            rates[i] = total[i] = 0.0
    else:
        ahead, weight = real(1.0 if stage == 2 else 0.5), real(2.0 if stage else 1.0)
        for i in range(len(start)):
            following[i] = start[i] + ahead * rates[i]
            total[i] += weight * rates[i]
            rates[i] = 0.0


@kernel(f"void({_TILING}, {COMPLEX_ROWS}, f8, intp, real[::1])")
def runge_kutta(tiling: Tiling, states: Array, dt: float, steps: int, like: Array) -> None:
    (by_q, by_p), (in_q, in_p), (work, runs) = tiling[0], tiling[1], _workspace(tiling, like)
    memory = _planes(8, work[1].shape[1], like).reshape(4, 2, -1)
    tile, stage, rate, scales = memory[0], memory[1], memory[2], work[2]
    began, word = scales[-1], flush_if(like.itemsize == 4)
    start, following, rates, total = tile.ravel(), stage.ravel(), rate.ravel(), memory[3].ravel()
    for first in range(0, len(states), tiling[8][3]):
        _load(tiling, states, first, tile, work[1], runs)
        for number in range(4 * steps):
            within, scales[-1] = number % 4, began + dt * stage_time(number)
            at = stage if within else tile
            _add_gradient(by_p, in_p, at, rate[0], work, runs, dt)
            _add_gradient(by_q, in_q, at, rate[1], work, runs, -dt)
            after_stage(within, start, following, rates, total)
        _store(tiling, states, first, tile)
    set_control_word(word)
