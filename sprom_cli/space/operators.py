"""Symmetric operators on real states, of which a quadratic part is made."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from operator import mul
from typing import Self

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array
from sprom_cli.kernels.sparse import Diagonals
from sprom_cli.runtime import work
from sprom_cli.space.diagonalisation import diagonal_pieces
from sprom_cli.space.transforms import Diagonal, Transform

SAME_ENTRIES = 1e-14
"""Entries agree within this share of the largest: equal terms in q and p may have been summed in another order."""


class Operator(ABC):
    matrix: sparse.csr_array | None = None
    """Its matrix, if it is sparse."""

    @abstractmethod
    def multiply(self, vectors: Array, out: Array) -> None:
        """Sets `out` to the products with `vectors`. Both are real, ``(rows, 2N)``."""

    @classmethod
    @abstractmethod
    def combination(cls, factors: Array, operators: Sequence[Self]) -> Self: ...

    @abstractmethod
    def pieces(self, shape: tuple[int, ...], transform: Transform) -> list[Diagonal] | None:
        """Operators that add up to it, if `transform` can diagonalise each."""

    @property
    @abstractmethod
    def row_bounds(self) -> Array | float:
        """Gershgorin's bound for each row, or one bound on all eigenvalues."""

    @property
    @abstractmethod
    def complex_linear(self) -> bool:
        """Whether it commutes with the multiplication by i."""

    @property
    @abstractmethod
    def couples(self) -> bool:
        """Whether it multiplies q with p."""

    @property
    @abstractmethod
    def work(self) -> float:
        """The counted work of one product."""


class SparseOperator(Operator):
    matrix: sparse.csr_array

    def __init__(self, matrix: sparse.csr_array):
        self.matrix = matrix

    @cached_property
    def _diagonals(self) -> Diagonals:
        return Diagonals(self.matrix)

    def multiply(self, vectors: Array, out: Array) -> None:
        self._diagonals.multiply(vectors, out)

    @classmethod
    def combination(cls, factors: Array, operators: Sequence[Self]) -> Self:
        return cls(sparse.csr_array(sum(map(mul, factors, (operator.matrix for operator in operators)))))

    def pieces(self, shape: tuple[int, ...], transform: Transform) -> list[Diagonal] | None:
        return diagonal_pieces(self.matrix, shape, transform)

    @cached_property
    def row_bounds(self) -> Array:
        return np.asarray(abs(self.matrix).sum(axis=1))

    @cached_property
    def complex_linear(self) -> bool:
        matrix = self.matrix
        differences = matrix[::2, ::2] - matrix[1::2, 1::2], matrix[::2, 1::2] + matrix[1::2, ::2]
        return bool(max(abs(part).max() for part in differences) <= SAME_ENTRIES * abs(matrix).max())

    @cached_property
    def couples(self) -> bool:
        return bool(self.matrix[::2, 1::2].count_nonzero())

    @property
    def work(self) -> float:
        return work.PASS + work.MATRIX_ENTRY * 2 * self.matrix.nnz / self.matrix.shape[0]


class PerField(Operator):
    """An operator for each of several fields, which follow one another in a state."""

    def __init__(self, operators: Sequence[Operator]):
        self.operators, matrices = operators, [operator.matrix for operator in operators]
        if all(matrix is not None for matrix in matrices):
            self.matrix = sparse.csr_array(sparse.block_diag(matrices, format="csr"))

    def multiply(self, vectors: Array, out: Array) -> None:
        count = len(self.operators)
        for operator, own, target in zip(self.operators, np.hsplit(vectors, count), np.hsplit(out, count), strict=True):
            operator.multiply(np.ascontiguousarray(own), image := np.empty(own.shape))
            target[:] = image

    @classmethod
    def combination(cls, factors: Array, operators: Sequence[Self]) -> Self:
        by_field = zip(*(operator.operators for operator in operators), strict=True)
        return cls([own[0].combination(factors, own) for own in by_field])

    def pieces(self, shape: tuple[int, ...], transform: Transform) -> None:
        """There are none for the whole, since each field has its own."""

    @property
    def row_bounds(self) -> float:
        return max(float(np.max(operator.row_bounds)) for operator in self.operators)

    @property
    def complex_linear(self) -> bool:
        return all(operator.complex_linear for operator in self.operators)

    @property
    def couples(self) -> bool:
        return any(operator.couples for operator in self.operators)

    @property
    def work(self) -> float:
        return work.PASS + sum(operator.work for operator in self.operators) / len(self.operators)
