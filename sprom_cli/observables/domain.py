"""Where an observable is summed: the points, their weights, and the state's derivatives there."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices
from sprom_cli.formulas.features import AXES, Feature
from sprom_cli.formulas.non_local import WAVE_NUMBERS
from sprom_cli.models.model import Model
from sprom_cli.observables.interpolation import Axis
from sprom_cli.space.grid import DIRICHLET, Grid, Sites
from sprom_cli.space.spectral import differentiate, orthonormal_series, wave_numbers

_TO_WALL = (1.5, -0.6, 0.1)
"""The weights that extrapolate an even function to a wall, from the three nearest points."""


@dataclass(frozen=True)
class Domain:
    """Each array has one entry for each point of the sum. `places` are the nearest points of the state."""

    coordinates: dict[str, Array]
    weights: Array
    places: Indices
    axes: Sequence[Axis]
    spacings: tuple[float, ...] = ()
    grid: Grid | None = None
    sites: Sites = ()
    is_spectrum: bool = False
    stand_ins: Indices | None = None
    """If the walls are left out: for each site, the nearest one inside, whose values it repeats."""
    _matrices: dict[Feature, sparse.csr_array] = field(default_factory=dict)

    @classmethod
    def of_mesh(cls, model: Model) -> Self:
        meshes = np.meshgrid(*model.axes.values(), indexing="ij")
        coordinates = {name: mesh.ravel() for name, mesh in zip(model.axes, meshes, strict=True)}
        return cls(coordinates, model.cell_sizes, np.arange(model.size), list(map(Axis.through, model.axes.values())))

    @classmethod
    def of_grid(cls, grid: Grid, features: Collection[Feature] | None) -> Self:
        """The trapezoid rule; or the midpoint rule, along an axis where a difference sits inside the cells.

        For the `features` None, it is the sum over the grid's own points.
        """

        def on_walls(axis: int) -> bool:
            in_cells = features is None or (
                not grid.spectral and any(one.half_cells_along(axis) % 2 for one in features)
            )
            return grid.boundary == DIRICHLET and not in_cells

        placement = tuple(0 if on_walls(axis) else None for axis in range(len(grid.shape)))
        sites = grid.sites([placement])
        meshes = (mesh.ravel() for mesh in np.broadcast_arrays(*grid.meshes(sites)))
        weights = math.prod(grid.spacings) * grid.weights(placement, sites).ravel()
        places = grid.places(sites).ravel()

        def axis_of(number: int, nodes: Array) -> Axis:
            """Forward differences alone sit half a cell beyond their points."""
            in_cells = bool(features) and all(one.half_cells_along(number) % 2 for one in features or ())
            shift = grid.spacings[number] / 2 * (in_cells and not grid.spectral)
            return Axis(nodes.ravel() + shift, grid.domain[number], grid.periodic)

        axes = [axis_of(*pair) for pair in enumerate(grid.meshes(sites))]
        return cls(dict(zip(AXES, meshes, strict=False)), weights, places, axes, grid.spacings, grid, sites)

    @classmethod
    def of_spectrum(cls, grid: Grid) -> Self:
        """The rising wave numbers, over which a spectrum is integrated."""
        lines = [np.sort(wave_numbers(grid, axis)) for axis in range(len(grid.shape))]
        meshes, steps = np.meshgrid(*lines, indexing="ij"), tuple(line[1] - line[0] for line in lines)
        coordinates = {name: mesh.ravel() for name, mesh in zip(WAVE_NUMBERS, meshes, strict=False)}
        weights, axes = np.full(meshes[0].size, math.prod(steps)), list(map(Axis.through, lines))
        return cls(coordinates, weights, np.arange(len(weights)), axes, steps, grid, is_spectrum=True)

    @property
    def is_on_wall(self) -> Array:
        if self.grid is None or self.is_spectrum:
            return np.zeros(len(self.weights), dtype=bool)
        return self.grid.is_on_wall(self.sites)

    def without_walls(self) -> Self:
        """The same sum, with the values on the Dirichlet walls extrapolated from those inside."""
        assert self.grid is not None
        shape = tuple(map(len, self.sites))
        weights, stand_ins = self.weights.reshape(shape).copy(), np.arange(len(self.weights)).reshape(shape)
        for axis, points in enumerate(self.grid.shape):
            lines, numbers = np.moveaxis(weights, axis, 0), np.moveaxis(stand_ins, axis, 0)
            for wall, inwards in [(0, 1), (points, -1)] if shape[axis] > points else [(0, 1)]:
                for distance, share in enumerate(_TO_WALL, start=1):
                    lines[wall + inwards * distance] += share * lines[wall]
                lines[wall] = 0
                numbers[wall] = numbers[wall + inwards]
        coordinates = {name: line[stand_ins.ravel()] for name, line in self.coordinates.items()}
        return replace(self, coordinates=coordinates, weights=weights.ravel(), stand_ins=stand_ins.ravel())

    def derived(self, rows: Array, feature: Feature) -> Array:
        at_sites = self._derived(rows, feature)
        return at_sites if self.stand_ins is None else at_sites[:, self.stand_ins]

    def _derived(self, rows: Array, feature: Feature) -> Array:
        """The `feature`'s derivatives of the complex `rows` of one field; or for a spectrum, their transform."""
        grid = self.grid
        if grid is not None and self.is_spectrum:
            series = orthonormal_series(grid, rows.reshape(-1, *grid.shape)).reshape(len(rows), -1)
            return np.asarray(series * math.sqrt(math.prod(grid.spacings) / self.weights[0]))
        if grid is None or (not feature.derivatives and len(self.weights) == grid.size):
            return rows
        if grid.spectral:
            parts = np.concatenate([rows.real, rows.imag]).reshape(-1, *grid.shape)
            real, imaginary = differentiate(grid, feature, self.sites, parts).reshape(2, len(rows), -1)
            return np.asarray(real + 1j * imaginary)
        if feature not in self._matrices:
            # Two forward differences sit on the next point, so they are taken from the one before.
            shifts = (feature.half_cells_along(axis) // 2 for axis in range(len(grid.shape)))
            sites = tuple(range(own.start - by, own.stop - by) for own, by in zip(self.sites, shifts, strict=True))
            self._matrices[feature] = grid.operator(feature, sites)[:, ::2]
        return np.ascontiguousarray((self._matrices[feature] @ rows.T).T)
