"""The implicit midpoint step of the Hamiltonian coefficient equation ``Z' = -i G(Z U) U^H``."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.errors import StepError
from sprom_cli.integrators.implicit import MAX_NEWTON_STEPS, Iteration, fixed_point
from sprom_cli.models.problem import require_finite
from sprom_cli.solvers.paper.parts.force import Force


def _symplectic(gradients: Array) -> Array:
    return as_real(-1j * as_complex(gradients))


@dataclass(frozen=True)
class ReducedQuadratic:
    """The matrices ``A^T K_j A`` ``(J, 2n, 2n)``; their factors ``(p, J)`` if those vary."""

    matrices: Array
    factors: Array | None = None


class CoefficientStep:
    """Solves ``z_mid = z + dt/2 J (K z_mid + force(z_mid))`` for every sample.

    The linear part (its mean, if parameters multiply it) is inverted once, and the rest is iterated.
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

        def improve(rows: Indices | slice) -> Array:
            forces[rows] = self._rest(midpoints[rows], values[rows], samples[rows])
            return linear[rows] + forces[rows] @ self.of_force

        newton = self.iteration.method == "newton"
        for row in (
            np.arange(len(start)) if newton else fixed_point(improve, midpoints, start, self.iteration.tolerance)
        ):
            guess = midpoints[row] if newton else linear[row]
            try:
                midpoints[row], forces[row] = self._newton(start[row], guess, values[row], samples[row : row + 1])
            except StepError as error:
                raise error.shifted(int(samples[row])) from None
        return midpoints, forces

    def _newton(self, start: Array, midpoint: Array, values: Array, sample: Indices) -> tuple[Array, Array]:
        require_finite(self._rest(start[None], values[None], sample))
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
        raise self.iteration.failure(0)
