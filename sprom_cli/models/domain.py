"""Where an observable is summed: the points, their weights, and the state's derivatives there."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices
from sprom_cli.models.base import Model
from sprom_cli.models.grid import AXES, DIRICHLET, Grid, Terms, order_along
from sprom_cli.models.spectral import differentiate

Derivative = tuple[str, ...]
"""The differences taken of a field, as in ``("dx", "cy")``."""


@dataclass(frozen=True)
class Domain:
    """All arrays have one entry a point. `places` are the nearest points of the state."""

    coordinates: dict[str, Array]
    weights: Array
    places: Indices
    spacings: tuple[float, ...] = ()
    grid: Grid | None = None
    terms: Terms = ()
    _matrices: dict[Derivative, sparse.csr_array] = field(default_factory=dict)

    @classmethod
    def of_mesh(cls, model: Model) -> Self:
        meshes = np.meshgrid(*model.axes.values(), indexing="ij")
        coordinates = {name: mesh.ravel() for name, mesh in zip(model.axes, meshes, strict=True)}
        return cls(coordinates, model.cell_sizes, np.arange(model.size))

    @classmethod
    def of_grid(cls, grid: Grid, derivatives: Collection[Derivative]) -> Self:
        """By the trapezoid rule; or by the midpoint rule, along an axis where a difference sits inside the cells."""

        def on_walls(axis: int) -> bool:
            in_cells = not grid.spectral and any(order_along(("q", *one), axis, "d") % 2 for one in derivatives)
            return grid.boundary == DIRICHLET and not in_cells

        placement = tuple(0 if on_walls(axis) else None for axis in range(len(grid.shape)))
        terms = grid.terms([placement])
        meshes = (mesh.ravel() for mesh in np.broadcast_arrays(*grid.meshes(terms)))
        weights = math.prod(grid.spacings) * grid.weights(placement, terms).ravel()
        places = grid.places(terms).ravel()
        return cls(dict(zip(AXES, meshes, strict=False)), weights, places, grid.spacings, grid, terms)

    def derived(self, rows: Array, derivative: Derivative) -> Array:
        """Of the complex `rows` of one field."""
        grid, feature = self.grid, ("q", *derivative)
        if grid is None or (not derivative and len(self.weights) == grid.size):
            return rows
        if grid.spectral:
            parts = np.concatenate([rows.real, rows.imag]).reshape(-1, *grid.shape)
            real, imaginary = differentiate(grid, feature, self.terms, parts).reshape(2, len(rows), -1)
            return np.asarray(real + 1j * imaginary)
        if derivative not in self._matrices:
            # Two forward differences sit on the next point, so they are taken from the one before.
            shifts = (order_along(feature, axis, "d") // 2 for axis in range(len(grid.shape)))
            terms = tuple(range(own.start - by, own.stop - by) for own, by in zip(self.terms, shifts, strict=True))
            self._matrices[derivative] = grid.operator(feature, terms)[:, ::2]
        return np.ascontiguousarray((self._matrices[derivative] @ rows.T).T)
