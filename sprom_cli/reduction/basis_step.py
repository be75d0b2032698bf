"""The explicit midpoint rule in the tangent space at a basis, through the Cayley retraction."""

from typing import Protocol

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.products import combine, project
from sprom_cli.reduction.basis import orthonormal_rows
from sprom_cli.reduction.cayley import Cayley

_CANCELLATION = 30.0
"""Terms this much longer than their sum cost three digits of orthonormality, which is then restored."""


class Field(Protocol):
    def write_mode_gradients(self, out: Array) -> None:
        """``Z^+ G``, ``(n, N)``. The velocity of the basis is -i times its part orthogonal to the basis."""


class TangentSpace:
    """At `basis`, for one step. To `polish` is to remove the round-off that the basis has gathered.

    Every vector of the step lies in the span of the basis and two velocities, so tangents and velocities
    are coordinates ``(3n, n)`` in that span.
    """

    def __init__(self, basis: Array, polish: bool = False):
        self._rank = self._known = rank = len(basis)
        self._span = np.empty((3 * rank, basis.shape[1]), dtype=complex)
        self._span[:rank] = combine(1.5 * np.eye(rank) - project(basis, basis) / 2, basis) if polish else basis
        self._cayley = Cayley(np.zeros((3 * rank, 3 * rank), dtype=complex), rank)
        self._cayley.gram[:rank, :rank] = np.eye(rank)

    def velocity(self, field: Field, at: Array | None = None) -> Array:
        """The velocity of the tangent `at` (by default zero) when its basis follows `field`. Call it twice at most."""
        new, known = slice(self._known, self._known + self._rank), slice(self._known + self._rank)
        field.write_mode_gradients(self._span[new])
        products = project(self._span[known], self._span[new])
        if not np.isfinite(products).all():
            raise np.linalg.LinAlgError("the velocity of the basis is not finite")
        cayley, self._known = self._cayley, known.stop
        cayley.gram[known, new], cayley.gram[new, known] = products.conj(), products.T
        gradients = np.eye(3 * self._rank)[:, new]
        if at is None:
            return -1j * cayley.horizontal(gradients, cayley.basis)
        return cayley.pull_back(at, -1j * cayley.horizontal(gradients, cayley.retract(at)))

    def retract(self, tangent: Array) -> Array:
        """The basis ``(n, N)`` that `tangent` leads to."""
        coordinates = self._cayley.retract(tangent)
        vectors = combine(coordinates[: self._known].T, self._span[: self._known])
        # A large velocity, as just after the rank grew, cancels in the Gram matrix.
        cancellation = (np.sqrt(np.diag(self._cayley.gram).real) @ np.abs(coordinates)).max()
        return orthonormal_rows(vectors) if cancellation > _CANCELLATION else vectors
