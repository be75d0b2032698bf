"""The update of the EIM pair: the paper's Algorithm 1 and Propositions 1 and 2.

With B the interpolation matrix, the paper's coefficients C are the rows ``D[I]`` and its residual
is ``R = B D[I] - D``. A star, or "sampled", restricts D to the p_U* sample parameters.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpstrf, dtrtri

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.reduction.eim import Eim, interpolate_with
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.linalg import damped_cholesky, solve_lower, svd
from sprom_cli.reduction.pivoting import replace_rows, swap_points
from sprom_cli.reduction.products import grain, tall_product
from sprom_cli.reduction.simd import add_dots
from sprom_cli.threads import blocks, each_block, share

ROW_SKETCH = 4
DELTA_SKETCH = 32
DELTA_ROWS = 192
UNDETERMINED = 1e-4


@dataclass(frozen=True)
class UpdateRule:
    """`rank` is r, None for a full-rank correction. `exact` turns the random sketches off."""

    row_tolerance: float = 1e-4
    rank: int | None = None
    exact: bool = False
    qdeim: bool = False


class Correction:
    """The correction of B that is optimal for one set of sample parameters.

    The Cholesky factor L of ``C C^T`` stands in for the SVD of C: ``V = C^T L^-T`` spans the
    same space as its right singular vectors, and ``C^+ = V L^-1``.
    """

    def __init__(self, eim: Eim, sampled: Jacobian, rule: UpdateRule, generator: np.random.Generator):
        self.eim, self.sampled, self.rule = eim, sampled, rule
        self.at_points = sampled.at(eim.points)
        self.coefficients = self.at_points.transposed().T
        self.factor, self.damping = damped_cholesky(self.coefficients @ self.coefficients.T)
        self.row_norms = self._row_norms(generator)
        self.rows = np.flatnonzero(self.row_norms > rule.row_tolerance)

    def _row_norms(self, generator: np.random.Generator) -> Array:
        """The norms of the rows of ``R* V``, or an estimate from a few random columns."""
        dimension, terms = len(self.eim.points), len(self.eim.matrix)
        exact = self.rule.exact or dimension <= ROW_SKETCH
        probe = np.eye(dimension) if exact else generator.standard_normal((dimension, ROW_SKETCH)) / ROW_SKETCH**0.5
        columns = solve_lower(self.factor, probe, transposed=True).T @ self.coefficients
        interpolated = -columns @ self.coefficients.T

        residual = np.empty((terms, len(columns)))

        def fill(part: slice) -> None:
            self.sampled.write_products(columns, part, residual)
            add_dots(self.eim.matrix[part], interpolated, residual[part])

        share(fill, terms, grain(10 * self.sampled.columns + 10 * dimension))
        squares = squared_norms(residual)
        squares[self.eim.points] = 0
        return np.sqrt(squares)

    def _solve(self, right_side: Array) -> Array:
        return solve_lower(self.factor, solve_lower(self.factor, right_side), transposed=True)

    def _full_rank_rows(self) -> Array:
        """``B[S] - R*[S] C^+``, which is ``(D*[S] C^T + B[S] damping) (L L^T)^-1``."""
        inverse_t = dtrtri(self.factor.T)[0]
        dimension, rows, width = len(inverse_t), self.rows, self.sampled.model.width
        entrywise_cost = width**2 * (len(self.sampled.values) + 2 * len(self.sampled.basis)) + 2 * dimension
        if entrywise_cost < self.sampled.columns:
            new = np.empty((len(rows), dimension))

            def fill(block: slice) -> None:
                products = self.sampled.at(rows[block]).products(self.at_points).T
                products += self.eim.matrix[rows[block]] * self.damping
                np.matmul(products @ inverse_t, inverse_t.T, out=new[block])

            each_block(fill, len(rows), max(96, 20_000 // dimension))
            return new
        # The two triangular factors are applied in turn: their product would lose all accuracy.
        right_vectors = dtrmm(1.0, inverse_t, self.coefficients.T, side=1)
        new = self.sampled.times(dtrmm(1.0, inverse_t, right_vectors, side=1, trans_a=1, overwrite_b=1), rows)
        scale = np.sqrt(self.damping)
        weak = inverse_t * scale[:, None]
        if squared_norms(weak).max() > UNDETERMINED:
            # The damping term keeps B where the samples say nothing about it, which is in few directions.
            packed, order, rank, _ = dpstrf(weak @ weak.T, tol=UNDETERMINED, lower=1)
            directions = np.tril(packed[:, :rank])[np.argsort(order)]
            kept = tall_product(self.eim.matrix[rows], scale[:, None] * directions)
            new += tall_product(kept, directions.T / scale)
        return new

    @cached_property
    def corrected(self) -> Array:
        """The new rows ``B[S]``, by Proposition 1."""
        if self.rule.rank is None:
            return self._full_rank_rows()
        old = self.eim.matrix[self.rows]
        vectors = solve_lower(self.factor, self.coefficients).T
        left, singular, right = svd(old @ (self.coefficients @ vectors) - self.sampled.times(vectors, self.rows))
        kept = slice(self.rule.rank)
        return old - (left[:, kept] * singular[kept]) @ solve_lower(self.factor, right[kept].T, transposed=True).T

    def _gain_by_row(self, places: Indices, at_points: Array, at_rows: Array) -> Array:
        """The fall of the squared residual in rows ``S[places]``, for some columns of D."""
        old = self.eim.matrix[self.rows[places]]
        if self.rule.rank is not None or len(at_points) <= 3 * DELTA_SKETCH:
            new = self.corrected[places] @ at_points
        else:  # a wide B[S] is formed only if the correction is accepted
            solved = self._solve(at_points)
            new = self.sampled.times(self.coefficients.T @ solved, self.rows[places]) + old @ (
                self.damping[:, None] * solved
            )
        return squared_norms(old @ at_points - at_rows) - squared_norms(new - at_rows)

    def gain(self, everyone: Jacobian, generator: np.random.Generator) -> float:
        """delta of Proposition 2: how far the squared residual of `everyone` falls.

        Unless the rule is exact, it is an unbiased estimate from random columns and rows.
        """
        points, places, chances = self.eim.points, np.arange(len(self.rows)), np.ones(len(self.rows))
        if self.rule.exact:
            groups = (everyone.of(np.arange(b.start, b.stop)) for b in blocks(len(everyone.values), 16))
            return sum(
                float(
                    self._gain_by_row(places, some.at(points).transposed().T, some.at(self.rows).transposed().T).sum()
                )
                for some in groups
            )
        if len(places) > DELTA_ROWS:  # favour rows with a large residual, but leave all a chance
            squares = self.row_norms[self.rows] ** 2
            chances = np.minimum(1, DELTA_ROWS / 2 * (squares / squares.sum() + 1 / len(squares)))
            places = np.flatnonzero(generator.random(len(places)) < chances)
        count = len(everyone.values)
        signs = np.sign(generator.random((DELTA_SKETCH, count + 2 * len(everyone.basis))) - 0.5)
        sketch = everyone.at(np.concatenate([points, self.rows[places]])).sketch(signs[:, :count], signs[:, count:]).T
        gains = self._gain_by_row(places, sketch[: len(points)], sketch[len(points) :])
        return float(gains @ (1 / chances[places])) / DELTA_SKETCH

    def apply(self) -> Eim:
        """The updated pair, with new points. Overwrites the old one."""
        eim, row_weights = self.eim, self.sampled.model.weights
        if not len(self.rows):
            return eim
        gaining = replace_rows(eim.matrix, eim.weights, self.rows, self.corrected, row_weights)
        if self.rule.qdeim:
            factor, _ = damped_cholesky(eim.matrix.T @ eim.matrix)
            return interpolate_with(np.ascontiguousarray(solve_lower(factor, eim.matrix.T).T), row_weights)
        swap_points(eim.matrix, eim.weights, eim.points, gaining)
        return eim


def first_that_gains(
    eim: Eim, candidates: Iterable[Jacobian], everyone: Jacobian, rule: UpdateRule, generator: np.random.Generator
) -> Correction:
    """The correction from the first candidate sample with a positive delta, or else from the last."""
    for sampled in candidates:
        correction = Correction(eim, sampled, rule, generator)
        if not len(correction.rows) or correction.gain(everyone, generator) > 0:
            break
    return correction
