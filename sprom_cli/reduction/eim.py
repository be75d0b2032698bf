"""The EIM pair: built from a truncated SVD, used as a quadrature rule."""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.kernels.pivoting import replace_rows
from sprom_cli.kernels.products import tall_product
from sprom_cli.randomness import Stream
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.linalg import WORKING_PRECISION, GramFactor, svd
from sprom_cli.reduction.pivoting import SWAP_GAIN, qdeim, swap_points
from sprom_cli.runtime.threads import blocks, share

_FIRST_SKETCH = 128
"""Columns that resolve the usual m of up to about 80 at the first try."""
_OVERSAMPLING = 8
"""The last singular values of a sketch are too small, so this many are not believed."""
_SKETCH_MARGIN = 0.05
"""The sketch must reach singular values this far below the last one kept, for the kept vectors to be accurate."""
_CROWDED = 0.8
"""A sketch of which this share is kept is far too narrow, and doubles; any other grows by half."""
_BLOCK_ROWS = 512


@dataclass
class Eim:
    """Points I, the matrix ``E E[I]^-1`` ``(d, m)``, and the weights ``matrix^T v``.

    This matrix spans what the EIM basis E spans and needs no solve to interpolate with.
    No points means no hyper-reduction.
    """

    points: Indices = field(default_factory=no_indices)
    matrix: Array = field(default_factory=lambda: np.empty((0, 0)))
    weights: Array = field(default_factory=lambda: np.empty(0))


def interpolate_with(basis: Array, row_weights: Array) -> Eim:
    """The EIM pair of an orthonormal basis ``(d, m)``, with QDEIM points."""
    points = qdeim(basis)
    matrix = tall_product(basis, np.linalg.inv(basis[points]))
    matrix[points] = np.eye(len(points))
    return Eim(points, matrix, row_weights @ matrix)


def corrected_by_qdeim(eim: Eim, rows: Indices, new: Array, row_weights: Array) -> Eim:
    """The pair whose basis has the `new` `rows`: orthogonalised, and with QDEIM points. Consumes `eim`."""
    eim.matrix[rows] = new
    orthonormal = GramFactor(eim.matrix.T @ eim.matrix).forward(eim.matrix.T).T
    return interpolate_with(np.ascontiguousarray(orthonormal), row_weights)


def corrected_by_swaps(eim: Eim, rows: Indices, new: Array, row_weights: Array) -> Eim:
    """The same space, but a point moves only where that gains volume, which is far cheaper."""
    gaining = np.empty(len(rows), dtype=bool)
    replace_rows(eim.matrix, eim.weights, rows, new, row_weights, SWAP_GAIN, gaining)
    swap_points(eim.matrix, eim.weights, eim.points, rows[gaining])
    return eim


def _left_product(jacobian: Jacobian, frame: Array) -> Array:
    """``D^T frame``."""

    def partial(part: slice) -> Array:
        total = np.zeros((jacobian.columns, frame.shape[1]))
        for block in blocks(part, _BLOCK_ROWS):
            total += jacobian.at(np.arange(block.start, block.stop)).transposed() @ frame[block]
        return total

    return np.sum(share(partial, len(frame), _BLOCK_ROWS), axis=0)


def build_eim(jacobian: Jacobian, tolerance: float, dimension: int | None = None, expected: int = 0) -> Eim:
    """Keep the left singular vectors of D with ``s_i > tolerance s_1``, or `dimension` of them.

    D is never held. Its range is sketched with ever more random columns until the singular
    values found reach well below the last one kept, which makes the kept ones accurate.
    """
    if jacobian.vanishes():
        return Eim()
    rows = np.arange(jacobian.model.local.summands)
    limit = min(len(rows), jacobian.columns)
    generator = Stream.EIM_BASIS_SKETCH.generator()
    sketch = np.empty((len(rows), 0))
    width = max(_FIRST_SKETCH, 2 * (dimension or expected))
    while True:
        width = min(width, limit)
        more = jacobian.times(generator.standard_normal((jacobian.columns, width - sketch.shape[1])), rows)
        sketch = np.hstack([sketch, more])
        frame = scipy.linalg.qr(sketch, mode="economic", check_finite=False)[0]
        _, singular, rotation = svd(np.asarray(np.linalg.qr(_left_product(jacobian, frame), mode="r")))
        kept = min(dimension or int(np.count_nonzero(singular > tolerance * singular[0])), width)
        resolved = max(_SKETCH_MARGIN * singular[kept - 1], WORKING_PRECISION * singular[0])
        if width == limit or singular[-_OVERSAMPLING] <= resolved:
            return interpolate_with(tall_product(frame, rotation[:kept].T), jacobian.model.local.weights)
        width = 2 * width if kept > _CROWDED * width else 3 * width // 2
