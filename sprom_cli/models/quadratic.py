"""The quadratic part of a Hamiltonian: ``w^T K w / 2`` with ``K = sum_j theta_j(parameters) K_j``."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.kernels.products import project
from sprom_cli.models.terms import EnergyTerm, LinearMap, TermKind
from sprom_cli.runtime import work
from sprom_cli.runtime.threads import blocks
from sprom_cli.space.operators import Operator

_ROWS_TOGETHER = 65_536


def range_over(factors: Callable[[Array], Array], values: Array) -> tuple[Array, Array]:
    """The least and the largest of each of the `factors`, over the table `values`."""
    parts = (factors(values[rows]) for rows in blocks(len(values), _ROWS_TOGETHER))
    ends = np.array([[part.min(axis=0), part.max(axis=0)] for part in parts])
    return ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)


class Quadratic(EnergyTerm):
    """`operators` of one kind on real states, and their `factors` ``(p, P) -> (p, J)``.

    Without `factors`, every operator counts once. If they depend on time, ``factors_at(values, times)`` gives them
    as ``(J, ..., p)``, for times that broadcast to ``(..., p)``.
    """

    kind = TermKind.QUADRATIC

    def __init__(
        self,
        operators: Sequence[Operator],
        factors: Callable[[Array], Array] | None = None,
        factors_at: Callable[[Array, Array], Array] | None = None,
    ):
        self.operators, self.factors_at = list(operators), factors_at
        self.parametric = factors is not None
        self.factors = factors or (lambda values: np.ones((len(values), len(self.operators))))

    @cached_property
    def complex_linear(self) -> bool:
        return all(operator.complex_linear for operator in self.operators)

    @property
    def matrices(self) -> list[sparse.csr_array]:
        """The matrices of those operators that are sparse."""
        return [operator.matrix for operator in self.operators if operator.matrix is not None]

    @property
    def is_sparse(self) -> bool:
        return len(self.matrices) == len(self.operators)

    @property
    def acts_on_basis(self) -> bool:
        """Whether ``K (Z U) = Z (K U)``, so that the flow of K can move a basis alone."""
        return self.complex_linear and not self.parametric

    def fixed_for(self, values: Array) -> "Quadratic":
        """A K without parameters, if its factors are the same throughout the table `values`; else this one."""
        if not self.parametric or self.factors_at or not np.array_equal(*(ends := range_over(self.factors, values))):
            return self
        return Quadratic([self.operators[0].combination(ends[0], self.operators)])

    def _products(self, states: Array) -> Array:
        out = np.empty((len(self.operators), len(states), 2 * states.shape[1]))
        for operator, term in zip(self.operators, out, strict=True):
            operator.multiply(as_real(states), term)
        return as_complex(out)

    def gradient(self, states: Array, values: Array) -> Array:
        """``K u`` for complex states ``(p, N)``."""
        if len(self.operators) == 1 and not self.parametric:
            return self._products(states)[0]
        return as_complex(np.einsum("pj,jpn->pn", self.factors(values), as_real(self._products(states))))

    def energy(self, states: Array, values: Array) -> Array:
        return np.einsum("pn,pn->p", as_real(states), as_real(self.gradient(states, values))) / 2

    def hessian(self, states: Array, values: Array) -> LinearMap:
        return lambda directions: self.gradient(directions, values)

    @property
    def acts(self) -> bool:
        return bool(self.operators)

    @property
    def work(self) -> float:
        return sum(work.PASS + operator.work for operator in self.operators)

    def in_basis(self, basis: Array) -> Array:
        """The reduced form of K: a real ``(2n, 2n)`` matrix for each operator."""
        return self.reduced(project(self.images(basis), basis))

    def images(self, basis: Array) -> Array:
        """Rows ``(r, N)`` such that ``K (Z U) = image_weights(Z) @ images(U)``."""
        if not self.complex_linear:
            basis = np.stack([basis, 1j * basis], axis=1).reshape(-1, basis.shape[1])
        return self._products(basis).reshape(-1, basis.shape[1])

    def image_weights(self, coefficients: Array, values: Array) -> Array:
        """The weights ``(p, r)`` with which the `images` of a basis add up to ``K (Z U)``."""
        columns = coefficients if self.complex_linear else as_real(coefficients)
        return (self.factors(values)[:, :, None] * columns[:, None, :]).reshape(
            len(values), len(self.operators) * columns.shape[1]
        )

    def reduced(self, projected_images: Array) -> Array:
        """The real ``(J, 2n, 2n)`` matrices ``A^T K_j A``, from ``images(U) @ U^H``."""
        rank = projected_images.shape[1]
        if self.complex_linear:
            projected_images = np.stack([projected_images, 1j * projected_images], axis=1)
        return as_real(projected_images).reshape(len(self.operators), 2 * rank, 2 * rank)

    def largest_frequency(self, values: Array) -> float:
        """A bound on ``max |eig K|`` over the samples."""
        largest = np.abs(self.factors(values)).max(axis=0)
        bounds = sum(factor * one.row_bounds for factor, one in zip(largest, self.operators, strict=True))
        return float(np.max(bounds))
