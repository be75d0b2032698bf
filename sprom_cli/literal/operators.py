"""What each operator of an equation does to values on a grid.

Between walls, values live on the domain together with its mirror images, which is periodic. A field is odd about
Dirichlet walls and even about Neumann walls, and a coefficient is even. Every array ends in the grid's axes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import EllipsisType

import numpy as np
import scipy.fft

from sprom_cli.arrays import Array
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import Formula, Node, reads
from sprom_cli.formulas.limits import with_limits
from sprom_cli.formulas.non_local import WAVE_NUMBERS
from sprom_cli.space.grid import DIRICHLET, NEUMANN, Grid
from sprom_cli.space.multipliers import operator_of

Operator = Callable[[Array], Array]
_ROUND_OFF = 1e-13


def _filtered(symbol: Array, axes: tuple[int, ...], values: Array) -> Array:
    """Multiplies each mode by the `symbol`. A real operator keeps real values real."""
    filtered = np.asarray(scipy.fft.ifftn(symbol * scipy.fft.fftn(values, axes=axes), axes=axes))
    if np.iscomplexobj(values):
        return filtered
    opposite = np.roll(np.flip(symbol, axes), 1, axes)
    is_real = np.abs(opposite.conj() - symbol).max() <= _ROUND_OFF * np.abs(symbol).max()
    return filtered.real if is_real else filtered


class Operators:
    def __init__(self, grid: Grid):
        self.grid = grid
        self._axes = tuple(range(-len(grid.shape), 0))
        self.shape = tuple(points if grid.periodic else 2 * points for points in grid.shape)
        self._originals = [self._original_points(points) for points in grid.shape]
        first = 0.5 if grid.boundary == NEUMANN else 0.0
        lines = [
            left + (originals + first) * (right - left) / points
            for originals, points, (left, right) in zip(self._originals, grid.shape, grid.domain, strict=True)
        ]
        self.coordinates = dict(zip(AXES, np.meshgrid(*lines, indexing="ij", sparse=True), strict=False))

    def _original_points(self, points: int) -> Array:
        """Along one axis, the point that each one is an image of. The right Dirichlet wall is the point `points`."""
        if self.grid.periodic:
            return np.arange(points)
        numbers = np.arange(2 * points)
        return np.minimum(numbers, 2 * points - numbers - (self.grid.boundary == NEUMANN))

    def _line(self, values: Array, axis: int) -> Array:
        """The `values` of one axis, shaped to broadcast over the later ones."""
        return values.reshape(-1, *[1] * (-axis - 1))

    def as_coefficient(self, values: Array) -> Array:
        """Adds the even images of values on the grid. A wall that has no value takes that of the nearest point."""
        if self.grid.periodic:
            return values
        for axis, originals in zip(self._axes, self._originals, strict=True):
            values = np.take(values, originals, axis=axis, mode="clip")
        return values

    def as_field(self, values: Array) -> Array:
        """Adds the images that a field has."""
        values = self.as_coefficient(values)
        if self.grid.boundary == DIRICHLET:
            for axis, points in zip(self._axes, self.grid.shape, strict=True):
                numbers = self._line(np.arange(2 * points), axis)
                values = np.where(numbers % points == 0, 0, np.where(numbers > points, -values, values))
        return values

    def _whole(self, values: Array) -> Array:
        """The `values` at every point, though they may be the same along some axes."""
        return np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self.shape))

    def _first(self, values: Array, counts: Sequence[int]) -> Array:
        corner: tuple[slice | EllipsisType, ...] = (..., *map(slice, counts))
        return self._whole(values)[corner]

    def on_grid(self, values: Array) -> Array:
        return self._first(values, self.grid.shape)

    def _wave_numbers(self, axis: int, sign_of_highest: int) -> Array:
        points = self.shape[axis]
        modes = np.fft.fftfreq(points, 1 / points)
        modes[2 * np.abs(modes) == points] = sign_of_highest * points / 2
        return self._line(2 * np.pi * modes / (points * self.grid.spacings[axis]), axis)

    def derivative(self, orders: Sequence[int], values: Array) -> Array:
        """Of the series through the points; or else by second differences, and a central one if the order is odd."""
        values = self._whole(values)
        for axis, order, spacing in zip(self._axes, orders, self.grid.spacings, strict=True):
            if order and self.grid.spectral:
                symbols = [(1j * self._wave_numbers(axis, sign)) ** order for sign in (1, -1)]
                values = _filtered(np.mean(symbols, axis=0), (axis,), values)
                continue
            for _ in range(order // 2):
                values = (np.roll(values, -1, axis) - 2 * values + np.roll(values, 1, axis)) / spacing**2
            if order % 2:
                values = (np.roll(values, -1, axis) - np.roll(values, 1, axis)) / (2 * spacing)
        return values

    def fourier(self, symbol: Formula, known: Mapping[str, Array]) -> Operator:
        """The highest mode takes the mean of its two signs, and a mode whose symbol has no limit becomes zero."""
        names = [f"unread {name}" if name in known else name for name in WAVE_NUMBERS[: len(self._axes)]]
        steps = [2 * np.pi / (points * spacing) for points, spacing in zip(self.shape, self.grid.spacings, strict=True)]
        total: Array = np.zeros(self.shape)
        for sign in (1, -1):
            numbers = [self._wave_numbers(axis, sign) for axis in self._axes]
            factors = with_limits(partial(symbol.of, [*names, *known]), [*numbers, *known.values()], steps)
            total = total + np.where(np.isfinite(factors), factors, 0) / 2
        return lambda values: _filtered(total, self._axes, self.as_field(self.on_grid(values)))

    def _weighted(self, values: Array) -> Array:
        """The `values` from wall to wall, times their weights in the trapezoid rule."""
        if self.grid.boundary != DIRICHLET:
            return self.on_grid(values)
        values = self._first(values, [points + 1 for points in self.grid.shape])
        for axis, points in zip(self._axes, self.grid.shape, strict=True):
            values = values * self._line(np.pad(np.ones(points - 1), 1, constant_values=0.5), axis)
        return values

    def integral(self, values: Array) -> Array:
        return np.asarray(self._weighted(values).sum(axis=self._axes, keepdims=True) * math.prod(self.grid.spacings))

    def convolve(self, call: Node, known: Mapping[str, Array]) -> Operator:
        """The kernel's weights are those of space/multipliers.py, since they are a part of what the grid means."""
        grid = self.grid
        if grid.boundary == DIRICHLET:
            domain = tuple((left, right + step) for (left, right), step in zip(grid.domain, grid.spacings, strict=True))
            grid = replace(grid, shape=tuple(points + 1 for points in grid.shape), domain=domain)
        operator = operator_of(grid, call, {name: known[name] for name in reads(call.arguments[0]) & set(known)})
        return lambda values: self.as_coefficient(operator.keeping_real(self._weighted(values)))
