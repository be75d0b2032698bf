"""Orthosymplectic bases, held as complex ``(n, N)`` arrays with orthonormal rows."""

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.products import combine, project
from sprom_cli.randomness import Stream
from sprom_cli.reduction.linalg import WORKING_PRECISION, svd

_TIE = 1e-8
"""Singular values this close leave half the digits of their vectors to round-off, so they count as equal."""
_LARGEST_GRAM = 512
"""More rows than this are sketched first, since the Gram matrix costs their square."""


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

    Each vector's phase, and the basis of each group of tied singular values, follow from a fixed random vector, so the
    result is the same on every machine.
    """
    apart = -np.diff(singular) > _TIE * singular[:-1] + WORKING_PRECISION * singular[0]
    groups = [group for group in np.split(np.arange(len(singular)), np.flatnonzero(apart) + 1) if group[0] < rank]
    probes = Stream.TIE_BREAK.generator().standard_normal((rank, vectors.shape[1]))
    chosen = [
        orthonormal_rows(probes[group[group < rank]] @ vectors[group].conj().T) @ vectors[group] for group in groups
    ]
    return np.vstack(chosen)


def dominant_directions(rows: Array) -> tuple[Array, Array]:
    """The singular values of `rows`, accurate at the top, and weights that give its singular vectors."""
    compress = np.eye(len(rows)) if len(rows) <= _LARGEST_GRAM else None
    if compress is None:
        shape = rows.shape[1], min(_LARGEST_GRAM // 4, rows.shape[1])
        sketch = rows @ Stream.RESIDUAL_SKETCH.generator().standard_normal(shape)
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
