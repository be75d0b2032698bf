"""Finds out by trial whether a transform diagonalises a sparse matrix, whole or axis by axis."""

import math

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array
from sprom_cli.randomness import Stream
from sprom_cli.space.transforms import Axes, Diagonal, Transform

_AGREES = 1e-12
"""A transform diagonalises the matrix if two trials agree within this share of the largest eigenvalue."""
_CONSTANT = 2e-14
"""A diagonal that varies by less than this share of the largest entry is constant but for round-off."""
_BLOCKS = ((0, 0), (0, 1), (1, 1))


def _constant_axes_dropped(symbol: Array, axes: Axes, noise: float) -> Array:
    for axis in set(range(symbol.ndim)) - set(axes):
        mean = symbol.mean(axis=axis, keepdims=True)
        symbol = mean if np.abs(symbol - mean).max() <= noise else symbol
    return symbol


def _symbol(matrix: sparse.csr_array, shape: tuple[int, ...], transform: Transform, axes: Axes) -> Array | None:
    """The matrix's eigenvalues under the transform, if two trial vectors with flat spectra agree on them; else None."""
    spectra = np.exp(2j * np.pi * Stream.DIAGONAL_TEST.generator().random((2, *shape)))
    vectors = transform.backward(spectra.copy(), axes, spectra).reshape(2, -1)
    first, second = transform.forward((matrix @ vectors.T).T.reshape(spectra.shape), axes) / spectra
    noise = _AGREES * np.abs(first).max()
    return _constant_axes_dropped(first, axes, noise) if np.abs(first - second).max() <= noise else None


def _block_symbols(
    block: sparse.coo_array, shape: tuple[int, ...], transform: Transform, by_axis: bool
) -> dict[Axes, Array] | None:
    """The symbols of the off-diagonal entries, by the axes along which they reach. The rest of the diagonal is under
    ()."""
    places = np.indices(shape, dtype=np.int32).reshape(len(shape), -1)
    reaches = np.take(places, block.row, axis=1) != np.take(places, block.col, axis=1)
    off_diagonal, single = reaches.any(axis=0), (reaches.sum(axis=0) == 1) & by_axis
    groups: dict[Axes, Array] = {(axis,): single & along for axis, along in enumerate(reaches)}
    everywhere = tuple(range(len(shape)))
    groups[everywhere] = groups.get(everywhere, False) | (off_diagonal & ~single)
    symbols, remainder = {}, block.diagonal()
    for axes, chosen in groups.items():
        if not chosen.any():
            continue
        couplings = sparse.csr_array((block.data[chosen], (block.row[chosen], block.col[chosen])), block.shape)
        lines = (transform.lowest_mode(n) if axis in axes else np.ones(n) for axis, n in enumerate(shape))
        mode = np.ravel(math.prod(np.meshgrid(*lines, indexing="ij", sparse=True)))
        # Up to a constant, this is the one diagonal with which the lowest mode is an eigenvector.
        diagonal = -(couplings @ mode) / mode
        if (symbol := _symbol(couplings + sparse.diags_array(diagonal), shape, transform, axes)) is None:
            return None
        symbols[axes], remainder = symbol, remainder - diagonal
    noise = _CONSTANT * np.abs(block.data).max(initial=0)
    return symbols | {(): _constant_axes_dropped(remainder.reshape(shape), (), noise)}


def diagonal_pieces(matrix: sparse.csr_array, shape: tuple[int, ...], transform: Transform) -> list[Diagonal] | None:
    inside = np.arange(math.prod(shape)).reshape(shape)[transform.inside(len(shape))]
    blocks = [matrix[row::2, column::2] for row, column in _BLOCKS]
    kept = blocks if inside.shape == shape else [block[inside.ravel()][:, inside.ravel()] for block in blocks]
    if not inside.size or any(
        part.count_nonzero() < block.count_nonzero() for part, block in zip(kept, blocks, strict=True)
    ):
        return None
    alike = not (kept[0] != kept[2]).nnz  # as q and p are in a Schroedinger equation
    for by_axis in (True, False)[: len(shape)]:
        found = [_block_symbols(block.tocoo(), inside.shape, transform, by_axis) for block in kept[: 3 - alike]]
        found += found[:alike]
        if len(symbols := [symbol for symbol in found if symbol is not None]) < len(found):
            continue
        zero = np.zeros((1,) * len(shape), dtype=complex)
        pieces = [
            Diagonal(transform, axes, np.array(np.broadcast_arrays(*(block.get(axes, 0) + zero for block in symbols))))
            for axes in sorted({axes for block in symbols for axes in block})
        ]
        return [piece for piece in pieces if piece.symbol.any()]
    return None
