"""The exact flow ``exp(-i K t)`` of a quadratic part that is complex-linear and free of parameters."""

from functools import lru_cache, partial

import numpy as np
import scipy.fft
from scipy import sparse

from sprom_cli.arrays import Array
from sprom_cli.kernels.threads import each_block
from sprom_cli.models.base import Model
from sprom_cli.randomness import Stream

_DIAGONAL = 1e-10
"""Two trials of a transform agree this well, of the largest eigenvalue, if it diagonalises K."""
_SERIES_REACH, _SERIES_TERMS = 3, 28
"""A Taylor series covers this much of ``|K| t`` at a time; 3^28 / 28! is below round-off."""
_BLOCK_ENTRIES = 40_000


class LinearFlow:
    """By FFT or sine transform where one of them diagonalises K; by a Taylor series otherwise."""

    def __init__(self, model: Model):
        assert model.quadratic.acts_on_basis
        self.shape = model.shape
        real = sum(model.quadratic.matrices, sparse.csr_array((2 * model.size, 2 * model.size)))
        self.matrix = sparse.csr_array(real[::2, ::2] + 1j * real[1::2, ::2])
        self.frequencies: Array | None = None
        self._phases = lru_cache(maxsize=4)(lambda time: np.exp(-1j * time * self.frequencies))
        axes = tuple(range(1, len(self.shape) + 1))
        fourier = partial(scipy.fft.fftn, axes=axes), partial(scipy.fft.ifftn, axes=axes), slice(None)
        sine = partial(scipy.fft.dstn, type=1, axes=axes), partial(scipy.fft.idstn, type=1, axes=axes), slice(1, None)
        for self._forward, self._backward, inside in (fourier, sine):
            self._inside = (slice(None), *[inside] * len(axes))
            if min(self.shape) > 1 and (frequencies := self._eigenvalues()) is not None:
                self.frequencies = frequencies
                break

    def _eigenvalues(self) -> Array | None:
        """Those of K, if the current transform diagonalises it: tried on two vectors with flat spectra."""
        vectors = np.zeros((2, *self.shape), dtype=complex)
        spectra = np.exp(2j * np.pi * Stream.DIAGONAL_TEST.generator().random(vectors[self._inside].shape))
        vectors[self._inside] = self._backward(spectra)
        images = (self.matrix @ vectors.reshape(2, -1).T).T.reshape(vectors.shape)
        first, second = self._forward(images[self._inside]) / spectra
        images[self._inside] = 0
        walls = np.ones(vectors.shape, dtype=bool)
        walls[self._inside] = False
        agrees = np.abs(first - second).max() <= _DIAGONAL * np.abs(first).max() and not images.any()
        return first.real if agrees and not self.matrix.diagonal()[walls[0].ravel()].any() else None

    def apply(self, rows: Array, time: float) -> None:
        """Overwrite each of the contiguous `rows` ``(r, N)`` with its image after `time`."""
        if self.frequencies is None:
            self._by_series(rows, time)
            return
        fields = rows.reshape(len(rows), *self.shape)[self._inside]
        spectra = self._forward(fields, overwrite_x=True)
        spectra *= self._phases(time)
        result = self._backward(spectra, overwrite_x=True)
        if not np.may_share_memory(result, fields):
            fields[...] = result

    def _by_series(self, rows: Array, time: float) -> None:
        # SciPy's expm_multiply estimates norms at random, so a resumed run could differ in its last bits.
        parts = int(np.ceil(abs(time) * abs(self.matrix).sum(axis=1).max() / _SERIES_REACH))
        total = np.ascontiguousarray(rows.T)
        for _ in range(parts):
            term = total
            for order in range(1, _SERIES_TERMS):
                term = (-1j * time / parts / order) * (self.matrix @ term)
                total = total + term
        rows[:] = total.T

    def apply_threaded(self, rows: Array, time: float) -> None:
        each_block(lambda block: self.apply(rows[block], time), len(rows), max(1, _BLOCK_ENTRIES // rows.shape[1]))
