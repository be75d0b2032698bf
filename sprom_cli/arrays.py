"""Array types, and the two views of one state: complex ``q + ip`` and real ``(q0, p0, q1, ...)``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[np.intp]
ROUND_OFF = 1e-12
"""A relative difference that a few thousand operations in double precision may leave."""
TINY, TINY_SINGLE = 1e-300, 1e-36
"""Added to what may be zero, so that a factor of zero beside its logarithm or negative power gives zero."""


def as_real(vectors: Array) -> Array:
    """View complex ``(..., n)`` as real ``(..., 2n)``."""
    return np.ascontiguousarray(vectors, dtype=np.complex128).view(np.float64)


def as_complex(vectors: Array) -> Array:
    """View real ``(..., 2n)`` as complex ``(..., n)``."""
    return np.ascontiguousarray(vectors, dtype=np.float64).view(np.complex128)


def squared_norms(rows: Array) -> Array:
    """The squared Euclidean norm of each row."""
    real = as_real(rows) if np.iscomplexobj(rows) else rows
    return np.einsum("ij,ij->i", real, real)


def no_indices() -> Indices:
    return np.empty(0, dtype=np.intp)
