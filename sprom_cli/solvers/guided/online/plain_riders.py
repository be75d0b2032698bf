"""Riders in plain NumPy: for Python models, and as the statement of what kernels/riding.py computes."""

from functools import partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.integrators.explicit import runge_kutta_step
from sprom_cli.models.model import Model
from sprom_cli.models.poisson import CANONICAL
from sprom_cli.solvers.guided.online.exponential_steps import plain_steps
from sprom_cli.solvers.guided.track import BasisChange, ExponentialSteps, PhaseRotation, ReducedSteps


class PlainRiders:
    """Riders whose coefficients are `tiles`, ``(1, 2n, riders)``."""

    single = False

    def __init__(self, model: Model, values: Array, coefficients: Array):
        self.model, self.values = model, values
        self.factors = np.vstack([model.linear_factors(values).T, np.ones(len(values))])
        self.tiles = np.vstack([coefficients.real.T, coefficients.imag.T])[None]

    @property
    def coefficients(self) -> Array:
        """The complex coefficients, ``(riders, n)``."""
        count, rows, width = self.tiles.shape
        out = np.empty((count, width, rows // 2), dtype=complex)
        out.real, out.imag = np.split(self.tiles.transpose(0, 2, 1), 2, axis=2)
        return out.reshape(count * width, rows // 2)[: len(self.values)]

    def _set(self, modes: Array) -> None:
        self.tiles = np.vstack([modes.real, modes.imag])[None]

    def transfer(self, operation: BasisChange) -> None:
        z = self.tiles[0]
        self.tiles = (operation.matrix @ z.reshape(-1, operation.matrix.shape[1], z.shape[1])).reshape(
            1, -1, z.shape[1]
        )
        if len(operation.rates):
            self._set(
                self.coefficients.T
                * np.exp(-1j * np.outer(operation.rates, self.factors[operation.operator] - operation.mean))
            )

    def rotate(self, operation: PhaseRotation) -> None:
        coefficients = self.coefficients
        changes = rotation_increments(
            self.model,
            coefficients @ operation.basis,
            operation.points,
            self.model.at(self.values, operation.at),
            operation.time,
        )
        self._set((coefficients + (changes * operation.weights) @ operation.basis.conj().T).T)

    def _gradient(self, operation: ReducedSteps, modes: Array, time: float = 0.0) -> Array:
        """The gradient of the hyper-reduced Hamiltonian. Both it and `modes` are complex, ``(n, riders)``."""
        z, rank, live = np.vstack([modes.real, modes.imag]), len(modes), self.model.local.live_features
        gradient, rows = (
            np.zeros_like(z),
            [slice(half * rank, half * rank + operation.features.shape[2]) for half in operation.halves],
        )
        if len(operation.points):
            features = np.zeros((len(self.values), self.model.local.width, len(operation.points)))
            for place, matrix, own in zip(live, operation.features, rows, strict=True):
                features[:, place] = z[own].T @ matrix.T
            local_gradients = self.model.local.gradient_at(
                features, operation.points, self.model.at(self.values, operation.at if operation.frozen else time)
            )
            for place, matrix, own in zip(live, operation.features, rows, strict=True):
                gradient[own] += (matrix.T * operation.weights) @ local_gradients[:, place].T
        by_half, halves = gradient.reshape(2, rank, -1), z.reshape(2, rank, -1)
        for matrix, (half, source, operator) in zip(operation.dense, operation.dense_blocks, strict=True):
            by_half[half] += self.factors[operator] * (matrix @ halves[source])
        for diagonal, (half, source, operator) in zip(operation.diagonal, operation.diagonal_blocks, strict=True):
            by_half[half] += self.factors[operator] * diagonal[:, None] * halves[source]
        return by_half[0] + 1j * by_half[1]

    def _increment(self, operation: ReducedSteps, time: float, modes: Array, share: float) -> Array:
        return CANONICAL.apply(self._gradient(operation, modes, time + share * operation.dt), operation.dt)

    def step(self, operation: ReducedSteps) -> None:
        modes = self.coefficients.T
        for step in range(operation.count):
            time = operation.at + step * operation.dt
            if not len(operation.kicks):
                runge_kutta_step(partial(self._increment, operation, time), modes)
            for stage, kick in enumerate(operation.kicks):
                modes.imag -= kick * operation.dt * self._gradient(operation, modes, time).real
                if stage < len(operation.drifts):
                    modes.real += operation.drifts[stage] * operation.dt * self._gradient(operation, modes, time).imag
                    time += operation.drifts[stage] * operation.dt
        self._set(modes)

    def step_exponentially(self, operation: ExponentialSteps) -> None:
        with np.errstate(all="ignore"):  # a rider that is not finite is flagged later
            self.tiles = plain_steps(self.model, operation, self.tiles[0], self.values, self.factors)[None]


def rotation_increments(model: Model, states: Array, points: Array, values: Array, time: float) -> Array:
    """What the exact phase rotation adds to `states`, which are given at `points`."""
    by_q, by_p = model.local.gradient_at(np.stack([states.real, states.imag], axis=1), points, values).transpose(
        1, 0, 2
    )
    squares = states.real**2 + states.imag**2
    rates = (states.real * by_q + states.imag * by_p) / np.where(squares > 0, squares, 1.0)
    return states * np.expm1(-1j * time * rates)
