"""Orthosymplectic bases, held as complex ``(n, N)`` arrays with orthonormal rows."""

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.reduction.cayley import Cayley
from sprom_cli.reduction.linalg import seeded, svd
from sprom_cli.reduction.products import combine, project

TIE = 1e-8
_CANCELLATION = 30.0
_LARGEST_GRAM = 512


def orthonormal_rows(vectors: Array) -> Array:
    """Gram-Schmidt's result, computed stably."""
    unitary, triangle = np.linalg.qr(vectors.T)
    return np.ascontiguousarray((unitary * np.exp(1j * np.angle(np.diag(triangle)))).T)


def rank_for(singular: Array, tolerance: float) -> int:
    """The least rank whose relative error in the Frobenius norm is at most `tolerance`."""
    tails = np.sqrt(np.cumsum(singular[::-1] ** 2))
    return max(1, int(np.count_nonzero(tails > tolerance * tails[-1])))


def leading_vectors(singular: Array, vectors: Array, rank: int) -> Array:
    """The first `rank` singular `vectors` (rows), free of LAPACK's arbitrary choices.

    Each vector's phase, and the basis of each group of tied singular values, follow from a
    fixed random probe, so the result is the same on every machine.
    """
    apart = -np.diff(singular) > TIE * singular[:-1] + 1e-14 * singular[0]
    groups = [group for group in np.split(np.arange(len(singular)), np.flatnonzero(apart) + 1) if group[0] < rank]
    probes = seeded(0).standard_normal((rank, vectors.shape[1]))
    chosen = [
        orthonormal_rows(probes[group[group < rank]] @ vectors[group].conj().T) @ vectors[group] for group in groups
    ]
    return np.vstack(chosen)


def dominant_directions(rows: Array) -> tuple[Array, Array]:
    """The singular values of `rows`, accurate at the top, and weights that give its singular vectors."""
    compress = np.eye(len(rows)) if len(rows) <= _LARGEST_GRAM else None
    if compress is None:
        sketch = rows @ seeded(1).standard_normal((rows.shape[1], min(_LARGEST_GRAM // 4, rows.shape[1])))
        compress = np.linalg.qr(sketch)[0].conj().T
        rows = combine(compress, rows)
    squares, vectors = np.linalg.eigh(project(rows, rows))
    return np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1].conj().T @ compress


def extend(basis: Array, directions: Array) -> Array:
    """`basis` with one more vector, and so one more symplectic pair, for each direction."""
    for _ in range(2):
        directions = orthonormal_rows(directions - combine(project(directions, basis), basis))
    return np.vstack([basis, directions])


def truncate(basis: Array, coefficients: Array, rank: int) -> tuple[Array, Array]:
    """The factors of the best approximation of lower `rank`."""
    left, singular, right = svd(coefficients)
    return combine(right[:rank], basis), np.ascontiguousarray(left[:, :rank] * singular[:rank])


class BasisStep:
    """One explicit midpoint step in the tangent space at `basis` (the paper's Algorithm 3).

    Write the first stage's ``Z^+ G`` to `first`, call `midpoint`, write the same for the basis
    that it returns to `second`, call `end`. To `polish` is to remove accumulated round-off.
    """

    def __init__(self, basis: Array, dt: float, polish: bool = False):
        self.rank, self.dt = len(basis), dt
        self.span = np.empty((3 * self.rank, basis.shape[1]), dtype=complex)
        self.span[: self.rank] = (
            combine(1.5 * np.eye(self.rank) - project(basis, basis) / 2, basis) if polish else basis
        )
        self.first, self.second = self.span[self.rank : 2 * self.rank], self.span[2 * self.rank :]
        self.cayley = Cayley(np.zeros((3 * self.rank, 3 * self.rank), dtype=complex), self.rank)
        self.cayley.gram[: self.rank, : self.rank] = np.eye(self.rank)
        self._tangent = self._middle = self.cayley.basis

    def _velocity(self, stage: int, at: Array) -> Array:
        """Take a stage's vectors into the span, and return the velocity of the basis `at`."""
        new, known = slice(stage * self.rank, (stage + 1) * self.rank), slice((stage + 1) * self.rank)
        products = project(self.span[known], self.span[new])
        if not np.isfinite(products).all():
            raise np.linalg.LinAlgError("the velocity of the basis is not finite")
        self.cayley.gram[known, new], self.cayley.gram[new, known] = products.conj(), products.T
        return -1j * self.cayley.horizontal(np.eye(3 * self.rank)[:, new], at)

    def _vectors(self, coordinates: Array, stage: int) -> Array:
        known = slice((stage + 1) * self.rank)
        vectors = combine(coordinates[known].T, self.span[known])
        # A large velocity, as just after the rank grew, cancels in the Gram matrix.
        cancellation = (np.sqrt(np.diag(self.cayley.gram).real) @ np.abs(coordinates)).max()
        return orthonormal_rows(vectors) if cancellation > _CANCELLATION else vectors

    def midpoint(self) -> Array:
        self._tangent = self.dt / 2 * self._velocity(1, self.cayley.basis)
        self._middle = self.cayley.retract(self._tangent)
        return self._vectors(self._middle, 1)

    def end(self) -> Array:
        slope = self.cayley.pull_back(self._tangent, self._velocity(2, self._middle))
        return self._vectors(self.cayley.retract(self.dt * slope), 2)
