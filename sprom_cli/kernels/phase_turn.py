"""The exact flow of local terms whose gradient is ``g = omega u`` with a real omega: ``u exp(-i dt omega)``."""

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.compiler import ROWS, call_at, kernel
from sprom_cli.kernels.fused import COMPILED

_TILE = 512
_SMALL_ANGLE = 0.25
"""Up to here, the six terms of each series below reach round-off."""
_MOST_HALVINGS = 60
"""An angle that needs more has no correct digit left."""
_NO_ZERO = 1e-300
"""Keeps 0 / 0 away where u vanishes."""


@kernel(f"void({ROWS}, {ROWS}, f8, {ROWS})")
def _turn(state: Array, gradient: Array, dt: float, work: Array) -> None:
    """Turn one tile; `state` and `gradient` hold q, then p.

    libm's sine and cosine do not vectorise, so this sums their series for a halved angle, and doubles back.
    """
    count = state.shape[1]
    q, p, cosines, sines = state[0], state[1], work[0], work[1]
    large = 0
    for i in range(count):
        sines[i] = dt * (q[i] * gradient[0, i] + p[i] * gradient[1, i]) / (q[i] * q[i] + p[i] * p[i] + _NO_ZERO)
        large += abs(sines[i]) > _SMALL_ANGLE
    halvings, scale = 0, 1.0
    for i in range(count if large else 0):
        while abs(sines[i]) * scale > _SMALL_ANGLE and halvings < _MOST_HALVINGS:
            halvings, scale = halvings + 1, scale / 2
    for i in range(count):
        angle = scale * sines[i]
        s = angle * angle
        cosines[i] = 1 - s / 2 * (1 - s / 12 * (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132)))))
        sines[i] = angle * (1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110)))))
    for _ in range(halvings):
        for i in range(count):
            cosines[i], sines[i] = 1 - 2 * sines[i] ** 2, 2 * sines[i] * cosines[i]
    for i in range(count):
        q[i], p[i] = cosines[i] * q[i] + sines[i] * p[i], cosines[i] * p[i] - sines[i] * q[i]


@kernel(f"void({COMPILED}, {ROWS}, {ROWS}, f8)")
def turn_phases(slopes: int, fields: Array, used: Array, states: Array, values: Array, dt: float) -> None:
    size = states.shape[1] // 2
    memory, work = np.empty((2, 2 * _TILE)), np.empty((2, _TILE))
    for start in range(0, size, _TILE):
        count = min(_TILE, size - start)
        state, gradient = memory[0, : 2 * count].reshape(2, count), memory[1, : 2 * count].reshape(2, count)
        local_fields = fields[:, start : start + count].copy()
        for j in range(len(states)):
            row = states[j, 2 * start :]
            for i in range(count):
                state[0, i] = gradient[0, i] = row[2 * i]
                state[1, i] = gradient[1, i] = row[2 * i + 1]
            call_at(slopes, (gradient.reshape(1, 2, count), local_fields, values[j : j + 1], used))
            _turn(state, gradient, dt, work)
            for i in range(count):
                row[2 * i], row[2 * i + 1] = state[0, i], state[1, i]
