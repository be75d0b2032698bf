"""Small grids, with their derivatives as dense matrices that are written out by hand."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

LENGTH = 12.0


@dataclass(frozen=True)
class Space:
    """Each axis runs from ``-LENGTH / 2`` to ``LENGTH / 2``. States are flat along their last axis."""

    points: tuple
    boundary: str
    spectral: bool

    @property
    def names(self):
        return "xy"[: len(self.points)]

    @property
    def cell(self):
        return np.prod(LENGTH / np.array(self.points))

    @cached_property
    def coordinates(self):
        lines = [LENGTH * ((np.arange(n) + 0.5 * (self.boundary == "neumann")) / n - 0.5) for n in self.points]
        return [mesh.ravel() for mesh in np.meshgrid(*lines, indexing="ij")]

    @property
    def x(self):
        return self.coordinates[0]

    @property
    def radius_squared(self):
        return sum(line**2 for line in self.coordinates)

    @property
    def free(self):
        """False on a Dirichlet wall."""
        return np.all([line > -LENGTH / 2 for line in self.coordinates], axis=0) | (self.boundary != "dirichlet")

    def _along(self, axis, matrix):
        return reduce(np.kron, [matrix if own == axis else np.eye(n) for own, n in enumerate(self.points)])

    def _stiffness(self, n):
        """Minus the second derivative, from its modes."""
        j, h = np.arange(n), LENGTH / n
        if self.boundary == "periodic":
            k, modes = 2 * np.pi * np.fft.fftfreq(n, h), np.exp(2j * np.pi * np.outer(j, j) / n)
        elif self.boundary == "dirichlet":
            k, modes = np.pi * j[1:] / LENGTH, np.sin(np.pi * np.outer(j, j[1:]) / n)
        else:
            k, modes = np.pi * j / LENGTH, np.cos(np.pi * np.outer(j + 0.5, j) / n)
        modes = modes / np.linalg.norm(modes, axis=0)
        return ((modes * (k if self.spectral else 2 / h * np.sin(k * h / 2)) ** 2) @ modes.conj().T).real

    @cached_property
    def stiffness(self):
        """Minus the Laplacian."""
        return sum(self._along(axis, self._stiffness(n)) for axis, n in enumerate(self.points))

    @cached_property
    def second_along_x(self):
        return -self._along(0, self._stiffness(self.points[0]))

    @cached_property
    def slope(self):
        """``u @ slope`` is ``cx(u)``, on a periodic grid."""
        n = self.points[0]
        k = 2 * np.pi * np.fft.fftfreq(n, LENGTH / n) * (2 * np.arange(n) != n)
        symbol = 1j * (k if self.spectral else np.sin(k * LENGTH / n) * n / LENGTH)
        return self._along(0, np.fft.ifft(symbol * np.fft.fft(np.eye(n))).real)

    @cached_property
    def _wave_numbers(self):
        """kx for each mode of a periodic grid, in the order of `_modes`."""
        lines = [2 * np.pi * np.fft.fftfreq(n, LENGTH / n) for n in self.points]
        return np.meshgrid(*lines, indexing="ij")[0].ravel()

    @cached_property
    def _modes(self):
        return reduce(np.kron, [np.fft.fft(np.eye(n)) / np.sqrt(n) for n in self.points])

    def filter(self, symbol):
        """``u @ filter(symbol)`` is ``fourier(symbol(kx), u)``, on a periodic grid."""
        k = self._wave_numbers
        is_highest = np.isclose(np.abs(k), np.pi * self.points[0] / LENGTH)
        return self._modes * np.where(is_highest, (symbol(k) + symbol(-k)) / 2, symbol(k)) @ self._modes.conj()

    def _series_through_one_point(self, n):
        """Gauss's nodes over the offsets, and their weights times the series that is one at each offset in turn."""
        cells = n if self.boundary == "periodic" else 2 * n
        nodes, weights = (LENGTH * cells / n / 2 * own for own in np.polynomial.legendre.leggauss(4 * cells + 200))
        k = 2 * np.pi * np.fft.fftfreq(cells, LENGTH / n)
        return nodes, weights * (np.cos(np.outer(np.arange(n) * LENGTH / n, k)) @ np.cos(np.outer(k, nodes))) / cells

    def convolution(self, kernel):
        """``u @ convolution(kernel)`` is ``convolve(kernel(r^2), u)``: its integral against the series through u."""
        nodes, rules = zip(*map(self._series_through_one_point, self.points), strict=True)
        by_offset = kernel(sum(mesh**2 for mesh in np.meshgrid(*nodes, indexing="ij", sparse=True)))
        for rule in rules:
            by_offset = np.tensordot(by_offset, rule, (0, 1))
        indices = np.indices(self.points).reshape(len(self.points), -1)
        integrated = by_offset[*np.abs(indices[:, :, None] - indices[:, None])]
        # Where the grid resolves the kernel, the plain sum is right, and it does not ring at the furthest offset.
        offsets = [np.abs(line[:, None] - line) for line in self.coordinates]
        nearest = [np.minimum(own, LENGTH - own) if self.boundary == "periodic" else own for own in offsets]
        summed = self.cell * kernel(sum(own**2 for own in nearest))
        return summed if abs(summed[0, 0] - integrated[0, 0]) < 1e-8 * summed[0, 0] else integrated
