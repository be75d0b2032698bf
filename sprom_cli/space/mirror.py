"""The points at which functions of the state are evaluated, before an operator acts on them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from sprom_cli.arrays import Array, Indices
from sprom_cli.space.grid import DIRICHLET, Grid, Sites
from sprom_cli.space.multipliers import Differences, Factors, GridOperator, is_multiplier, series_shape


@dataclass(frozen=True)
class Points:
    """The grid's own points. Values on them are flat rows."""

    grid: Grid

    @cached_property
    def count(self) -> int:
        return self.grid.size

    @cached_property
    def sites(self) -> Sites:
        """Where coefficients must be known."""
        return self.grid.sites()

    def of_sites(self, values: Array) -> Array:
        """A coefficient at each point, from `values` whose last axes are those of the `sites`."""
        shape = tuple(map(len, self.sites))
        whole = np.broadcast_to(values, np.broadcast_shapes(values.shape, shape))
        return whole.reshape(*whole.shape[: -len(shape)], math.prod(shape))

    def grid_for(self, factors: Factors) -> Grid:
        """The grid on which the operator of these `factors` is made."""
        return self.grid

    def apply(self, operator: GridOperator, rows: Array) -> Array:
        """The `rows` are those of one field, or of a function at all the points."""
        return operator(rows.reshape(-1, *self.grid.shape)).reshape(-1, self.count)


class MirroredPoints(Points):
    """The grid's points, and after them those of its mirror images in the walls.

    A function such as ``T(x)*q_x`` need not have the symmetry of a field about a wall, nor vanish on one. So its
    derivative needs its values beyond the wall, where coefficients are even; and its integral needs those on the wall.
    """

    @cached_property
    def count(self) -> int:
        return math.prod(series_shape(self.grid))

    @cached_property
    def sites(self) -> Sites:
        """They include the right Dirichlet wall."""
        return self.grid.sites([(0,) * len(self.grid.shape)])

    @cached_property
    def _trapezoid(self) -> Array:
        return self.grid.weights((0,) * len(self.grid.shape), self.sites)

    @cached_property
    def _indices(self) -> Indices:
        """``(axes, count)``: where each point lies in the domain with its images."""
        indices = np.indices(series_shape(self.grid)).reshape(len(self.grid.shape), -1)
        is_image = (indices >= np.array(self.grid.shape)[:, None]).any(axis=0)
        return indices[:, np.argsort(is_image, kind="stable")]

    @cached_property
    def _originals(self) -> Indices:
        """The number of the site that each point is an image of."""
        last = 2 * np.array(self.grid.shape)[:, None] - (self.grid.boundary != DIRICHLET)
        originals = np.minimum(self._indices, last - self._indices)
        return np.asarray(np.ravel_multi_index(tuple(originals), tuple(map(len, self.sites))))

    @cached_property
    def _reflected(self) -> tuple[Indices, Array]:
        return self.grid.reflected(self._indices)

    def of_sites(self, values: Array) -> Array:
        return super().of_sites(values)[..., self._originals]

    def _shaped(self, rows: Array) -> Array:
        shaped = np.empty((len(rows), *series_shape(self.grid)), rows.dtype)
        shaped[:, *self._indices] = rows
        return shaped

    def grid_for(self, factors: Factors) -> Grid:
        """An integral or a convolution acts on all the sites."""
        grid, shape = self.grid, tuple(map(len, self.sites))
        if all(is_multiplier(factor, grid.setting) for factor in factors):
            return grid
        ends = zip(grid.domain, shape, grid.spacings, strict=True)
        domain = tuple((left, left + points * spacing) for (left, _), points, spacing in ends)
        return replace(grid, shape=shape, domain=domain)

    def apply(self, operator: GridOperator, rows: Array) -> Array:
        grid, factors = self.grid, operator.factors
        are_multipliers = all(is_multiplier(factor, grid.setting) for factor in factors)
        takes_series = are_multipliers and not all(isinstance(factor, Differences) for factor in factors)
        if rows.shape[1] == grid.size or takes_series:
            points, signs = self._reflected
            rows = np.where(signs == 0, 0, rows[:, points]) * signs
        if not factors:
            return rows
        if not are_multipliers:
            at_sites = self._shaped(rows)[:, *map(slice, operator.grid.shape)]
            return self.of_sites(operator(at_sites * self._trapezoid))
        axes = range(-len(grid.shape), 0)
        modes = operator.symbol * scipy.fft.fftn(self._shaped(rows), axes=axes)
        return np.asarray(scipy.fft.ifftn(modes, axes=axes)[:, *self._indices])
