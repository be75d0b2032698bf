"""The model of an energy density on a uniform grid: every built-in equation and ``kind: custom``."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.kernels.fused import Compiled
from sprom_cli.kernels.marching import PaddedGrid
from sprom_cli.models import work
from sprom_cli.models.base import FusedMarch, Model, Rows
from sprom_cli.models.formula import Formula
from sprom_cli.models.generated import Equations, Form, Generated, Marching, TileGradient, generate, stacked, tabulated
from sprom_cli.models.grid import DIRICHLET, Grid, Terms
from sprom_cli.models.limits import with_limits
from sprom_cli.models.operators import Operator, SparseOperator
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.models.spectral import Product, SpectralOperator, SpectralStencil, whole_domain
from sprom_cli.models.stencil import SparseStencil, Stencil
from sprom_cli.models.tiles import TiledSteps
from sprom_cli.models.transforms import Diagonal, Transform


def _difference_operators(grid: Grid, form: Form) -> Sequence[Operator]:
    matrices: dict[int, sparse.csr_array] = {}
    for term, placement, left, right, profile in form.quadratic_entries:
        terms = grid.terms([placement])
        scale = sparse.diags_array(
            np.ravel(grid.weights(placement, terms) * with_limits(profile, grid.meshes(terms), grid.spacings))
        )
        entry = sparse.csr_array(grid.operator(left, terms).T @ scale @ grid.operator(right, terms))
        matrices[term] = matrices[term] + entry if term in matrices else entry
    return [SparseOperator(matrix) for matrix in matrices.values()]


def _spectral_operators(grid: Grid, form: Form) -> Sequence[Operator]:
    products, meshes = defaultdict(list), grid.meshes(whole_domain(grid)[0])
    for term, _, left, right, profile in form.quadratic_entries:
        products[term].append(
            Product(left, right, np.array(with_limits(profile, meshes, grid.spacings), float, ndmin=len(meshes)))
        )
    return [SpectralOperator(grid, group) for group in products.values()]


class DensityModel(Model):
    """H is the sum of `energy` over the grid. `initial` has formulas for u, or for q and p."""

    def __init__(
        self,
        grid: Grid,
        energy: Formula,
        initial: Mapping[str, Formula],
        names: Sequence[str],
        form: Form | None = None,
    ):
        self.grid, self.names, self._energy, self._initial = grid, list(names), energy, initial
        self._used_names = sorted(energy.names & set(names))
        self._used = np.array([self.names.index(name) for name in self._used_names], dtype=np.intp)
        self._generated = generate(Generated, energy, self._used_names, grid.setting)
        self._form = form = form or self._generated.whole
        self._coordinates, self._free = grid.coordinates(), grid.free()
        self._terms: Terms = grid.terms(form.placements)
        arguments = [*grid.meshes(self._terms), *(grid.weights(one, self._terms) for one in form.placements)]
        self.weights = np.ones(math.prod(map(len, self._terms)))
        self._fields = tabulated(form.fields, arguments, grid, tuple(map(len, self._terms))).reshape(-1, self.terms)

        self.axes = grid.axes
        self.cell_sizes = np.full(grid.size, 1 / math.prod(grid.inverse_spacings))
        self.pointwise, self.local_components, self.local_couples = form.pointwise, form.components, form.couples
        self.on_site = all(len(feature) == 1 for feature in form.features) and not form.placements
        self.transforms = (Transform(grid.boundary),)
        self.slope_work = work.FUSED_OPERATION * self._generated.operations

    def equations(self) -> list[str]:
        return generate(Equations, self._energy, self._used_names, self.grid.setting).lines

    @property
    def looks_past_walls(self) -> bool:
        return self._generated.looks_past_walls

    # Assembled on first use, since a scheme may want another form.
    @cached_property
    def stencil(self) -> Stencil:  # type: ignore[override]  # a cached property can be set, too
        if self.grid.spectral and not self.on_site:
            return SpectralStencil(self.grid, self._form.features, self._terms)
        rows = [self.grid.operator(feature, self._terms) for feature in self._form.features]
        return SparseStencil(sparse.vstack(rows, format="csr"), self.weights)

    @cached_property
    def quadratic(self) -> Quadratic:  # type: ignore[override]
        def factors(values: Array) -> Array:
            return stacked(self._form.factors(*values.T[self._used]), (len(values),)).T

        with np.errstate(all="ignore"):
            operators = (_spectral_operators if self.grid.spectral else _difference_operators)(self.grid, self._form)
        return Quadratic(operators, factors if self._form.parametric else None)

    @cached_property
    def compiled(self) -> Compiled:
        return Compiled(self._form.slopes.address, self._fields, self._used)

    @property
    def live_features(self) -> list[int]:
        return self._form.live

    @cached_property
    def compiled_for_riders(self) -> Compiled:
        return Compiled(self._form.rider_slopes.address, self._fields, self._used)

    @cached_property
    def stiff_form(self) -> Model:
        if (form := self._generated.stiff) is self._form:
            return self
        return DensityModel(self.grid, self._energy, self._initial, self.names, form)

    @cached_property
    def fused_steps(self) -> TiledSteps | None:
        if self.grid.spectral:
            return None
        return TiledSteps(
            self.grid,
            lambda: generate(TileGradient, self._energy, self._used_names, self.grid.setting),
            self._used,
            self.slope_work,
        )

    @cached_property
    def fused_march(self) -> FusedMarch | None:
        if self.grid.spectral or self.looks_past_walls:
            return None
        halo, tabulate, fused = generate(Marching, self._energy, self._used_names, self.grid.setting)
        fields = tabulated(tabulate, self._coordinates, self.grid, (self.size,))
        padded = PaddedGrid(self._free.reshape(self.shape), self.grid.periodic, halo, fields)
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
        # On the whole grid, open meshes let each factor of a product be evaluated on one axis only.
        if points is None:
            meshes, shape = list(np.meshgrid(*self.axes.values(), indexing="ij", sparse=True)), self.shape
        else:
            meshes, shape = [coordinate[points] for coordinate in self._coordinates], (len(points),)
        names, columns = [*self.axes, *self.names], [column.reshape(-1, *[1] * len(shape)) for column in values.T]
        states = np.zeros((len(values), *shape), dtype=complex)
        with np.errstate(all="ignore"):
            for component, formula in self._initial.items():
                part = with_limits(partial(formula.of, names), [*meshes, *columns], self.grid.spacings)
                states += 1j * part if component == "p" else part
        states = states.reshape(len(values), -1)
        if self.grid.boundary == DIRICHLET:
            states[:, ~(self._free if points is None else self._free[points])] = 0
        return states

    def _arguments(self, features: Array, rows: Rows, values: Array) -> list[Array]:
        return [*features.transpose(1, 0, 2), *self._fields[:, rows], *values.T[self._used, :, None]]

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
        self._form.slopes(features, np.ascontiguousarray(self._fields[:, rows]), values, self._used)
        return features

    def local_gradient(self, states: Array, values: Array) -> Array:
        if not self.pointwise:
            return super().local_gradient(states, values)
        real = as_real(states)
        self._form.pointwise_gradient(real, self._fields, values, self._used)
        return as_complex(real)
