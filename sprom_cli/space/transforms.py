"""The transforms that diagonalise operators with constant coefficients, and operators in that form."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
import scipy.fft

from sprom_cli.arrays import Array
from sprom_cli.space.grid import DIRICHLET, NEUMANN, PERIODIC

Axes = tuple[int, ...]


class Transform(Enum):
    """Its methods take fields ``(rows, *points, ...)``, so that the grid's axis a is the array's a + 1."""

    FOURIER = PERIODIC
    SINE = DIRICHLET
    COSINE = NEUMANN
    INNER_SINE = "walls that are no points of the state"

    def inside(self, dimensions: int) -> tuple[slice, ...]:
        """The points that it acts on."""
        return (slice(int(self is Transform.SINE), None),) * dimensions

    def forward(self, fields: Array, axes: Axes) -> Array:
        """The spectra along `axes`. For real fields, the Fourier transform keeps half of the last axis."""
        along = [axis + 1 for axis in axes]
        if not axes:
            return fields
        if self is Transform.FOURIER:
            return np.asarray((scipy.fft.fftn if np.iscomplexobj(fields) else scipy.fft.rfftn)(fields, axes=along))
        if self is Transform.COSINE:
            return np.asarray(scipy.fft.dctn(fields, axes=along))
        return np.asarray(scipy.fft.dstn(fields, type=1, axes=along))

    def backward(self, spectra: Array, axes: Axes, like: Array) -> Array:
        """May overwrite `spectra`, which are those of fields `like` these."""
        along = [axis + 1 for axis in axes]
        if not axes:
            return spectra
        if self is Transform.FOURIER:
            inverse = scipy.fft.ifftn if np.iscomplexobj(like) else scipy.fft.irfftn
            return np.asarray(inverse(spectra, [like.shape[axis] for axis in along], along, overwrite_x=True))
        if self is Transform.COSINE:
            return np.asarray(scipy.fft.idctn(spectra, axes=along, overwrite_x=True))
        return np.asarray(scipy.fft.idstn(spectra, type=1, axes=along, overwrite_x=True))

    def lowest_mode(self, points: int) -> Array:
        """The values of the lowest mode, on that many interior points."""
        if self in (Transform.FOURIER, Transform.COSINE):
            return np.ones(points)
        return np.sin(np.pi * np.arange(1, points + 1) / (points + 1))


@dataclass(frozen=True)
class Diagonal:
    """An operator that acts on (q, p) as ``[[a, b], [conj b, d]]`` at each mode, after a transform along `axes`.

    `symbol` is ``(3, *modes)`` for a, b and d. Along other axes it varies with the position, or has length one.
    """

    transform: Transform
    axes: Axes
    symbol: Array

    @property
    def uniform(self) -> bool:
        """Whether its coefficients are constant."""
        return all(length == 1 or axis in self.axes for axis, length in enumerate(self.symbol.shape[1:]))

    def _mapped(self, fields: Array, entries: tuple[Array, ...]) -> Array:
        spectra = self.transform.forward(fields, self.axes)
        kept = tuple(map(slice, spectra.shape[1:-1]))
        qq, qp, pq, pp = (entry[kept] if np.iscomplexobj(spectra) else entry[kept].real for entry in entries)
        q, p = spectra[..., 0], spectra[..., 1]
        return self.transform.backward(np.stack([qq * q + qp * p, pq * q + pp * p], axis=-1), self.axes, fields)

    def add_product(self, fields: Array, out: Array) -> None:
        """Adds the operator's product with `fields` to `out`. Both are real, ``(rows, *points, 2)``."""
        inside, (a, b, d) = (slice(None), *self.transform.inside(fields.ndim - 2)), self.symbol
        out[inside] += self._mapped(fields[inside], (a, b, b.conj(), d))

    def solve_backward_step(self, fields: Array, time: float) -> None:
        """Overwrite `fields` with the w for which ``w - time J K w`` is what they were."""
        inside, (a, b, d) = (slice(None), *self.transform.inside(fields.ndim - 2)), time * self.symbol
        adjugate, determinant = (1 + b, d, -a, 1 - b.conj()), (1 + b) * (1 - b.conj()) + a * d
        fields[inside] = self._mapped(fields[inside], tuple(entry / determinant for entry in adjugate))
