"""Dense linear algebra that survives rank deficiency."""

import numpy as np
import scipy.linalg

from sprom_cli.arrays import Array

REGULARISATION = 1e-14


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by the slower QR driver if divide and conquer does not converge."""
    if matrix.shape[0] < matrix.shape[1]:  # LAPACK is about twice as fast on the tall one
        right, singular, left = svd(matrix.T)
        return left.T, singular, right.T
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


class RegularisedInverse:
    """``Z^+``, ``(n, p)``, with each ``1/s`` replaced by ``s / max(s^2, 1e-14 s_1^2)``.

    It is ``outer @ inner``, where `inner` has orthonormal rows; ``Z Z^+`` scales those by `filters`.
    """

    def __init__(self, coefficients: Array):
        left, singular, right = svd(coefficients)
        floor = max(REGULARISATION * singular[0] ** 2, np.finfo(float).tiny)
        reciprocals = singular / np.maximum(singular**2, floor)
        self.outer, self.inner, self.filters = right.conj().T * reciprocals, left.conj().T, singular * reciprocals
        self.matrix: Array = self.outer @ self.inner


def damped_cholesky(gram: Array) -> tuple[Array, Array]:
    """L and a diagonal with ``L L^T = gram + diag``; the diagonal is just above round-off. Reads the lower half."""
    diagonal = np.diag(gram)
    damping = 1e-14 * diagonal + max(1e-28 * diagonal.max(), np.finfo(float).tiny)
    while np.isfinite(damping).all():
        try:
            damped = gram.copy()
            np.fill_diagonal(damped, diagonal + damping)
            return scipy.linalg.cholesky(damped.T, overwrite_a=True, check_finite=False).T, damping
        except np.linalg.LinAlgError:
            damping = 10 * damping
    raise np.linalg.LinAlgError("the Gram matrix is not finite")


def solve_lower(factor: Array, right_side: Array, transposed: bool = False) -> Array:
    return scipy.linalg.solve_triangular(factor.T, right_side, trans=int(not transposed), check_finite=False)


def seeded(*key: int) -> np.random.Generator:
    """A generator that depends on `key` alone, so that a checkpoint need not hold its state."""
    return np.random.default_rng([0x5EED, *key])
