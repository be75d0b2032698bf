"""Rows of the reduced Jacobian D of the local terms, for some of the parameters."""

from dataclasses import dataclass, replace

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real
from sprom_cli.jit import call_at, kernel
from sprom_cli.models.base import Model
from sprom_cli.reduction.linalg import seeded
from sprom_cli.reduction.local_terms import point_features
from sprom_cli.reduction.products import TILE, mix, scratch
from sprom_cli.reduction.simd import multiply
from sprom_cli.threads import blocks, each_block


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1])")
def _all_pairs(slopes: Array, features: Array, out: Array) -> None:
    for j in range(len(slopes)):
        for mode in range(len(features)):
            for i in range(out.shape[2]):
                out[j, mode, i] = slopes[j, 0, i] * features[mode, 0, i]
            for a in range(1, slopes.shape[1]):
                for i in range(out.shape[2]):
                    out[j, mode, i] += slopes[j, a, i] * features[mode, a, i]


@kernel("void(f8[:, :, ::1], f8[:, :, :, ::1], f8[:, ::1])")
def _matched_sums(slopes: Array, features: Array, out: Array) -> None:
    for column in range(len(out)):
        out[column] = 0.0
        for j in range(len(slopes)):
            for a in range(slopes.shape[1]):
                for i in range(out.shape[1]):
                    out[column, i] += slopes[j, a, i] * features[column, j, a, i]


@kernel("void(f8[:, :, :, ::1], f8[:, :, :, ::1], f8[:, ::1])")
def _summed_products(first: Array, second: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = 0.0
        for b in range(len(first)):
            for a in range(first.shape[2]):
                for i in range(out.shape[1]):
                    out[j, i] += first[b, j, a, i] * second[b, j, a, i]


@kernel("void(intp, f8[:, ::1], intp[::1], c16[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], intp, intp)")
def _fused_times(
    slopes: int,
    fields: Array,
    used: Array,
    basis: Array,
    coefficients: Array,
    values: Array,
    weights: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    """`JacobianRows.times` on a range of rows of a pointwise model, with `weights` as there."""
    count, modes = coefficients.shape
    columns, summed, contracted = weights.shape
    memory = np.empty((3, max(count, modes, columns * summed) * TILE))
    for start in range(first, last, TILE // 2):
        points = min(TILE // 2, last - start)
        features, tile = scratch(memory[0], modes, 2 * points), scratch(memory[1], count, 2 * points)
        point_features(basis, start, features.reshape(modes, 2, points))
        multiply(coefficients, features, tile)
        call_at(slopes, (tile.reshape(count, 2, points), fields[:, start : start + points].copy(), values, used))
        longer, shorter = (tile, features) if count > modes else (features, tile)
        mixed, sums = scratch(memory[2], columns * summed, 2 * points), np.empty((columns, points))
        multiply(weights.reshape(-1, contracted), longer, mixed)
        _matched_sums(shorter.reshape(summed, 2, points), mixed.reshape(columns, summed, 2, points), sums)
        for i in range(points):
            for column in range(columns):
                out[start + i, column] = sums[column, i]


def _longer_index_last(columns: Array, samples: int, modes: int) -> Array:
    """Contracting the longer of D's two column indices first leaves the least to sum."""
    weights = columns.reshape(len(columns), samples, modes)
    return np.ascontiguousarray(weights.transpose(0, 2, 1) if samples > modes else weights)


@dataclass(frozen=True)
class JacobianRows:
    """``D[i, (j, l)] = sum_a slopes[j, a, i] features[l, a, i]``, for parameter j and mode l."""

    slopes: Array
    features: Array

    def part(self, rows: slice) -> "JacobianRows":
        return JacobianRows(self.slopes[:, :, rows].copy(), self.features[:, :, rows].copy())

    def transposed(self) -> Array:
        """``D^T``, ``(2n p, r)``."""
        out = np.empty((len(self.slopes), len(self.features), self.slopes.shape[2]))
        _all_pairs(self.slopes, self.features, out)
        return out.reshape(-1, out.shape[2])

    def times(self, columns: Array) -> Array:
        """``columns @ D^T`` for a few `columns` ``(c, 2n p)``, without forming D."""
        weights = _longer_index_last(columns, len(self.slopes), len(self.features))
        first, second = (
            (self.slopes, self.features) if len(self.slopes) > len(self.features) else (self.features, self.slopes)
        )
        mixed = mix(weights.reshape(-1, len(first)), first)
        out = np.empty((len(columns), second.shape[2]))
        _matched_sums(second, mixed.reshape(len(columns), *second.shape), out)
        return out

    def sketch(self, of_samples: Array, of_modes: Array) -> Array:
        """Like `times`, for columns that are Kronecker products of rows of the two arguments."""
        return np.einsum("cai,cai->ci", mix(of_samples, self.slopes), mix(of_modes, self.features))

    def products(self, other: "JacobianRows") -> Array:
        """``D_other D^T``, from entrywise products of far smaller factors."""
        # Entry (i, a), (j, b) of either product, summed over a and b, is entry (i, j).
        of_slopes, of_features = (
            mix(np.ascontiguousarray(theirs.reshape(len(theirs), -1).T), ours)
            for ours, theirs in ((self.slopes, other.slopes), (self.features, other.features))
        )
        out = np.empty((other.slopes.shape[2], self.slopes.shape[2]))
        shape = (self.slopes.shape[1], len(out), *self.slopes.shape[1:])
        _summed_products(of_slopes.reshape(shape), of_features.reshape(shape), out)
        return out


@dataclass(frozen=True)
class Jacobian:
    """D at the states ``coefficients @ basis``, evaluated on demand."""

    model: Model
    basis: Array
    coefficients: Array
    values: Array

    @property
    def columns(self) -> int:
        return 2 * self.coefficients.size

    def of(self, samples: Indices) -> "Jacobian":
        return Jacobian(self.model, self.basis, self.coefficients[samples], self.values[samples])

    def at(self, rows: Indices) -> JacobianRows:
        features = self.model.basis_features(self.basis, rows)
        return JacobianRows(self.model.slopes(mix(as_real(self.coefficients), features), rows, self.values), features)

    def block_size(self, entries_a_row: int) -> int:
        """How many rows keep that many entries each in cache."""
        return int(np.clip(200_000 // entries_a_row, 128, 2560))

    def write_products(self, columns: Array, rows: slice, out: Array) -> None:
        """Set ``out[rows] = D[rows] @ columns.T``, for a few `columns`."""
        samples, modes = len(self.values), 2 * len(self.basis)
        if self.model.compiled is not None and self.model.pointwise:
            weights = _longer_index_last(columns, samples, modes)
            arguments = (self.basis, as_real(self.coefficients), self.values, weights, out, rows.start, rows.stop)
            _fused_times(*self.model.compiled[:3], *arguments)
            return
        for block in blocks(
            rows, self.block_size(self.model.width * (min(samples, modes) * len(columns) + samples + modes))
        ):
            out[block] = self.at(np.arange(block.start, block.stop)).times(columns).T

    def vanishes(self) -> bool:
        """Whether D is round-off beside D at states of the same size, with q and p mixed."""
        column, sizes = seeded(19).standard_normal((1, self.columns)), []
        for phase in (1, np.exp(1j)):
            product = np.empty((self.model.terms, 1))
            replace(self, coefficients=phase * self.coefficients).write_products(
                column, slice(0, len(product)), product
            )
            sizes.append(np.linalg.norm(product))
        return bool(sizes[0] <= 1e-12 * np.nan_to_num(sizes[1], posinf=0))

    def times(self, matrix: Array, rows: Indices) -> Array:
        """``D[rows] @ matrix``."""
        out = np.empty((len(rows), matrix.shape[1]))

        def fill(block: slice) -> None:
            np.matmul(self.at(rows[block]).transposed().T, matrix, out=out[block])

        each_block(fill, len(rows), max(self.block_size(self.columns), min(matrix.shape[1], 512)))
        return out
