"""The model of an energy density on a uniform grid: every built-in equation and ``kind: custom``."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.kernels.fused import Compiled
from sprom_cli.kernels.marching import PaddedGrid
from sprom_cli.models import work
from sprom_cli.models.assembling import feature_matrix, quadratic_operators
from sprom_cli.models.base import FusedMarch, Model, Rows
from sprom_cli.models.energy import SAMPLE, TIME
from sprom_cli.models.formula import Formula
from sprom_cli.models.generated import (
    Equations,
    Form,
    Generated,
    Marching,
    Parts,
    TileGradient,
    generate,
    stacked,
    tabulated,
)
from sprom_cli.models.grid import Grid, Terms
from sprom_cli.models.ground_state import GroundStart
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.models.spectral import SpectralOperator, SpectralStencil
from sprom_cli.models.starts import Start
from sprom_cli.models.stencil import SparseStencil, Stencil
from sprom_cli.models.tiles import TiledSteps
from sprom_cli.models.transforms import Diagonal, Transform


@dataclass(frozen=True)
class Density:
    """An `energy`, and what its names stand for: the table's columns, `fields`, `data`, and if `timed` the time."""

    energy: Formula
    names: Sequence[str]
    fields: tuple[str, ...] = ()
    data: Mapping[str, Array] = field(default_factory=dict)
    timed: bool = False


class DensityModel(Model):
    """H is the sum of a density over the grid."""

    def __init__(self, grid: Grid, density: Density, start: Start, form: Form | None = None):
        self.grid, self._density, self.start = grid, density, start
        names, read = list(density.names), density.energy.names
        self._used_names = sorted(read & set(names))
        self._used = np.array([names.index(name) for name in self._used_names], dtype=np.intp)
        shared, own = (
            tuple(
                sorted(name for name in read & set(density.data) if density.data[name].ndim == len(grid.shape) + more)
            )
            for more in (0, 1)
        )
        self._setting = grid.setting._replace(fields=density.fields, shared=shared, own=own, timed=density.timed)
        self._generated = self._generate(Generated)
        self._form = form = form or self._generated.whole
        self._terms: Terms = grid.terms(form.placements)
        arguments = [*self._shared(self._terms), *(grid.weights(one, self._terms) for one in form.placements)]
        self.weights = np.ones(math.prod(map(len, self._terms)))
        self._fields = tabulated(form.fields, arguments, grid, tuple(map(len, self._terms))).reshape(-1, self.terms)

        self.axes, self.fields = grid.axes, len(density.fields) or 1
        self.cell_sizes = np.full(self.size, math.prod(grid.spacings))
        self.pointwise, self.local_components, self.local_couples = form.pointwise, form.components, form.couples
        self.on_site = all(len(feature) == 1 for feature in form.features) and not form.placements
        self.transforms = (Transform(grid.boundary),)
        self.slope_work = work.FUSED_OPERATION * self._generated.operations / self.fields
        self.clock, self.turns = names.index(TIME) if density.timed else None, form.turns

    def _generate(self, kind: type[Parts]) -> Parts:
        return generate(kind, self._density.energy, self._used_names, self._setting)

    def _shared(self, terms: Terms) -> list[Array]:
        """The coordinates and the shared data."""
        data = (self.grid.nearest(self._density.data[name], terms) for name in self._setting.shared)
        return [*self.grid.meshes(terms), *data]

    def _own(self, values: Array, places: Indices) -> list[Array]:
        """Each sample's own data, at the points `places`."""
        if not self._setting.own:
            return []
        rows = values[:, list(self._density.names).index(SAMPLE)].astype(np.intp)
        data = (self._density.data[name] for name in self._setting.own)
        return [array.reshape(len(array), -1)[np.reshape(rows, (-1, *[1] * places.ndim)), places] for array in data]

    @cached_property
    def _term_places(self) -> Indices:
        return self.grid.places(self._terms).ravel()

    def _tile_arguments(self, values: Array, terms: Terms) -> list[Array]:
        """Those of a `TileGradient`'s coefficients."""
        columns = values.T[self._used].reshape(len(self._used), len(values), *[1] * len(terms))
        return [*self._shared(terms), *columns, *self._own(values, self.grid.places(terms))]

    def equations(self) -> list[str]:
        return self._generate(Equations).lines

    @property
    def looks_past_walls(self) -> bool:
        return self._generated.looks_past_walls

    # Assembled on first use, since a scheme may want another form.
    @cached_property
    def stencil(self) -> Stencil:  # type: ignore[override]  # a cached property can be set, too
        if self.grid.spectral and not self.on_site:
            return SpectralStencil(self.grid, self._form.features, self._terms)
        rows = [feature_matrix(self.grid, feature, self._terms, self.fields) for feature in self._form.features]
        return SparseStencil(sparse.vstack(rows, format="csr"), self.weights)

    @cached_property
    def quadratic(self) -> Quadratic:  # type: ignore[override]
        def factors(values: Array) -> Array:
            return stacked(self._form.factors(*values.T[self._used]), (len(values),)).T

        operators = quadratic_operators(self.grid, self._form, self.fields, self._shared)
        return Quadratic(operators, factors if self._form.parametric else None)

    @cached_property
    def compiled(self) -> Compiled | None:
        return None if self._setting.own else Compiled(self._form.slopes.address, self._fields, self._used)

    @property
    def live_features(self) -> list[int]:
        return self._form.live

    @cached_property
    def compiled_for_riders(self) -> Compiled | None:
        return None if self._setting.own else Compiled(self._form.rider_slopes.address, self._fields, self._used)

    @cached_property
    def stiff_form(self) -> Model:
        if (form := self._generated.stiff) is self._form:
            return self
        return DensityModel(self.grid, self._density, self.start, form)

    @cached_property
    def fused_steps(self) -> TiledSteps | None:
        if self.grid.spectral or self.fields > 1:
            return None
        return TiledSteps(
            self.grid, partial(self._generate, TileGradient), self._tile_arguments, self.time_in, self.slope_work
        )

    @cached_property
    def fused_march(self) -> FusedMarch | None:
        if self.grid.spectral or self.looks_past_walls or self.fields > 1 or self._setting.own or self._setting.timed:
            return None
        halo, tabulate, fused = self._generate(Marching)
        fields = tabulated(tabulate, self._shared(self.grid.terms()), self.grid, self.shape)
        padded = PaddedGrid(self.grid.free().reshape(self.shape), self.grid.periodic, halo, fields)
        scales = np.array(self.grid.inverse_spacings)

        def march(state: Array, values: Array, dt: float, steps: int, tolerance: float) -> int:
            planes = np.zeros((3, 2, padded.size))
            return fused(state, planes, padded.layout, padded.fields, values[self._used], scales, dt, steps, tolerance)

        return march

    def constant_part(self, values: Array) -> Diagonal | None:
        pairs = zip(self.quadratic.factors(values[None])[0], self.quadratic.operators, strict=True)
        symbols = [factor * one.uniform_symbol for factor, one in pairs if isinstance(one, SpectralOperator)]
        return (
            Diagonal(self.transforms[0], tuple(range(len(self.shape))), sum(symbols[1:], symbols[0]))
            if symbols
            else None
        )

    def initial(self, values: Array, points: Indices | None = None) -> Array:
        return self.start(values, points)

    @property
    def with_exact_starts(self) -> Model:
        if not isinstance(self.start, GroundStart):
            return self
        exact = copy(self)
        exact.start = self.start.solved
        return exact

    def _arguments(self, features: Array, rows: Rows, values: Array) -> list[Array]:
        return [
            *features.transpose(1, 0, 2),
            *self._fields[:, rows],
            *values.T[self._used, :, None],
            *self._own(values, self._term_places[rows]),
        ]

    def density(self, features: Array, rows: Rows, values: Array) -> Array:
        return stacked([self._form.density(*self._arguments(features, rows, values))], features[:, 0].shape)[0]

    def curvatures(self, features: Array, rows: Rows, values: Array) -> Array:
        count, width, length = features.shape
        entries = stacked(self._form.curvatures(*self._arguments(features, rows, values)), (count, length))
        # Where a power has no second derivative, as at zero, Newton's method and the step's bounds do without.
        return (
            np.nan_to_num(entries, copy=False, posinf=0, neginf=0)
            .transpose(1, 0, 2)
            .reshape(count, width, width, length)
        )

    def slopes(self, features: Array, rows: Rows, values: Array) -> Array:
        width = features.shape[1]
        if self._setting.own:
            features = np.concatenate([features, np.stack(self._own(values, self._term_places[rows]), axis=1)], axis=1)
        features = np.ascontiguousarray(features)
        self._form.slopes(features, np.ascontiguousarray(self._fields[:, rows]), values, self._used)
        return np.ascontiguousarray(features[:, :width])

    def local_gradient(self, states: Array, values: Array) -> Array:
        if not self.pointwise:
            return super().local_gradient(states, values)
        real = as_real(states)
        self._form.pointwise_gradient(real, self._fields, values, self._used)
        return as_complex(real)
