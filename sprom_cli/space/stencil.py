"""The linear map from a state to the features of its local terms."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_real
from sprom_cli.kernels.sparse import CompressedRows
from sprom_cli.runtime import work


class Stencil(ABC):
    """Each of d summands has `width` features."""

    width: int
    work: float
    """The counted work of `features` and `transposed` together."""

    @abstractmethod
    def features(self, states: Array) -> Array:
        """The features ``(p, k, d)`` of complex `states`."""

    @abstractmethod
    def transposed(self, local_gradients: Array, out: Array) -> None:
        """Sets the real `out` ``(p, 2N)`` to the gradient of the weighted sum whose summands have these derivatives."""

    @abstractmethod
    def gather(self, basis: Array, rows: Indices, out: Array) -> None:
        """Set `out` ``(2n, k, r)`` to the features of each real vector of the complex `basis`, at `rows`."""


class SparseStencil(Stencil):
    """Row ``a d + i`` of `matrix` gives feature a of summand i, which has the weight ``weights[i]``."""

    def __init__(self, matrix: sparse.csr_array, weights: Array):
        self.matrix, self._weights, self.width = matrix, weights, matrix.shape[0] // len(weights)
        self.work = 2 * (work.PASS + work.GATHERED_ENTRY * 2 * matrix.nnz / matrix.shape[1])

    @cached_property
    def _taps(self) -> CompressedRows:
        return CompressedRows(self.matrix)

    @cached_property
    def _weighted_transpose(self) -> CompressedRows:
        return CompressedRows(sparse.csr_array(self.matrix.T * np.tile(self._weights, self.width)))

    def features(self, states: Array) -> Array:
        out = np.empty((len(states), self.matrix.shape[0]))
        self._taps.multiply(as_real(states), out)
        return out.reshape(len(states), self.width, -1)

    def transposed(self, local_gradients: Array, out: Array) -> None:
        self._weighted_transpose.multiply(local_gradients.reshape(len(local_gradients), -1), out)

    def gather(self, basis: Array, rows: Indices, out: Array) -> None:
        self._taps.gather(basis, len(self._weights), rows, out)
