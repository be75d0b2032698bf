"""The implicit midpoint step of the Hamiltonian coefficient equation ``Z' = -i U^H G(U Z)``."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real, squared_norms
from sprom_cli.jit import call_at, kernel
from sprom_cli.models.base import Model
from sprom_cli.models.marching import MAX_SWEEPS
from sprom_cli.reduction.local_terms import LocalGradient
from sprom_cli.reduction.products import mix
from sprom_cli.reduction.simd import add_dots, multiply
from sprom_cli.solvers.base import Iteration, require_finite
from sprom_cli.solvers.midpoint import MAX_NEWTON_STEPS
from sprom_cli.threads import blocks, each_block

_FUSED_SAMPLES = 24


@kernel("void(intp, f8[:, ::1], intp[::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _fused_force(
    slopes: int,
    fields: Array,
    used: Array,
    features: Array,
    weighted: Array,
    coefficients: Array,
    values: Array,
    out: Array,
) -> None:
    memory = np.empty((_FUSED_SAMPLES, features.shape[1], features.shape[2]))
    for low in range(0, len(values), _FUSED_SAMPLES):
        high = min(len(values), low + _FUSED_SAMPLES)
        tile = memory[: high - low]
        multiply(coefficients[low:high], features.reshape(weighted.shape), tile.reshape(high - low, -1))
        call_at(slopes, (tile, fields, values[low:high], used))
        add_dots(tile.reshape(high - low, -1), weighted, out[low:high])


class Force:
    """The gradient of ``sum_i weights_i h_i`` over `rows`, as a function of real coefficients."""

    def __init__(self, model: Model, basis: Array, rows: Indices, weights: Array):
        self.model, self.rows, self.weights = model, rows, weights
        self.features = model.basis_features(basis, rows)
        self._weighted = (self.features * weights).reshape(len(self.features), -1)

    def potential(self, coefficients: Array, values: Array) -> Array:
        return self.model.density(mix(coefficients, self.features), self.rows, values) @ self.weights

    def __call__(self, coefficients: Array, values: Array) -> Array:
        out = np.zeros_like(coefficients)
        if (compiled := self.model.compiled) is not None:
            fields = np.ascontiguousarray(compiled.fields[:, self.rows])
            _fused_force(
                compiled.slopes, fields, compiled.used, self.features, self._weighted, coefficients, values, out
            )
            return out
        for block in blocks(len(values), max(64, 30_000 // self._weighted.shape[1])):
            slopes = self.model.slopes(mix(coefficients[block], self.features), self.rows, values[block])
            add_dots(slopes.reshape(len(slopes), -1), self._weighted, out[block])
        return out

    def hessian(self, coefficients: Array, values: Array) -> Array:
        """``(2n, 2n)``, for one parameter."""
        curvatures = self.model.curvatures(mix(coefficients[None], self.features), self.rows, values[None])[0]
        return np.einsum("abi,lbi->lai", curvatures, self.features).reshape(len(coefficients), -1) @ self._weighted.T

    def over_blocks(self, work: Callable[[slice], None], count: int) -> None:
        each_block(work, count, 2048)


class FullForce(Force):
    """The same over all rows, with the threads inside each evaluation."""

    def __init__(self, model: Model, basis: Array):
        self.model, self.basis = model, basis
        self._dense: Force | None = None

    def __call__(self, coefficients: Array, values: Array) -> Array:
        return as_real(LocalGradient(self.model, self.basis, as_complex(coefficients), values).projected())

    def dense(self) -> Force:
        if self._dense is None:
            self._dense = Force(self.model, self.basis, np.arange(self.model.terms), self.model.weights)
        return self._dense

    def potential(self, coefficients: Array, values: Array) -> Array:
        return self.dense().potential(coefficients, values)

    def hessian(self, coefficients: Array, values: Array) -> Array:
        return self.dense().hessian(coefficients, values)

    def over_blocks(self, work: Callable[[slice], None], count: int) -> None:
        for block in blocks(count, 4096):
            work(block)


def _symplectic(gradients: Array) -> Array:
    return as_real(-1j * as_complex(gradients))


@dataclass(frozen=True)
class ReducedQuadratic:
    """The matrices ``A^T K_j A`` ``(J, 2n, 2n)``; their factors ``(p, J)`` if those vary."""

    matrices: Array
    factors: Array | None = None


class CoefficientStep:
    """Solves ``z_mid = z + dt/2 J (K z_mid + force(z_mid))`` for every parameter.

    The linear part (its mean, if parameters multiply it) is inverted once, and the rest iterated.
    """

    def __init__(self, force: Force, quadratic: ReducedQuadratic, dt: float, iteration: Iteration):
        self.force, self.quadratic, self.half_step, self.iteration = force, quadratic, dt / 2, iteration
        factors = quadratic.factors
        self.mean = np.ones(len(quadratic.matrices)) if factors is None else factors.mean(axis=0)
        self.linear = np.tensordot(self.mean, quadratic.matrices, 1)
        self.identity = np.eye(len(self.linear))
        self.of_start = np.linalg.inv(self.identity - self.half_step * _symplectic(self.linear))
        self.of_force = self.half_step * _symplectic(self.identity) @ self.of_start

    def solve(
        self, coefficients: Array, values: Array, guess: Callable[[slice], Array], samples: Indices | None = None
    ) -> tuple[Array, Array]:
        """The midpoint coefficients, and the forces there, from a `guess` of those for each block.

        `samples` are the rows of the parameter table that the arguments hold, if not all.
        """
        start = as_real(coefficients)
        midpoints, forces = np.empty_like(start), np.empty_like(start)
        numbers = np.arange(len(start)) if samples is None else samples

        def solve_block(block: slice) -> None:
            midpoints[block], forces[block] = self._solve_block(
                start[block], values[block], guess(block), numbers[block]
            )

        self.force.over_blocks(solve_block, len(start))
        return as_complex(midpoints), forces

    def _rest(self, midpoints: Array, values: Array, samples: Indices) -> Array:
        """The gradient, less the part that is inverted."""
        rest = self.force(midpoints, values)
        if self.quadratic.factors is not None:
            rest += np.einsum(
                "pj,jpl->pl", self.quadratic.factors[samples] - self.mean, midpoints @ self.quadratic.matrices
            )
        return rest

    def _solve_block(self, start: Array, values: Array, forces: Array, samples: Indices) -> tuple[Array, Array]:
        linear = start @ self.of_start
        midpoints = linear + forces @ self.of_force
        active = np.arange(len(start))
        stalled = np.full(len(start), self.iteration.method == "newton")
        for sweep in range(0 if stalled.all() else MAX_SWEEPS):
            rows = active if len(active) < len(start) else slice(None)
            forces[rows] = self._rest(midpoints[rows], values[rows], samples[rows])
            improved = linear[rows] + forces[rows] @ self.of_force
            change = squared_norms(improved - midpoints[rows])
            midpoints[rows] = improved
            if sweep == 0:
                first, bound = change, self.iteration.tolerance**2 * (squared_norms(start) + change)
            diverges = ~((change <= 1e4 * first[rows]) & np.isfinite(change))
            stalled[active[diverges]] = True
            active = active[(change > bound[rows]) & ~diverges]
            if not len(active):
                break
        stalled[active] = True
        for row in np.flatnonzero(stalled):
            guess = midpoints[row] if self.iteration.method == "newton" else linear[row]
            midpoints[row], forces[row] = self._newton(start[row], guess, values[row], samples[row : row + 1])
        return midpoints, forces

    def _newton(self, start: Array, midpoint: Array, values: Array, sample: Indices) -> tuple[Array, Array]:
        require_finite(self._rest(start[None], values[None], sample), first=int(sample[0]))
        factors = self.mean if self.quadratic.factors is None else self.quadratic.factors[sample[0]]
        linear = np.tensordot(factors, self.quadratic.matrices, 1)
        for _ in range(0 if self.iteration.method == "fixed_point" else MAX_NEWTON_STEPS):
            rest = self._rest(midpoint[None], values[None], sample)[0]
            residual = midpoint - start - self.half_step * _symplectic(midpoint @ self.linear + rest)
            if not np.isfinite(size := np.linalg.norm(residual)):
                break
            if size <= self.iteration.tolerance * np.linalg.norm(midpoint):
                return midpoint - residual @ self.of_start, rest
            jacobian = self.identity - self.half_step * _symplectic(linear + self.force.hessian(midpoint, values))
            midpoint = midpoint - np.linalg.lstsq(jacobian.T, residual)[0]
        raise self.iteration.failure(int(sample[0]))
