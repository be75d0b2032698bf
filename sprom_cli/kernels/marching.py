"""The fused midpoint loop: many steps for one sample, on padded arrays that stay in cache.

integrators/midpoint.py takes the same steps in plain NumPy.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.runtime.compiler import ROWS, STACK, inlined

MAX_SWEEPS = 100
"""A fixed point that takes longer contracts so weakly that Newton's method is cheaper."""
DIVERGED = 1e4
"""A squared change this many times the first one ends a fixed-point iteration."""

SWEEP_SIGNATURE = f"f8({ROWS}, {ROWS}, {ROWS}, u1[::1], {ROWS}, f8[::1], f8[::1], intp[::1], intp, intp, f8)"
_LAYOUT = "Tuple((uintp[::1], uintp[::1], uintp[::1], u1[::1], intp[::1]))"
MARCH_SIGNATURE = f"intp(c16[::1], {STACK}, {_LAYOUT}, {ROWS}, f8[::1], f8[::1], f8, intp, f8)"


class PaddedGrid:
    """A grid with `halo` ghost layers, flattened, so that a neighbour is a constant offset away.

    `free` has the grid's shape, and is false where the state is held at zero.
    """

    def __init__(self, free: Array, periodic: bool, halo: int, tables: Array):
        def pad(values: Array, mode: Literal["constant", "wrap"]) -> Array:
            return np.pad(values.reshape(free.shape), halo, mode=mode).ravel()

        inside = pad(np.ones(free.size), "constant")
        places = np.flatnonzero(inside)
        moves = pad(free, "constant").astype(np.uint8)
        ghosts = np.flatnonzero(moves == 0)
        # Walls copy the first corner, which no sweep writes to and so stays zero.
        originals = pad(places, "wrap")[ghosts] if periodic else np.zeros_like(ghosts)
        shape = [points + 2 * halo for points in free.shape]
        strides = np.cumprod([1, *shape[:0:-1]])[::-1].astype(np.intp)
        self.size = len(inside)
        self.layout = (places.astype(np.uintp), ghosts.astype(np.uintp), originals.astype(np.uintp), moves, strides)
        self.tables = np.array([*(pad(field, "wrap") for field in tables), inside])


@inlined
def _wrap(planes: Array, ghosts: Array, originals: Array) -> None:
    for i in range(len(ghosts)):
        planes[0, ghosts[i]] = planes[0, originals[i]]
        planes[1, ghosts[i]] = planes[1, originals[i]]


@inlined
def march_with(
    sweep: Callable[..., float],
    state: Array,
    work: Array,
    layout: tuple[Array, ...],
    tables: Array,
    constants: Array,
    scales: Array,
    dt: float,
    steps: int,
    tolerance: float,
) -> int:
    """Advance `state` until `steps` are done or the iteration stalls; return the steps done."""
    places, ghosts, originals, free, strides = layout
    start, old, new = work[0], work[1], work[2]
    size = 0.0
    for i in range(len(state)):
        start[0, places[i]] = old[0, places[i]] = state[i].real
        start[1, places[i]] = old[1, places[i]] = state[i].imag
        size += state[i].real ** 2 + state[i].imag ** 2
    _wrap(start, ghosts, originals)
    _wrap(old, ghosts, originals)
    low, high = np.intp(places[0]), np.intp(places[-1]) + 1

    done = 0
    while done < steps:
        first = change = 0.0
        converged = False
        for iteration in range(MAX_SWEEPS):
            change = sweep(start, old, new, free, tables, constants, scales, strides, low, high, dt / 2)
            _wrap(new, ghosts, originals)
            old, new = new, old
            if iteration == 0:
                first = change
            converged = change <= tolerance**2 * (size + first) and change < np.inf
            if converged or not change <= DIVERGED * first:
                break
        if not converged:
            break
        size = 0.0
        for plane in range(2):
            current, midpoint = start[plane], old[plane]
            for i in range(len(current)):
                value = 2 * midpoint[i] - current[i]
                current[i] = value
                midpoint[i] = 2 * value - midpoint[i]  # the next step's first guess
                size += value * value
        done += 1

    for i in range(len(state)):
        state[i] = complex(start[0, places[i]], start[1, places[i]])
    return done
