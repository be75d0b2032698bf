"""The quadratic part of a Hamiltonian: ``w^T K w / 2`` with ``K = sum_j theta_j(parameters) K_j``."""

from collections.abc import Callable, Sequence
from operator import mul

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.kernels.sparse import Diagonals
from sprom_cli.kernels.threads import blocks

_ROUND_OFF = 1e-14
"""Of the largest entry: the same terms in q and in p may have been summed in another order."""
_ROWS_TOGETHER = 65_536


def _commutes_with_i(matrix: sparse.csr_array) -> bool:
    times_i = sparse.kron(sparse.eye_array(matrix.shape[0] // 2), np.array([[0, -1], [1, 0]]), format="csr")
    return bool(abs(matrix @ times_i - times_i @ matrix).max() <= _ROUND_OFF * abs(matrix).max())


class Quadratic:
    """Symmetric ``(2N, 2N)`` `matrices` on real states, and their `factors` ``(p, P) -> (p, J)``.

    Without `factors`, every matrix counts once.
    """

    def __init__(self, matrices: Sequence[sparse.csr_array], factors: Callable[[Array], Array] | None = None):
        self.matrices = list(matrices)
        self.parametric = factors is not None
        self.factors = factors or (lambda values: np.ones((len(values), len(self.matrices))))
        self.complex_linear = all(map(_commutes_with_i, self.matrices))
        self._diagonals = [Diagonals(matrix) for matrix in self.matrices]

    @property
    def acts_on_basis(self) -> bool:
        """Whether ``K (Z U) = Z (K U)``, so that the flow of K can move a basis alone."""
        return self.complex_linear and not self.parametric

    def fixed_for(self, values: Array) -> "Quadratic":
        """Free of parameters, if the factors are the same throughout the table `values`; else itself."""
        if not self.parametric:
            return self
        first = self.factors(values[:1])[0]
        if not all((self.factors(values[rows]) == first).all() for rows in blocks(len(values), _ROWS_TOGETHER)):
            return self
        return Quadratic([sparse.csr_array(sum(map(mul, first, self.matrices)))])

    def _terms(self, states: Array) -> Array:
        out = np.empty((len(self.matrices), len(states), 2 * states.shape[1]))
        for diagonals, term in zip(self._diagonals, out, strict=True):
            diagonals.multiply(as_real(states), term)
        return as_complex(out)

    def gradient(self, states: Array, values: Array) -> Array:
        """``K u`` for complex states ``(p, N)``."""
        return as_complex(np.einsum("pj,jpn->pn", self.factors(values), as_real(self._terms(states))))

    def images(self, basis: Array) -> Array:
        """Rows ``(r, N)`` such that ``K (Z U) = image_weights(Z) @ images(U)``."""
        if not self.complex_linear:
            basis = np.stack([basis, 1j * basis], axis=1).reshape(-1, basis.shape[1])
        return self._terms(basis).reshape(-1, basis.shape[1])

    def image_weights(self, coefficients: Array, values: Array) -> Array:
        """The weights ``(p, r)`` with which the `images` of a basis add up to ``K (Z U)``."""
        columns = coefficients if self.complex_linear else as_real(coefficients)
        return (self.factors(values)[:, :, None] * columns[:, None, :]).reshape(
            len(values), len(self.matrices) * columns.shape[1]
        )

    def reduced(self, projected_images: Array) -> Array:
        """The real ``(J, 2n, 2n)`` matrices ``A^T K_j A``, from ``images(U) @ U^H``."""
        rank = projected_images.shape[1]
        if self.complex_linear:
            projected_images = np.stack([projected_images, 1j * projected_images], axis=1)
        return as_real(projected_images).reshape(len(self.matrices), 2 * rank, 2 * rank)

    def largest_frequency(self, values: Array) -> float:
        """Gershgorin's bound on ``max |eig K|`` over the parameters."""
        largest = np.abs(self.factors(values)).max(axis=0)
        bounds = sum(factor * abs(matrix).sum(axis=1) for factor, matrix in zip(largest, self.matrices, strict=True))
        return float(np.max(bounds))
