"""The full-order model by Strang splitting: split-step Fourier, on a periodic grid."""

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.jit import call_at, kernel
from sprom_cli.models.base import Model
from sprom_cli.models.linear_flow import LinearFlow
from sprom_cli.reduction.linalg import seeded
from sprom_cli.solvers.base import Iteration, Problem, require_finite
from sprom_cli.solvers.full import FullSolver, FullState
from sprom_cli.solvers.midpoint import Midpoint

_TILE = 512
_SMALL_ANGLE = 0.25


@kernel("void(f8[:, ::1], f8[:, ::1], f8, f8[:, ::1])")
def _turn(state: Array, gradient: Array, dt: float, work: Array) -> None:
    """Multiply ``u`` by ``exp(-i dt omega)``, where ``g = omega u``; both hold q, then p.

    libm's sine and cosine do not vectorise, so this sums their series for a halved angle, and doubles back.
    """
    count = state.shape[1]
    q, p, cosines, sines = state[0], state[1], work[0], work[1]
    large = 0
    for i in range(count):
        sines[i] = dt * (q[i] * gradient[0, i] + p[i] * gradient[1, i]) / (q[i] * q[i] + p[i] * p[i] + 1e-300)
        large += abs(sines[i]) > _SMALL_ANGLE
    halvings = int(min(60.0, np.ceil(np.log2(np.abs(sines[:count]).max() / _SMALL_ANGLE)))) if large else 0
    scale = 0.5**halvings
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


@kernel("void(intp, f8[:, ::1], intp[::1], f8[:, ::1], f8[:, ::1], f8)")
def _rotate_pointwise(slopes: int, fields: Array, used: Array, states: Array, values: Array, dt: float) -> None:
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


class SplitFullSolver(FullSolver):
    """Half a linear step, the local terms, half a linear step; neighbouring halves are joined.

    Local terms that depend on ``|u|`` alone only turn each point's phase, which is done exactly.
    Others take an implicit midpoint step.
    """

    def __init__(self, problem: Problem, iteration: Iteration):
        super().__init__(problem, iteration)
        self.flow = LinearFlow(problem.model)
        self.rotates = problem.model.pointwise and _turns_phase_only(problem.model, problem.values)

    def _local_step(self, states: Array, samples: slice, step: int) -> None:
        model, values, dt = self.problem.model, self.problem.values[samples], self.problem.dt
        if self.rotates and model.compiled is not None:
            _rotate_pointwise(*model.compiled[:3], as_real(states), values, dt)
            return
        Midpoint(model, dt, self.iteration, with_quadratic=False).advance(states, values, 1, samples.start, step)

    def _advance_part(self, state: FullState, part: slice, steps: int) -> None:
        dt, states = self.problem.dt, state.states[part]
        for step in range(steps):
            self.flow.apply(states, dt if step else dt / 2)
            self._local_step(states, part, state.step + step)
        self.flow.apply(states, dt / 2)
        require_finite(states, state.step + steps, part.start)


def _turns_phase_only(model: Model, values: Array) -> bool:
    """Whether g is a real multiple of u at each point, at random states and every parameter's extremes."""
    values = values[np.unique([0, *values.argmin(axis=0), *values.argmax(axis=0)])]
    values = np.vstack([values, values.mean(axis=0)])
    noise = seeded(10).standard_normal((len(values), model.size, 2))
    states = noise[..., 0] + 1j * noise[..., 1]
    products = states.conj() * model.local_gradient(states.copy(), values)
    return bool((np.abs(products.imag) <= 1e-12 * np.abs(products.real)).all())
