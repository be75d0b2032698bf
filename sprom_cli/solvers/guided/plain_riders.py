"""Riders in plain NumPy: for Python models, and as the statement of what kernels/riding.py computes."""

from functools import partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.models.base import Model
from sprom_cli.solvers.full.explicit import runge_kutta_step
from sprom_cli.solvers.guided.track import Steps, Transfer, Turn


class PlainRiders:
    """`tiles` is ``(1, 2n, riders)``."""

    def __init__(self, model: Model, values: Array, coefficients: Array):
        self.model, self.values = model, values
        self.factors = np.vstack([model.quadratic.factors(values).T, np.ones(len(values))])
        self.tiles = np.vstack([coefficients.real.T, coefficients.imag.T])[None]

    @property
    def coefficients(self) -> Array:
        """Complex, ``(riders, n)``."""
        columns = self.tiles.transpose(0, 2, 1).reshape(-1, self.tiles.shape[1])[: len(self.values)]
        out = np.empty((len(columns), columns.shape[1] // 2), dtype=complex)
        out.real, out.imag = np.hsplit(columns, 2)
        return out

    def _set(self, modes: Array) -> None:
        self.tiles = np.vstack([modes.real, modes.imag])[None]

    def transfer(self, leg: Transfer) -> None:
        z = self.tiles[0]
        self.tiles = (leg.matrix @ z.reshape(-1, leg.matrix.shape[1], z.shape[1])).reshape(1, -1, z.shape[1])
        if len(leg.rates):
            self._set(self.coefficients.T * np.exp(-1j * np.outer(leg.rates, self.factors[leg.operator] - leg.mean)))

    def turn(self, leg: Turn) -> None:
        coefficients = self.coefficients
        changes = turn_increments(
            self.model, coefficients @ leg.basis, leg.points, self.model.at(self.values, leg.at), leg.time
        )
        self._set((coefficients + (changes * leg.weights) @ leg.basis.conj().T).T)

    def _gradient(self, leg: Steps, modes: Array, time: float = 0.0) -> Array:
        """Both are complex, ``(n, riders)``."""
        z, rank, live = np.vstack([modes.real, modes.imag]), len(modes), self.model.live_features
        gradient, rows = (
            np.zeros_like(z),
            [slice(half * rank, half * rank + leg.features.shape[2]) for half in leg.halves],
        )
        if len(leg.points):
            features = np.zeros((len(self.values), self.model.width, len(leg.points)))
            for place, matrix, own in zip(live, leg.features, rows, strict=True):
                features[:, place] = z[own].T @ matrix.T
            slopes = self.model.slopes(features, leg.points, self.model.at(self.values, leg.at if leg.frozen else time))
            for place, matrix, own in zip(live, leg.features, rows, strict=True):
                gradient[own] += (matrix.T * leg.weights) @ slopes[:, place].T
        by_half, halves = gradient.reshape(2, rank, -1), z.reshape(2, rank, -1)
        for matrix, (half, source, operator) in zip(leg.dense, leg.dense_blocks, strict=True):
            by_half[half] += self.factors[operator] * (matrix @ halves[source])
        for diagonal, (half, source, operator) in zip(leg.diagonal, leg.diagonal_blocks, strict=True):
            by_half[half] += self.factors[operator] * diagonal[:, None] * halves[source]
        return by_half[0] + 1j * by_half[1]

    def step(self, leg: Steps) -> None:
        modes = self.coefficients.T
        for step in range(leg.count):
            time = leg.at + step * leg.dt
            if not len(leg.kicks):
                runge_kutta_step(partial(self._gradient, leg), modes, leg.dt, time)
            for stage, kick in enumerate(leg.kicks):
                modes.imag -= kick * leg.dt * self._gradient(leg, modes, time).real
                if stage < len(leg.drifts):
                    modes.real += leg.drifts[stage] * leg.dt * self._gradient(leg, modes, time).imag
                    time += leg.drifts[stage] * leg.dt
        self._set(modes)


def turn_increments(model: Model, states: Array, points: Array, values: Array, time: float) -> Array:
    """What the exact turn adds to `states`, which are given at `points`."""
    by_q, by_p = model.slopes(np.stack([states.real, states.imag], axis=1), points, values).transpose(1, 0, 2)
    squares = states.real**2 + states.imag**2
    rates = (states.real * by_q + states.imag * by_p) / np.where(squares > 0, squares, 1.0)
    return states * np.expm1(-1j * time * rates)
