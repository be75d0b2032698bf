"""The exact flow of local terms whose gradient is ``g = omega u`` with a real omega: ``u exp(-i dt omega)``."""

from sprom_cli.arrays import TINY, Array
from sprom_cli.kernels.fused import COMPILED
from sprom_cli.kernels.simd import elementary
from sprom_cli.kernels.simd.vectors import aligned
from sprom_cli.runtime.compiler import ROWS, call_at, inlined, kernel

_TILE = 512


@inlined
def rotation_angle(q: float, p: float, by_q: float, by_p: float, dt: float, no_zero: float) -> float:
    return dt * (q * by_q + p * by_p) / (q * q + p * p + no_zero)


@kernel("void(f8[::1], f8[::1])")
def _rotate(state: Array, angles: Array) -> None:
    large = 0
    for i in range(len(angles)):
        large += abs(angles[i]) > elementary.SMALL_ANGLE
    if large:
        for i in range(len(angles)):
            q, p, (cosine, sine) = state[2 * i], state[2 * i + 1], elementary.cos_and_sin(angles[i])
            state[2 * i], state[2 * i + 1] = cosine * q + sine * p, cosine * p - sine * q
        return
    for i in range(len(angles)):
        q, p, cosine, sine = (
            state[2 * i],
            state[2 * i + 1],
            elementary.small_cos(angles[i]),
            elementary.small_sin(angles[i]),
        )
        state[2 * i], state[2 * i + 1] = cosine * q + sine * p, cosine * p - sine * q


@kernel(f"void({COMPILED}, {ROWS}, {ROWS}, f8)")
def rotate_phases(local_gradients: int, tables: Array, used: Array, states: Array, values: Array, dt: float) -> None:
    """Rotates the `states` in place. The kernel's features are q and p of each field in turn."""
    size = tables.shape[1]
    parts = states.shape[1] // size
    memory = aligned(parts * _TILE)
    for start in range(0, size, _TILE):
        count = min(_TILE, size - start)
        features, local_fields = (
            memory[: parts * count].reshape(1, parts, count),
            tables[:, start : start + count].copy(),
        )
        for j in range(len(states)):
            for part in range(0, parts, 2):
                row, q, p = states[j, part * size + 2 * start :], features[0, part], features[0, part + 1]
                for i in range(count):
                    q[i], p[i] = row[2 * i], row[2 * i + 1]
            call_at(local_gradients, (features, local_fields, values[j : j + 1], used))
            for part in range(0, parts, 2):
                row, by_q, by_p = states[j, part * size + 2 * start :], features[0, part], features[0, part + 1]
                for i in range(count):
                    by_q[i] = rotation_angle(row[2 * i], row[2 * i + 1], by_q[i], by_p[i], dt, TINY)
                _rotate(row, by_q)


@kernel(f"void({ROWS}, {ROWS}, f8)")
def rotate_by_gradients(states: Array, gradients: Array, dt: float) -> None:
    angles = aligned(states.shape[1] // 2)
    for j in range(len(states)):
        state, gradient = states[j], gradients[j]
        for i in range(len(angles)):
            angles[i] = rotation_angle(state[2 * i], state[2 * i + 1], gradient[2 * i], gradient[2 * i + 1], dt, TINY)
        _rotate(state, angles)
