"""The Cayley retraction onto bases with orthonormal complex vectors, and its inverse tangent map.

Every vector of a step is a combination of the basis and two velocities. So the maps work on the
coordinates of vectors in that span, one column a vector, with its Gram matrix as inner product:
the long vectors are touched only to form the Gram matrix and the result.
"""

import numpy as np

from sprom_cli.arrays import Array


class Cayley:
    """The retraction at the basis whose vectors are the first `rank` of the span."""

    def __init__(self, gram: Array, rank: int):
        self.gram = gram
        self.identity = np.eye(rank)
        self.basis = np.eye(len(gram), rank, dtype=complex)

    def inner(self, left: Array, right: Array) -> Array:
        return left.conj().T @ self.gram @ right

    def horizontal(self, vectors: Array, at: Array) -> Array:
        """``(I - U U^H) vectors`` for the basis U with coordinates `at`."""
        return vectors - at @ self.inner(at, vectors)

    def _parts(self, tangent: Array) -> tuple[Array, Array]:
        """W and Q for ``V = U K + W``, with ``Q = I - K/2 + W^H W/4``."""
        vertical = self.inner(self.basis, tangent)
        across = tangent - self.basis @ vertical
        skew = (vertical - vertical.conj().T) / 2
        return across, self.identity - skew / 2 + self.inner(across, across) / 4

    def retract(self, tangent: Array) -> Array:
        """``(2U + W) Q^-1 - U``."""
        across, pivot = self._parts(tangent)
        return (2 * self.basis + across) @ np.linalg.inv(pivot) - self.basis

    def pull_back(self, tangent: Array, velocity: Array) -> Array:
        """The dV for which ``retract(tangent + t dV)`` has the derivative `velocity`."""
        across, pivot = self._parts(tangent)
        change = -pivot @ self.inner(self.basis, velocity) @ pivot / 2
        return (
            self.horizontal(velocity, self.basis) @ pivot
            + across @ np.linalg.solve(pivot, change)
            + self.basis @ (change.conj().T - change)
        )
