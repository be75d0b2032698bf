"""What one would write without sprom, for Test 1's equation."""

import numpy as np


def initial_states(values, points):
    x = -2 * np.pi + 4 * np.pi * np.arange(points) / points
    along_x, along_y = (np.exp(0.5j * x) / np.cosh(values[:, [column]] * x) for column in (0, 1))
    return np.sqrt(2) * along_x[:, :, None] * along_y[:, None, :]


def numpy_midpoint(u, gamma, dt, steps):
    """sprom's fixed-point iteration, with its warm start and stopping rule, for one parameter."""
    scale, middle = (len(u) / (4 * np.pi)) ** 2, u
    for _ in range(steps):
        bound = 1e-10 * np.linalg.norm(u)
        while True:
            neighbours = np.roll(middle, 1, 0) + np.roll(middle, -1, 0) + np.roll(middle, 1, 1) + np.roll(middle, -1, 1)
            rate = scale * neighbours + (gamma * (middle.real**2 + middle.imag**2) - 4 * scale) * middle
            previous, middle = middle, u + 0.5j * dt * rate
            if np.linalg.norm(middle - previous) <= bound:
                break
        u = 2 * middle - u
        middle = 2 * u - middle
    return u
