"""The problems in problems/, solved as one would without sprom: batched NumPy and scipy.fft.

Each function takes columns of parameters ``(p, 1)`` and a number of steps, and returns the last states ``(p, N)``.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy.fft

PROBLEMS = Path(__file__).with_name("problems")
_BATCH_ENTRIES = 32_768
"""Batches stay in cache, which makes these loops about twice as fast as one batch of all."""


def line(points, left, right):
    """The points, and their wave numbers."""
    return left + (right - left) * np.arange(points) / points, 2 * np.pi * scipy.fft.fftfreq(
        points, (right - left) / points
    )


def leapfrog(q, force, end, steps):
    dt = end / steps
    p = dt / 2 * force(q)
    for _ in range(steps - 1):
        q += dt * p
        p += dt * force(q)
    q += dt * p
    return q + 1j * (p + dt / 2 * force(q))


def split_step(u, symbol, potential, end, steps):
    dt, axes = end / steps, range(1, u.ndim)
    half = np.exp(-0.5j * dt * symbol)
    whole = half * half
    for step in range(steps + 1):
        u = scipy.fft.fftn(u, axes=axes, overwrite_x=True)
        u *= whole if 0 < step < steps else half
        u = scipy.fft.ifftn(u, axes=axes, overwrite_x=True)
        if step < steps:
            u *= np.exp(-1j * dt * potential(u.real**2 + u.imag**2))
    return u.reshape(len(u), -1)


def between_walls(q, stress, end, steps):
    """`q` includes both walls."""
    out = np.zeros_like(q)

    def force(q):
        stresses = stress(q[:, 1:] - q[:, :-1])
        np.subtract(stresses[:, 1:], stresses[:, :-1], out=out[:, 1:-1])
        return out

    return leapfrog(q, force, end, steps)[:, :-1]


def string(steps, speed):
    s = 4 * np.abs(np.linspace(0, 1, 257) - 0.5)
    q = np.tile(np.maximum(0, 2 - s) ** 3 / 4 - np.maximum(0, 1 - s) ** 3, (len(speed), 1))
    stiffness = (256 * speed) ** 2
    return between_walls(q, lambda strain: stiffness * strain, 10, steps)


def fput(steps, alpha, amplitude):
    q = amplitude * np.sin(np.pi * np.arange(33) / 32)
    return between_walls(q, lambda strain: strain * (1 + alpha * strain), 10_000, steps)


def shallow_water(steps, height, sharpness):
    x, dt = line(256, -10, 10)[0], 7 / steps

    def slope(field):
        return (np.roll(field, -1, 1) - np.roll(field, 1, 1)) * (256 / 40)

    def rates(q, p):
        velocity = slope(p)
        return -slope(q * velocity), -0.5 * velocity**2 - q

    q = 1 + height * np.exp(-sharpness * x**2)
    p = np.zeros_like(q)
    for _ in range(steps):
        a, b = rates(q, p)
        c, d = rates(q + dt / 2 * a, p + dt / 2 * b)
        e, f = rates(q + dt / 2 * c, p + dt / 2 * d)
        g, h = rates(q + dt * e, p + dt * f)
        q += dt / 6 * (a + 2 * (c + e) + g)
        p += dt / 6 * (b + 2 * (d + f) + h)
    return q + 1j * p


def travelling_soliton(steps, gamma):
    x, k = line(256, -np.pi / 0.11, np.pi / 0.11)
    u = np.tile(np.sqrt(2) * np.exp(0.5j * x) / np.cosh(x), (len(gamma), 1))
    return split_step(u, k**2, lambda density: -gamma * density, 20, steps)


def third_order_soliton(steps, second, third, power):
    x, k = line(512, -0.5, 0.5)
    u = np.sqrt(power) / np.cosh(x / 0.02836) + 0j
    return split_step(u, -second / 2 * k**2 + third / 6 * k**3, lambda density: -0.11 * density, 0.107, steps)


def rotating_condensate(steps, spin, aspect, repulsion):
    (y, ky), dt = line(64, -8, 8), 3 / steps
    x, kx, spin, aspect, repulsion = (array[..., None] for array in (y, ky, spin, aspect, repulsion))
    u = np.tile(np.exp(-((x - 1) ** 2 + y**2) / 4) / np.sqrt(2 * np.pi) + 0j, (len(spin), 1, 1))
    trap = (x**2 + (aspect * y) ** 2) / 2
    half_x, half_y = (np.exp(-0.5j * dt * symbol) for symbol in (kx**2 / 2 + spin * y * kx, ky**2 / 2 - spin * x * ky))
    whole_x = half_x * half_x

    def along(u, axis, phases):
        u = scipy.fft.fft(u, axis=axis, overwrite_x=True)
        u *= phases
        return scipy.fft.ifft(u, axis=axis, overwrite_x=True)

    for step in range(steps):
        u = along(along(u, 1, whole_x if step else half_x), 2, half_y)
        u *= np.exp(-1j * dt * (trap + repulsion * (u.real**2 + u.imag**2)))
        u = along(u, 2, half_y)
    return along(u, 1, half_x).reshape(len(u), -1)


def solve_all(solve, parameters, steps, size):
    """On two threads. `parameters` maps names to arrays ``(p,)``; a state has `size` points."""
    count = len(next(iter(parameters.values())))
    batches = np.array_split(np.arange(count), min(count, 2 * -(-count * size // (2 * _BATCH_ENTRIES))))

    def batch(rows):
        with np.errstate(all="ignore"):
            return solve(steps, **{name: values[rows, None] for name, values in parameters.items()})

    with ThreadPoolExecutor(2) as pool:
        return np.vstack(list(pool.map(batch, batches)))
