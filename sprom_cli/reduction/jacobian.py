"""Rows of the reduced Jacobian D of the local terms, for some of the samples."""

from dataclasses import dataclass, replace

import numpy as np

from sprom_cli.arrays import ROUND_OFF, Array, Indices, as_real
from sprom_cli.kernels.contractions import all_pairs, matched_sums, summed_products
from sprom_cli.kernels.fused import jacobian_pass
from sprom_cli.kernels.products import mix
from sprom_cli.models.model import Model
from sprom_cli.randomness import Stream
from sprom_cli.runtime.threads import blocks, each_block

_CACHED_ENTRIES = 200_000
_BLOCK_ROWS = (128, 2560)
"""A block has the rows that stay in cache, within limits that keep Python's share small and every thread busy."""
_WIDE_BLOCK_ROWS = 512
"""Rows enough for BLAS to repay packing a wide right factor."""


def _block_size(entries_a_row: int) -> int:
    return int(np.clip(_CACHED_ENTRIES // entries_a_row, *_BLOCK_ROWS))


def _longer_index_last(columns: Array, samples: int, modes: int) -> Array:
    """Contracting the longer of D's two column indices first leaves the least to sum."""
    weights = columns.reshape(len(columns), samples, modes)
    return np.ascontiguousarray(weights.transpose(0, 2, 1) if samples > modes else weights)


@dataclass(frozen=True)
class JacobianRows:
    """``D[i, (j, l)] = sum_a local_gradients[j, a, i] features[l, a, i]``, for sample j and mode l."""

    local_gradients: Array
    features: Array

    def part(self, rows: slice) -> "JacobianRows":
        return JacobianRows(self.local_gradients[:, :, rows].copy(), self.features[:, :, rows].copy())

    def transposed(self) -> Array:
        """``D^T``, ``(2n p, r)``."""
        out = np.empty((len(self.local_gradients), len(self.features), self.local_gradients.shape[2]))
        all_pairs(self.local_gradients, self.features, out)
        return out.reshape(-1, out.shape[2])

    def times(self, columns: Array) -> Array:
        """``columns @ D^T`` for a few `columns` ``(c, 2n p)``, without forming D."""
        weights = _longer_index_last(columns, len(self.local_gradients), len(self.features))
        first, second = (
            (self.local_gradients, self.features)
            if len(self.local_gradients) > len(self.features)
            else (self.features, self.local_gradients)
        )
        mixed = mix(weights.reshape(-1, len(first)), first)
        out = np.empty((len(columns), second.shape[2]))
        matched_sums(second, mixed.reshape(len(columns), *second.shape), out)
        return out

    def sketch(self, of_samples: Array, of_modes: Array) -> Array:
        """Like `times`, for columns that are Kronecker products of rows of the two arguments."""
        return np.einsum("cai,cai->ci", mix(of_samples, self.local_gradients), mix(of_modes, self.features))

    def products(self, other: "JacobianRows") -> Array:
        """``D_other D^T``, from entrywise products of far smaller factors."""
        # Entry (i, a), (j, b) of either product, summed over a and b, is entry (i, j).
        of_gradients, of_features = (
            mix(np.ascontiguousarray(theirs.reshape(len(theirs), -1).T), ours)
            for ours, theirs in ((self.local_gradients, other.local_gradients), (self.features, other.features))
        )
        out = np.empty((other.local_gradients.shape[2], self.local_gradients.shape[2]))
        shape = (self.local_gradients.shape[1], len(out), *self.local_gradients.shape[1:])
        summed_products(of_gradients.reshape(shape), of_features.reshape(shape), out)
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
        features = self.model.local.basis_features(self.basis, rows)
        return JacobianRows(
            self.model.local.gradient_at(mix(as_real(self.coefficients), features), rows, self.values), features
        )

    def write_products(self, columns: Array, rows: slice, out: Array) -> None:
        """Set ``out[rows] = D[rows] @ columns.T``, for a few `columns`."""
        samples, modes = len(self.values), 2 * len(self.basis)
        if self.model.local.pointwise and self.model.local.compiled is not None:
            weights = _longer_index_last(columns, samples, modes)
            arguments = (self.basis, as_real(self.coefficients), self.values, weights, out)
            jacobian_pass(*self.model.local.compiled, *arguments, rows.start, rows.stop)
            return
        for block in blocks(
            rows, _block_size(self.model.local.width * (min(samples, modes) * len(columns) + samples + modes))
        ):
            out[block] = self.at(np.arange(block.start, block.stop)).times(columns).T

    def vanishes(self) -> bool:
        """Whether D is round-off beside D at states of the same size, with q and p mixed."""
        column, sizes = Stream.ZERO_JACOBIAN_TEST.generator().standard_normal((1, self.columns)), []
        for phase in (1, np.exp(1j)):
            product = np.empty((self.model.local.summands, 1))
            replace(self, coefficients=phase * self.coefficients).write_products(
                column, slice(0, len(product)), product
            )
            sizes.append(np.linalg.norm(product))
        return bool(sizes[0] <= ROUND_OFF * np.nan_to_num(sizes[1], posinf=0))

    def times(self, matrix: Array, rows: Indices) -> Array:
        """``D[rows] @ matrix``."""
        out = np.empty((len(rows), matrix.shape[1]))

        def fill(block: slice) -> None:
            np.matmul(self.at(rows[block]).transposed().T, matrix, out=out[block])

        each_block(fill, len(rows), max(_block_size(self.columns), min(matrix.shape[1], _WIDE_BLOCK_ROWS)))
        return out
