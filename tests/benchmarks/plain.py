"""The problems in problems/, solved as one would without sprom: batched NumPy and scipy.fft.

Each function takes columns of parameters ``(p, 1)`` and a number of steps, and returns the last states ``(p, N)``.
"""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.special

PROBLEMS = Path(__file__).with_name("problems")
_BATCH_ENTRIES = 32_768
"""Batches stay in cache, which makes these loops about twice as fast as one batch of all."""


def line(points, left, right):
    """The points, and their wave numbers."""
    return left + (right - left) * np.arange(points) / points, 2 * np.pi * scipy.fft.fftfreq(
        points, (right - left) / points
    )


def leapfrog(q, force, end, steps, p=0):
    dt = end / steps
    p = p + dt / 2 * force(q)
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


def solitons(steps, order, dispersion, chirp):
    x, k = line(384, -20, 20)
    return split_step(order / np.cosh(x) * np.exp(1j * chirp * x**2), dispersion * k**2 / 2, np.negative, 3.2, steps)


def beams(steps, focusing, height, squeeze):
    (x, kx), (y, ky) = line(72, -12, 12), line(60, -10, 10)
    u = (height * np.exp(-(x**2) / 4))[:, :, None] * np.exp(-squeeze * y**2 / 4)[:, None, :] + 0j
    symbol = (kx[:, None] ** 2 + ky**2) / 2
    return split_step(u, symbol, lambda density: -focusing[..., None] * density / (1 + density), 6, steps)


def managed_solitons(steps, swing, period, height):
    (x, k), dt = line(128, -20, 20), 10 / steps
    u, before = height / np.cosh(x) + 0j, 0
    for time in [*(np.arange(steps) + 0.5) * dt, 10]:
        integral = time + swing * period / (2 * np.pi) * (1 - np.cos(2 * np.pi * time / period))
        u, before = scipy.fft.ifft(np.exp(-0.5j * (integral - before) * k**2) * scipy.fft.fft(u)), integral
        if time < 10:
            u *= np.exp(1j * dt * (u.real**2 + u.imag**2))
    return u


def dented_beam(steps, rigidity, dent, place):
    """With a dense matrix for the curvature."""
    x, numbers = np.arange(24) / 12, np.pi / 2 * np.arange(1, 24)
    sines, dt = np.sin(np.outer(x, numbers)), 0.03 / steps
    curvature, stiffness = sines * numbers**2 / 12 @ sines.T, rigidity * (1 - dent * np.exp(-12.5 * (x - place) ** 2))
    p = np.tile(1.57 * np.exp(-25 * (x - 0.8) ** 2) * (x > 0), (len(dent), 1))
    q = np.zeros_like(p)
    for step in range(steps):
        q += dt / 7.85 * p
        p -= dt / (1 + (step == steps - 1)) * ((stiffness * (q @ curvature)) @ curvature + 1e9 * q * q * q)
    return q + 1j * p


def _double_well(q, k, depth):
    return scipy.fft.irfft(-(k[: len(k) // 2 + 1] ** 2) * scipy.fft.rfft(q)) + depth * q * (1 - q * q)


def oscillons(steps, depth, dent, width):
    x, k = line(512, -64, 64)
    return leapfrog(1 - dent * np.exp(-((x / width) ** 2)), lambda q: _double_well(q, k, depth), 40, steps)


def kinks_start_and_force(speed):
    (x, k), slope = line(768, -96, 96), 1 / np.sqrt(2 - 2 * speed**2)
    left, right = np.tanh(slope * (x + 7)), np.tanh(slope * (x - 7))
    return left - right - 1, -slope * speed * (2 - left**2 - right**2), lambda q: _double_well(q, k, 1)


def kinks(steps, speed):
    q, p, force = kinks_start_and_force(speed)
    return leapfrog(q, force, 150, steps, p)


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


def noisy_wave(steps, gamma, start):
    return split_step(start[:, 0], line(256, -20, 20)[1] ** 2, lambda density: -gamma * density, 4, steps)


def random_medium(steps, **strengths):
    x, modes = (np.arange(256) + 0.5) / 256, np.arange(1, 5)[:, None]
    stiffness = 256**2 * np.exp(np.hstack(list(strengths.values())) @ (np.cos(np.pi * modes * x[:-1]) / modes) / 10)
    stresses = np.zeros((len(stiffness), 257))

    def force(q):
        np.multiply(stiffness, q[:, 1:] - q[:, :-1], out=stresses[:, 1:-1])
        return stresses[:, 1:] - stresses[:, :-1]

    return leapfrog(np.tile(np.exp(-((10 * x - 5) ** 2)), (len(stiffness), 1)), force, 1, steps)


@cache
def _resting_cloud():
    """By iterating on the lowest eigenvector."""
    x, k = line(128, -10, 10)
    kinetic, density = scipy.fft.ifft(k[:, None] ** 2 / 2 * scipy.fft.fft(np.eye(128), axis=0), axis=0).real, 0 * x
    for _ in range(100):
        u = np.abs(np.linalg.eigh(kinetic + np.diag(x**2 / 2 + 5 * density))[1][:, 0]) / np.sqrt(20 / 128)
        density += (u**2 - density) / 3
    return u + 0j


def shaken_trap(steps, depth, rate):
    (x, k), times = line(128, -10, 10), iter((np.arange(steps) + 0.5) * 12 / steps)

    def potential(density):
        return (1 + depth * np.sin(rate * next(times))) * (x**2 / 2) + 5 * density

    return split_step(np.tile(_resting_cloud(), (len(depth), 1)), k**2 / 2, potential, 12, steps)


def two_polarisations(steps, cross, speed):
    x, k = line(256, -20, 20)
    u = np.vstack([np.exp(1j * sign * speed * x) / np.cosh(x + 5 * sign) for sign in (1, -1)])

    def potential(density):
        both = density.reshape(2, len(cross), -1)
        return (-both - cross * both[::-1]).reshape(density.shape)

    return np.hstack(np.split(split_step(u, k**2 / 2, potential, 10, steps), 2))


def _second_difference(points, length):
    """The symbol of minus the three-point Laplacian."""
    return (2 * points / length * np.sin(np.pi * np.arange(points) / points)) ** 2


def hump(steps, alpha, beta, gamma, points=100):
    x, symbol = line(points, -2 * np.pi, 2 * np.pi)[0], _second_difference(points, 4 * np.pi)
    along_x, along_y = (np.exp(0.5j * x) / np.cosh(rate * x) for rate in (alpha, beta))
    u = np.sqrt(2) * along_x[:, :, None] * along_y[:, None, :]
    return split_step(u, symbol[:, None] + symbol, lambda density: -gamma[..., None] * density, 3, steps)


def fibre(steps, second, third, height, width, chirp):
    x, k = line(1024, -40, 40)
    symbol = second / 2 * _second_difference(1024, 80) - third * (12.8 * np.sin(k / 12.8)) ** 3
    return split_step(height * np.exp(1j * chirp * x**2) / np.cosh(x / width), symbol, np.negative, 6, steps)


@cache
def _plane_waves():
    y = line(64, -7, 7)[0]
    waves = re.findall(r"cos\((\S+) (. \S+)\*x (. \S+)\*y\)", (PROBLEMS / "disorder.yaml").read_text())
    numbers = ([float(text.replace(" ", "")) for text in wave] for wave in waves)
    return np.array([np.cos(phase + kx * y[:, None] + ky * y) for phase, kx, ky in numbers])


def disorder(steps, repulsion, **strengths):
    y, symbol = line(64, -7, 7)[0], _second_difference(64, 14)
    squares = y[:, None] ** 2 + y**2
    trap = squares + np.tensordot(np.hstack(list(strengths.values())), _plane_waves(), 1)
    u = np.tile(np.exp(-squares / 3) + 0j, (len(repulsion), 1, 1))
    return split_step(u, symbol[:, None] + symbol, lambda density: trap + repulsion[..., None] * density, 6, steps)


def _sine_gordon(q, stiffness, mass, end, steps):
    def force(q):
        neighbours = sum(np.roll(q, shift, axis) for axis in range(1, q.ndim) for shift in (1, -1))
        return stiffness * (neighbours - 2 * (q.ndim - 1) * q) - mass * np.sin(q)

    return leapfrog(q, force, end, steps).reshape(len(q), -1)


def breathers(steps, speed, height, sharpness, mass):
    q = 4 * np.arctan(height / np.cosh(sharpness * line(1024, -80, 80)[0]))
    return _sine_gordon(q, (6.4 * speed) ** 2, mass, 60, steps)


def lumps(steps, speed, height, squeeze, mass):
    y = line(96, -12, 12)[0]
    q = 4 * np.arctan((height * np.exp(-(y**2) / 4))[:, :, None] * np.exp(-squeeze * y**2 / 4)[:, None, :])
    return _sine_gordon(q, (4 * speed[..., None]) ** 2, mass[..., None], 6, steps)


def lossy_well(steps, height, speed, depth, single, pairs):
    x, k = line(512, -30, 30)
    linear = -depth / np.cosh(2 * x) ** 2 - 1j * (single + 0.02 * np.maximum(0, np.abs(x) - 20) ** 2)

    def potential(density):  # at the middle of the step, which keeps the order
        return linear - (1 + 1j * pairs) * density * (1 + 24 / steps * (linear.imag - pairs * density))

    return split_step(height * np.exp(1j * speed * x) / np.cosh(x + 6), k**2 / 2, potential, 24, steps)


def ring_cavity(steps, height, detuning, pump, sharpness):
    """The pump goes with the linear flow, which stays exact."""
    (x, k), dt = line(512, -16, 16), 8 / steps
    u, rates = height * np.exp(0.5j) / np.cosh(sharpness * x) + 0.15 - 0.55j, -1 - 1j * (detuning + k**2)
    half, steady = np.exp(rates * dt / 2), -pump / rates[:, :1]
    whole = half * half
    for step in range(steps + 1):
        u = steady + scipy.fft.ifft((whole if 0 < step < steps else half) * scipy.fft.fft(u - steady), overwrite_x=True)
        if step < steps:
            u *= np.exp(1j * dt * (u.real**2 + u.imag**2))
    return u


def raman_pulses(steps, height, width, chirp, share, kerr):
    (x, k), damping, resonance = line(1024, -30, 50), 70 / 32, 70 / 12.2
    response = kerr * (1 - share + share * (damping**2 + resonance**2) / (resonance**2 + (damping + 1j * k[:513]) ** 2))
    u, symbol = height * np.exp(1j * chirp * x**2) / np.cosh(x / width), k**2 / 2 + k**3 / 100 - 1j / 200
    return split_step(u, symbol, lambda density: -scipy.fft.irfft(response * scipy.fft.rfft(density)), 8, steps)


def dipolar_cloud(steps, offset, area, aspect, contact, dipoles):
    y, k = line(64, -9, 9)
    x, squares = y[:, None], k[:, None] ** 2 + k**2
    scaled, trap = np.sqrt(squares[:, :33] / 8), (x**2 + aspect[..., None] * y**2) / 2
    symbol = contact[..., None] + dipoles[..., None] * (2 - 3 * np.sqrt(np.pi) * scaled * scipy.special.erfcx(scaled))
    u = np.exp(-(y**2 + (x - offset[..., None]) ** 2) / area[..., None]) + 0j
    return split_step(
        u, squares / 2, lambda density: trap + scipy.fft.irfft2(symbol * scipy.fft.rfft2(density)), 10, steps
    )


def interaction_picture(modes, rates, nonlinear, end, steps):
    """The classical Runge-Kutta method for ``v' = rates v + nonlinear(v)``, with an integrating factor."""
    dt = end / steps
    half = np.exp(rates * dt / 2)
    for _ in range(steps):
        middle, first = half * modes, half * nonlinear(modes)
        second = nonlinear(middle + dt / 2 * first)
        third = nonlinear(middle + dt / 2 * second)
        modes = half * (middle + dt / 6 * (first + 2 * (second + third))) + dt / 6 * nonlinear(
            half * (middle + dt * third)
        )
    return modes


def shallow_hump(steps, height, width, offset):
    x, k = line(512, -25, 35)
    k, modes = k[:257] * (np.arange(257) < 256), scipy.fft.rfft(height / np.cosh((x - offset) / width) ** 2)
    flux = -3j * k
    modes = interaction_picture(
        modes, 1j * k**3, lambda own: flux * scipy.fft.rfft(scipy.fft.irfft(own) ** 2), 3, steps
    )
    return scipy.fft.irfft(modes) + 0j


def batches_of(count, size):
    """The rows of each batch, for two threads. A state has `size` points."""
    pairs = -(-count * size // (2 * _BATCH_ENTRIES))
    # On tiny arrays, two threads would only wait for each other.
    return np.array_split(np.arange(count), min(count, 2 * pairs) if 8 * count * size > _BATCH_ENTRIES else 1)


def solve_all(solve, parameters, steps, size):
    """On two threads. `parameters` maps names to arrays ``(p,)``; a state has `size` points."""
    batches = batches_of(len(next(iter(parameters.values()))), size)

    def batch(rows):
        with np.errstate(all="ignore"):
            return solve(steps, **{name: values[rows, None] for name, values in parameters.items()})

    with ThreadPoolExecutor(2) as pool:
        return np.vstack(list(pool.map(batch, batches)))
