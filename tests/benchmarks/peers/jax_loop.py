"""A jitted, batched loop in JAX, in single precision: split-step Fourier or leapfrog, of order 2 or 4."""

import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from sprom_cli.integrators.composition import BLANES_MOAN, STRANG
from tests.benchmarks.peers.equations import Schroedinger, Semilinear, Wave

_FUNCTIONS = {name: getattr(jnp, name) for name in ("sqrt", "cos", "sin", "cosh", "exp", "atan", "fmax", "fabs")} | {
    "i": 1j,
    "erfc": erfc,
}
_BATCH_ENTRIES = 2**13, 2**15, 2**17
"""The fastest of these sizes of a batch is taken."""


def _variables(equation, parameters):
    points = [left + (right - left) * np.arange(count) / count for count, left, right in equation.axes]
    numbers = [2 * np.pi * np.fft.fftfreq(*axis) for axis in zip(equation.shape, equation.spacings, strict=True)]
    found = {name: column.reshape(-1, *[1] * len(points)) for name, column in parameters.items()}
    for prefix, lines in (("", points), ("k", numbers)):
        meshes = np.meshgrid(*lines, indexing="ij", sparse=True)
        found |= {prefix + name: jnp.float32(mesh) for name, mesh in zip(equation.names, meshes, strict=True)}
    return found


def _value(formula, variables, **more):
    return eval(formula, _FUNCTIONS | variables | more)  # noqa: S307  (the formulas in equations.py)


def _split_step(equation, variables, shape):
    axes, symbol = range(1, len(shape)), _value(equation.symbol, variables)
    trap = _value(equation.trap or "0.0", variables)

    def linear(time):
        phases = jnp.exp(-1j * time * symbol)
        return lambda u: jnp.fft.ifftn(phases * jnp.fft.fftn(u, axes=axes), axes=axes)

    def local(time, u):
        angle = time * (trap + _value(equation.potential, variables, density=u.real**2 + u.imag**2))
        return u * jax.lax.complex(jnp.cos(angle), -jnp.sin(angle))

    return (
        jnp.broadcast_to(_value(equation.initial, variables), shape).astype(jnp.complex64),
        linear,
        local,
        lambda u: u,
    )


def _leapfrog(equation, variables, shape):
    stiffness, q = _value(equation.stiffness, variables), jnp.broadcast_to(_value(equation.initial, variables), shape)

    def laplacian(q):
        if equation.spectral:
            return jnp.fft.irfft(-(variables["kx"][: shape[1] // 2 + 1] ** 2) * jnp.fft.rfft(q))
        pairs = enumerate(equation.spacings, start=1)
        return sum((jnp.roll(q, 1, axis) + jnp.roll(q, -1, axis) - 2 * q) / spacing**2 for axis, spacing in pairs)

    def drift(time):
        return lambda state: (state[0] + time * state[1], state[1])

    def kick(time, state):
        q, p = state
        return q, p + time * (stiffness * laplacian(q) + _value(equation.force, variables, q=q))

    return (q, jnp.zeros(shape)), drift, kick, lambda state: jax.lax.complex(*state)


def _semilinear(equation, variables, shape):
    """The rate takes its exact flow if it only rotates phases, and else a Runge-Kutta step."""
    axes, symbol, multiplier = (
        range(1, len(shape)),
        _value(equation.symbol, variables),
        _value(equation.filter or "0.0", variables),
    )

    def rate(u, factor=None):
        known = {"u": u, "density": u.real**2 + u.imag**2}
        if equation.filter:  # of a real field
            source = jnp.fft.rfftn(_value(equation.source, variables, **known).real, axes=axes)
            known["filtered"] = jnp.fft.irfftn(multiplier[..., : source.shape[-1]] * source, axes=axes)
        return _value(equation.rate, variables, **known | ({"u": factor} if factor else {}))

    def linear(time):
        factors = jnp.exp(time * symbol)
        return lambda u: jnp.fft.ifftn(factors * jnp.fft.fftn(u, axes=axes), axes=axes)

    def local(time, u):
        if equation.rotates:
            angle = time * rate(u, 1.0).imag
            return u * jax.lax.complex(jnp.cos(angle), jnp.sin(angle))
        second = rate(u + time / 2 * (first := rate(u)))
        third = rate(u + time / 2 * second)
        return u + time / 6 * (first + 2 * (second + third) + rate(u + time * third))

    return (
        jnp.broadcast_to(_value(equation.initial, variables), shape).astype(jnp.complex64),
        linear,
        local,
        lambda u: u,
    )


def _interaction_picture(equation, variables, shape, steps):
    """For a real field whose rate is a filtered source: the classical Runge-Kutta method, on its modes."""
    dt, kept = equation.end / steps, shape[1] // 2 + 1
    half, multiplier = (
        jnp.exp(dt / 2 * _value(equation.symbol, variables))[:kept],
        _value(equation.filter, variables)[:kept],
    )

    def rate(modes):
        return multiplier * jnp.fft.rfft(_value(equation.source, variables, u=jnp.fft.irfft(modes)))

    def step(_, modes):
        middle, first = half * modes, half * rate(modes)
        third = rate(middle + dt / 2 * (second := rate(middle + dt / 2 * first)))
        return half * (middle + dt / 6 * (first + 2 * (second + third))) + dt / 6 * rate(half * (middle + dt * third))

    return jnp.fft.irfft(jax.lax.fori_loop(0, steps, step, jnp.fft.rfft(_value(equation.initial, variables))))


class JaxLoop:
    """Its effort is the number of steps. It uses two threads."""

    cores = 2

    def __init__(self, equation, order):
        self.name, self.order, self._size = f"JAX, order {order}", order, int(np.prod(equation.shape))
        composition, self._entries = {2: STRANG, 4: BLANES_MOAN}[order], _BATCH_ENTRIES[1]
        flows = {Schroedinger: _split_step, Wave: _leapfrog, Semilinear: _semilinear}[type(equation)]

        def solve(parameters, steps):
            shape, dt = (len(next(iter(parameters.values()))), *equation.shape), equation.end / steps
            if order == 4 and getattr(equation, "rate", "") == "filtered":
                return _interaction_picture(equation, _variables(equation, parameters), shape, steps)
            state, inner, outer, joined = flows(equation, _variables(equation, parameters), shape)
            inners = [inner(share * dt) for share in composition.inner]

            def step(number, state):
                last = composition.outer[-1] * jnp.where(number < steps - 1, 2.0, 1.0)
                for flow, share in zip(inners, [*composition.outer[1:-1], last], strict=True):
                    state = outer(share * dt, flow(state))
                return state

            state = jax.lax.fori_loop(0, steps, step, outer(composition.outer[0] * dt, state))
            return joined(state).reshape(shape[0], -1)

        self._solve = jax.jit(solve)

    def run(self, parameters, steps):
        """The last states, and the seconds without compiling."""
        count, together = len(next(iter(parameters.values()))), max(1, self._entries // self._size)

        def batch(first, steps=steps):
            rows = np.minimum(np.arange(first, first + together), count - 1)
            return np.asarray(self._solve({name: np.float32(own[rows]) for name, own in parameters.items()}, steps))

        batch(0, 1)
        began = time.perf_counter()
        with ThreadPoolExecutor(self.cores) as pool:
            states = list(pool.map(batch, range(0, count, together)))
        # Only the samples that were asked for are charged, and not those that fill the last batch.
        return np.vstack(states)[:count], (time.perf_counter() - began) * count / (len(states) * together)

    def tune(self, parameters, steps):
        def seconds(entries):
            self._entries, count = entries, 2 * max(1, _BATCH_ENTRIES[-1] // self._size)
            return self.run({name: own[:count] for name, own in parameters.items()}, min(steps, 20))[1]

        self._entries = min(_BATCH_ENTRIES, key=seconds)
