"""Dense linear algebra that survives rank deficiency."""

from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dgetrf, dpstrf, dtrtri

from sprom_cli.arrays import Array, Indices, squared_norms

WORKING_PRECISION = 1e-14
"""What a few dozen operations leave of the largest number in them."""
REGULARISATION = 1e-14
"""A mode whose squared singular value is below this share of the first is lost in ``Z^H Z``, and counts as empty."""


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by the slower QR driver if divide and conquer does not converge."""
    if matrix.shape[0] < matrix.shape[1]:  # LAPACK is about twice as fast on the tall one
        right, singular, left = svd(matrix.T)
        return left.T, singular, right.T
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def singular_values(matrix: Array) -> Array:
    """The singular values, with the same fallback as `svd`."""
    try:
        return np.linalg.svd(matrix, compute_uv=False)
    except np.linalg.LinAlgError:
        return np.asarray(scipy.linalg.svd(matrix, compute_uv=False, lapack_driver="gesvd"))


class RegularisedInverse:
    """``Z^+``, ``(n, p)``, with each ``1/s`` replaced by ``s / max(s^2, REGULARISATION s_1^2)``.

    It is ``outer @ inner``, where `inner` has orthonormal rows; ``Z Z^+`` scales those by `filters`.
    """

    def __init__(self, coefficients: Array):
        left, singular, right = svd(coefficients)
        floor = max(REGULARISATION * singular[0] ** 2, np.finfo(float).tiny)
        reciprocals = singular / np.maximum(singular**2, floor)
        self.outer, self.inner, self.filters = right.conj().T * reciprocals, left.conj().T, singular * reciprocals
        self.matrix: Array = self.outer @ self.inner


class GramFactor:
    """The Cholesky factor L of a Gram matrix, whose lower half is read: ``L L^T = gram + diag(damping)``.

    `upper` is ``L^T``. The `damping` is just above round-off.
    """

    def __init__(self, gram: Array):
        diagonal = np.diag(gram)
        self.damping: Array = WORKING_PRECISION * diagonal + max(
            WORKING_PRECISION**2 * diagonal.max(), np.finfo(float).tiny
        )
        while np.isfinite(self.damping).all():
            damped = gram.copy()
            np.fill_diagonal(damped, diagonal + self.damping)
            try:
                self.upper = scipy.linalg.cholesky(damped.T, overwrite_a=True, check_finite=False)
                return
            except np.linalg.LinAlgError:
                self.damping = 10 * self.damping
        raise np.linalg.LinAlgError("the Gram matrix is not finite")

    def forward(self, columns: Array) -> Array:
        """``L^-1 columns``."""
        return scipy.linalg.solve_triangular(self.upper, columns, trans=1, check_finite=False)

    def backward(self, columns: Array) -> Array:
        """``L^-T columns``; with the leading block of L if they are shorter."""
        leading = slice(len(columns))
        return scipy.linalg.solve_triangular(self.upper[leading, leading], columns, check_finite=False)

    def solve(self, columns: Array) -> Array:
        """``(L L^T)^-1 columns``."""
        return self.backward(self.forward(columns))

    @cached_property
    def _inverse(self) -> Array:
        """``L^-T``. The two factors are applied in turn: their product would lose all accuracy."""
        return dtrtri(self.upper)[0]

    def divide(self, rows: Array) -> Array:
        """``rows (L L^T)^-1``, by triangular products, which for many rows are faster than solves."""
        half = dtrmm(1.0, self._inverse, rows, side=1)
        return dtrmm(1.0, self._inverse, half, side=1, trans_a=1, overwrite_b=1)

    def divide_into(self, rows: Array, out: Array) -> None:
        """Like `divide`, for use in threads: full products do twice the work, but release the GIL."""
        np.matmul(rows @ self._inverse, self._inverse.T, out=out)

    def damped_directions(self, threshold: float) -> tuple[Array, Array] | None:
        """Thin factors of ``diag(damping) (L L^T)^-1``, as far as it exceeds `threshold`; None if nowhere.

        That matrix is about one in the directions where the Gram matrix is singular, and zero in the others.
        """
        scale = np.sqrt(self.damping)
        weak = self._inverse * scale[:, None]
        if not squared_norms(weak).max() > threshold:
            return None
        packed, order, rank, _ = dpstrf(weak @ weak.T, tol=threshold, lower=1)
        directions = np.tril(packed[:, :rank])[np.argsort(order)]
        return scale[:, None] * directions, directions.T / scale


def lu_order(matrix: Array) -> Indices:
    """The rows of `matrix` in the order in which LU with partial pivoting takes them. May overwrite it."""
    order = np.arange(len(matrix))
    for place, other in enumerate(dgetrf(matrix, overwrite_a=True)[1]):
        order[place], order[other] = order[other], order[place]
    return order
