"""The correction of an EIM basis: Propositions 1 and 2 of the paper.

With B the interpolation matrix, the paper's coefficients C are the rows ``D[I]`` and its residual
is ``R = B D[I] - D``. A star, or "sampled", restricts D to the p_U* sample parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.kernels.products import grain, tall_product
from sprom_cli.kernels.simd.matmul import add_dots
from sprom_cli.reduction.eim import Eim
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.linalg import GramFactor, svd
from sprom_cli.runtime.threads import blocks, each_block, share

_ROW_SKETCH = 4
"""So many random columns give a row's norm within a factor of two. A row missed now is caught at the next step."""
_DELTA_SKETCH, _DELTA_ROWS = 32, 192
"""Columns and rows that estimate delta well enough for its sign, which is all that is used."""
_UNDETERMINED = 1e-4
"""Where the damping has more than this share, the samples say too little, and B keeps its old value."""
_EXACT_TOGETHER = 16
"""The number of samples whose part of D is held at once, for the exact delta."""
_BLOCK_ENTRIES, _FEWEST_ROWS = 20_000, 96
"""A block of new rows stays in cache, but is long enough to repay reading the factor."""


def _truncated(matrix: Array, rank: int | None) -> Array:
    if rank is None:
        return matrix
    left, singular, right = svd(matrix)
    return (left[:, :rank] * singular[:rank]) @ right[:rank]


class SampledResidual(Protocol):
    """R* and C*, for the pair `eim`."""

    eim: Eim

    def row_norms(self) -> Array:
        """The norms of the rows of ``R* V*``, where V* are the right singular vectors of C*."""

    def corrected_rows(self, rows: Indices, rank: int | None) -> Array:
        """``B[S]`` after the correction of Proposition 1, of that `rank` or of full rank."""


class ExactResidual:
    """As printed: by the SVD of C*, for an orthonormal EIM basis U."""

    def __init__(self, eim: Eim, sampled: Jacobian):
        self.eim, self._metric = eim, GramFactor(eim.matrix.T @ eim.matrix)  # L, with B = U L^T
        at_points = sampled.at(eim.points).transposed().T
        left, singular, right = svd(self._metric.upper @ at_points)
        rank = max(1, np.count_nonzero(singular > max(at_points.shape) * np.finfo(float).eps * singular[0]))
        self._pseudoinverse = (left[:, :rank] / np.maximum(singular[:rank], np.finfo(float).tiny)).T
        self._residual = tall_product(eim.matrix, at_points @ right[:rank].T)
        self._residual -= sampled.times(right[:rank].T, np.arange(len(eim.matrix)))
        self._residual[eim.points] = 0

    def row_norms(self) -> Array:
        return np.sqrt(squared_norms(self._residual))

    def corrected_rows(self, rows: Indices, rank: int | None) -> Array:
        change = tall_product(_truncated(self._residual[rows], rank), self._pseudoinverse @ self._metric.upper)
        return self.eim.matrix[rows] - change


class SketchedResidual:
    """The Cholesky factor L of ``C* C*^T`` stands in for the SVD, and random columns for all.

    ``V* = C*^T L^-T`` spans the same space as the right singular vectors, and ``C*^+ = V* L^-1``. Where C* has
    full rank, the correction is the printed one; where not, it fits as well, but is the least in another norm.
    """

    def __init__(self, eim: Eim, sampled: Jacobian, generator: np.random.Generator):
        self.eim, self.sampled, self._generator = eim, sampled, generator
        self.at_points = sampled.at(eim.points)
        self.coefficients = self.at_points.transposed().T
        self.factor = GramFactor(self.coefficients @ self.coefficients.T)

    def row_norms(self) -> Array:
        terms, dimension = self.eim.matrix.shape
        if dimension <= _ROW_SKETCH:
            mixture = np.eye(dimension)
        else:
            mixture = self._generator.standard_normal((dimension, _ROW_SKETCH)) / _ROW_SKETCH**0.5
        columns = self.factor.backward(mixture).T @ self.coefficients
        interpolated = -columns @ self.coefficients.T
        residual = np.empty((terms, len(columns)))

        def fill(part: slice) -> None:
            self.sampled.write_products(columns, part, residual)
            add_dots(self.eim.matrix[part], interpolated, residual[part])

        share(fill, terms, grain(10 * self.sampled.columns + 10 * dimension))
        squares = squared_norms(residual)
        squares[self.eim.points] = 0
        return np.sqrt(squares)

    def corrected_rows(self, rows: Indices, rank: int | None) -> Array:
        if rank is None:
            return self._fitted_rows(rows)
        old, vectors = self.eim.matrix[rows], self.factor.forward(self.coefficients).T
        change = _truncated(old @ (self.coefficients @ vectors) - self.sampled.times(vectors, rows), rank)
        return old - self.factor.backward(change.T).T

    def _fitted_rows(self, rows: Indices) -> Array:
        """``B[S] - R*[S] C*^+``, which is ``(D*[S] C*^T + B[S] damping) (L L^T)^-1``."""
        sampled, matrix, dimension = self.sampled, self.eim.matrix, len(self.eim.points)
        entrywise_cost = sampled.model.local.width**2 * (len(sampled.values) + 2 * len(sampled.basis)) + 2 * dimension
        if entrywise_cost < sampled.columns:
            new = np.empty((len(rows), dimension))

            def fill(block: slice) -> None:
                products = sampled.at(rows[block]).products(self.at_points).T
                products += matrix[rows[block]] * self.factor.damping
                self.factor.divide_into(products, new[block])

            each_block(fill, len(rows), max(_FEWEST_ROWS, _BLOCK_ENTRIES // dimension))
            return new
        new = sampled.times(self.factor.divide(self.coefficients.T), rows)
        if (thin := self.factor.damped_directions(_UNDETERMINED)) is not None:
            new += tall_product(tall_product(matrix[rows], thin[0]), thin[1])
        return new

    def fitted_products(self, rows: Indices, columns: Array) -> Array:
        """``corrected_rows(rows, None) @ columns``, without forming the rows."""
        solved = self.factor.solve(columns)
        kept = self.eim.matrix[rows] @ (self.factor.damping[:, None] * solved)
        return self.sampled.times(self.coefficients.T @ solved, rows) + kept


@dataclass(frozen=True)
class Correction:
    """The best change of the sample `rows` of B for the sample parameters; of full rank, or of `rank`."""

    residual: SampledResidual
    rows: Indices
    rank: int | None = None

    @cached_property
    def new_rows(self) -> Array:
        """``B[S]`` after the change (Proposition 1)."""
        return self.residual.corrected_rows(self.rows, self.rank)

    def _fall_by_row(self, places: Indices, at_points: Array, at_rows: Array) -> Array:
        """The fall of the squared residual in rows ``S[places]``, for some columns of D."""
        rows = self.rows[places]
        if isinstance(self.residual, SketchedResidual) and self.rank is None and len(at_points) > 3 * _DELTA_SKETCH:
            new = self.residual.fitted_products(rows, at_points)  # a wide B[S] is formed only if it is accepted
        else:
            new = self.new_rows[places] @ at_points
        return squared_norms(self.residual.eim.matrix[rows] @ at_points - at_rows) - squared_norms(new - at_rows)

    def delta(self, everyone: Jacobian) -> float:
        """How far the squared residual of `everyone` falls (Proposition 2)."""
        total, points, places = 0.0, self.residual.eim.points, np.arange(len(self.rows))
        for block in blocks(len(everyone.values), _EXACT_TOGETHER):
            some = everyone.of(np.arange(block.start, block.stop))
            total += self._fall_by_row(places, some.at(points).transposed().T, some.at(self.rows).transposed().T).sum()
        return float(total)

    def sketched_delta(self, everyone: Jacobian, row_norms: Array, generator: np.random.Generator) -> float:
        """An unbiased estimate of `delta`, from random columns and rows."""
        points, places, chances = self.residual.eim.points, np.arange(len(self.rows)), np.ones(len(self.rows))
        if len(places) > _DELTA_ROWS:  # favour rows with a large residual, but leave all a chance
            squares = row_norms[self.rows] ** 2
            chances = np.minimum(1, _DELTA_ROWS / 2 * (squares / squares.sum() + 1 / len(squares)))
            places = np.flatnonzero(generator.random(len(places)) < chances)
        count = len(everyone.values)
        signs = np.sign(generator.random((_DELTA_SKETCH, count + 2 * len(everyone.basis))) - 0.5)
        sketch = everyone.at(np.concatenate([points, self.rows[places]])).sketch(signs[:, :count], signs[:, count:]).T
        falls = self._fall_by_row(places, sketch[: len(points)], sketch[len(points) :])
        return float(falls @ (1 / chances[places])) / _DELTA_SKETCH
