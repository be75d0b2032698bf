"""An energy formula on a grid, and its local term."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.codegen.generated import EnergySplit, Generated, Parts, generate, stacked, tabulated
from sprom_cli.formulas.energy import SAMPLE, TIME
from sprom_cli.formulas.formula import Formula
from sprom_cli.kernels.fused import Compiled
from sprom_cli.models.assembling import feature_matrix
from sprom_cli.models.local import LocalTerm, Rows
from sprom_cli.runtime import work
from sprom_cli.runtime.compiler import Kernel
from sprom_cli.space.grid import Grid, Sites
from sprom_cli.space.spectral import SpectralStencil
from sprom_cli.space.stencil import SparseStencil, Stencil


@dataclass(frozen=True)
class Density:
    """An `energy`, and what its names stand for: the table's columns, `fields`, `data`, and if `timed` the time."""

    energy: Formula
    names: Sequence[str]
    fields: tuple[str, ...] = ()
    data: Mapping[str, Array] = field(default_factory=dict)
    timed: bool = False


class NamesOnGrid:
    """The arrays that generated code takes, for formulas that `read` some of the names of a `density`."""

    def __init__(self, grid: Grid, density: Density, read: Set[str]):
        self.grid, self.density, self.fields = grid, density, len(density.fields) or 1
        self.used_names = sorted(read & set(density.names))
        self.used = np.array([density.names.index(name) for name in self.used_names], dtype=np.intp)
        """The columns of the table that the formulas read."""
        shared, own = (
            tuple(
                sorted(name for name in read & set(density.data) if density.data[name].ndim == len(grid.shape) + more)
            )
            for more in (0, 1)
        )
        timed = density.timed and TIME in read
        self.setting = grid.setting._replace(fields=density.fields, shared=shared, own=own, timed=timed)

    def shared_arrays(self, sites: Sites) -> list[Array]:
        """The coordinates at `sites`, and the data that all samples share."""
        data = (self.grid.nearest(self.density.data[name], sites) for name in self.setting.shared)
        return [*self.grid.meshes(sites), *data]

    def own_arrays(self, values: Array, places: Indices) -> list[Array]:
        """Each sample's own data, at the points `places`."""
        if not self.setting.own:
            return []
        rows = values[:, self.density.names.index(SAMPLE)].astype(np.intp)
        data = (self.density.data[name] for name in self.setting.own)
        return [array.reshape(len(array), -1)[np.reshape(rows, (-1, *[1] * places.ndim)), places] for array in data]

    def columns_at(self, values: Array, times: Array) -> list[Array]:
        """The parameters that the energy reads, with `times` for the clock. Their last axis is that of the samples."""
        pairs = zip(self.used_names, values.T[self.used], strict=True)
        return [times if name == TIME and self.density.timed else column for name, column in pairs]

    def tile_arguments(self, values: Array, sites: Sites) -> list[Array]:
        """The arguments of a `TileGradient`'s coefficients."""
        columns = values.T[self.used].reshape(len(self.used), len(values), *[1] * len(sites))
        return [*self.shared_arrays(sites), *columns, *self.own_arrays(values, self.grid.places(sites))]


class DensityOnGrid(NamesOnGrid):
    """Generates the code of a `density`."""

    def __init__(self, grid: Grid, density: Density):
        super().__init__(grid, density, density.energy.names)
        self.generated = self.generate(Generated)

    def generate(self, kind: type[Parts]) -> Parts:
        return generate(kind, self.density.energy, self.used_names, self.setting)


class FormulaLocalTerm(LocalTerm):
    def __init__(self, source: DensityOnGrid, split: EnergySplit):
        self._source, self._split, grid = source, split, source.grid
        self._sites = sites = grid.sites(split.placements)
        arguments = [*source.shared_arrays(sites), *(grid.weights(one, sites) for one in split.placements)]
        self.weights = np.ones(math.prod(shape := tuple(map(len, sites))))
        self._tables = tabulated(split.tables, arguments, grid, shape).reshape(-1, self.summands)
        self.pointwise, self.components, self.couples = split.pointwise, split.components, split.couples
        self.on_site = not any(feature.derivatives for feature in split.features) and not split.placements
        self.summand_work = work.FUSED_OPERATION * source.generated.operations / source.fields
        self.rotates_phases, self.has_rider_kernels = split.rotates_phases, not source.setting.own

    @cached_property
    def stencil(self) -> Stencil:  # type: ignore[override]  # a cached property can be set, too
        grid, features = self._source.grid, self._split.features
        if grid.spectral and not self.on_site:
            return SpectralStencil(grid, features, self._sites)
        rows = [feature_matrix(grid, feature, self._sites, self._source.fields) for feature in features]
        return SparseStencil(sparse.vstack(rows, format="csr"), self.weights)

    def _as_kernel(self, function: Kernel[..., None]) -> Compiled | None:
        return None if self._source.setting.own else Compiled(function.address, self._tables, self._source.used)

    @cached_property
    def compiled(self) -> Compiled | None:
        return self._as_kernel(self._split.local_gradients)

    def compiled_for_riders(self, single: bool) -> Compiled | None:
        return self._as_kernel(self._split.rider_gradients[single])

    @property
    def live_features(self) -> list[int]:
        return self._split.live

    @cached_property
    def _places(self) -> Indices:
        return self._source.grid.places(self._sites).ravel()

    @cached_property
    def _is_on_wall(self) -> Array:
        return self._source.grid.is_on_wall(self._sites)

    def _arguments(self, features: Array, rows: Rows, values: Array) -> list[Array]:
        own = self._source.own_arrays(values, self._places[rows])
        return [*features.transpose(1, 0, 2), *self._tables[:, rows], *values.T[self._source.used, :, None], *own]

    def density_at(self, features: Array, rows: Rows, values: Array) -> Array:
        with np.errstate(all="ignore"):
            density = stacked([self._split.density(*self._arguments(features, rows, values))], features[:, 0].shape)[0]
        # On a Dirichlet wall, a summand such as abs(u)^4/x^2 is 0/0. It takes no part in the motion.
        return np.where(self._is_on_wall[rows] & ~np.isfinite(density), 0, density)

    def hessian_at(self, features: Array, rows: Rows, values: Array) -> Array:
        count, width, length = features.shape
        entries = stacked(self._split.local_hessians(*self._arguments(features, rows, values)), (count, length))
        # A power may have no second derivative at zero. Newton's method and the bounds on the step do without it.
        np.nan_to_num(entries, copy=False, posinf=0, neginf=0)
        return entries.transpose(1, 0, 2).reshape(count, width, width, length)

    def gradient_at(self, features: Array, rows: Rows, values: Array) -> Array:
        width, source = features.shape[1], self._source
        if source.setting.own:
            own = np.stack(source.own_arrays(values, self._places[rows]), axis=1)
            features = np.concatenate([features, own], axis=1)
        features = np.ascontiguousarray(features)
        self._split.local_gradients(features, np.ascontiguousarray(self._tables[:, rows]), values, source.used)
        return np.ascontiguousarray(features[:, :width])

    def gradient_in_place(self, states: Array, values: Array) -> Array:
        if not self.pointwise:
            return super().gradient_in_place(states, values)
        self._split.pointwise_gradient(real := as_real(states), self._tables, values, self._source.used)
        return as_complex(real)
