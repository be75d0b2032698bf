"""The model of an energy density on a uniform grid: every built-in equation and ``kind: custom``."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.kernels.fused import Compiled
from sprom_cli.kernels.marching import PaddedGrid
from sprom_cli.models.base import Model, Rows
from sprom_cli.models.formula import Formula
from sprom_cli.models.generated import Entry, Form, Table, generate
from sprom_cli.models.grid import Grid
from sprom_cli.models.quadratic import Quadratic


def _table(entries: Sequence[Entry], shape: tuple[int, ...]) -> Array:
    """Stack numbers and arrays that broadcast to `shape`."""
    out = np.empty((len(entries), *shape))
    for row, entry in zip(out, entries, strict=True):
        row[...] = entry
    return out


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
        used = sorted(energy.names & set(names))
        self._used = np.array([self.names.index(name) for name in used], dtype=np.intp)
        self._generated = generate(energy, used, grid)
        self._form = form or self._generated.whole
        self._coordinates = grid.coordinates()
        self._free = grid.free()
        self._fields = self._tabulated(self._form.fields)
        self._scales = np.array(grid.inverse_spacings)

        self.axes = grid.axes
        self.cell_sizes = np.full(grid.size, 1 / math.prod(grid.inverse_spacings))
        self.weights = np.ones(grid.size)
        self.pointwise = self._form.pointwise
        self.fused_march = self._march

    @property
    def size(self) -> int:
        return self.grid.size

    # Assembled on first use, since a scheme may want another form.
    @cached_property
    def stencil(self) -> sparse.csr_array:
        return sparse.vstack([self.grid.operator(feature) for feature in self._form.features], format="csr")

    @cached_property
    def compiled(self) -> Compiled:
        return Compiled(self._form.slopes.address, self._fields, self._used)

    @cached_property
    def stiff_form(self) -> Model:
        if (form := self._generated.stiff) is self._form:
            return self
        return DensityModel(self.grid, self._energy, self._initial, self.names, form)

    def _tabulated(self, fields: Table) -> Array:
        with np.errstate(all="ignore"):
            return _table(fields(*self._coordinates), (self.grid.size,))

    @cached_property
    def _padded(self) -> PaddedGrid:
        free, fields = self._free.reshape(self.shape), self._tabulated(self._generated.fields)
        return PaddedGrid(free, self.grid.periodic, self._generated.halo, fields)

    @cached_property
    def quadratic(self) -> Quadratic:  # type: ignore[override]  # a cached property can be set, too
        with np.errstate(all="ignore"):
            return self._assemble_quadratic()

    def _assemble_quadratic(self) -> Quadratic:
        matrices: dict[int, sparse.csr_array] = {}
        for term, left, right, profile in self._form.quadratic_entries(*self._coordinates):
            scale = sparse.diags_array(_table([profile], (self.grid.size,))[0])
            entry = sparse.csr_array(self.grid.operator(left).T @ scale @ self.grid.operator(right))
            matrices[term] = matrices[term] + entry if term in matrices else entry

        def factors(values: Array) -> Array:
            return _table(self._form.factors(*values.T[self._used]), (len(values),)).T

        return Quadratic(list(matrices.values()), factors if self._form.parametric else None)

    def initial(self, values: Array, points: Indices | None = None) -> Array:
        # On the whole grid, open meshes let each factor of a product be evaluated on one axis only.
        if points is None:
            meshes, shape = list(np.meshgrid(*self.axes.values(), indexing="ij", sparse=True)), self.shape
        else:
            meshes, shape = [coordinate[points] for coordinate in self._coordinates], (len(points),)
        variables = dict(zip(self.axes, meshes, strict=True))
        variables |= {
            name: column.reshape(-1, *[1] * len(shape)) for name, column in zip(self.names, values.T, strict=True)
        }
        states = np.zeros((len(values), *shape), dtype=complex)
        with np.errstate(all="ignore"):
            for component, formula in self._initial.items():
                states += 1j * formula(variables) if component == "p" else formula(variables)
        states = states.reshape(len(values), -1)
        if not self.grid.periodic:
            states[:, ~(self._free if points is None else self._free[points])] = 0
        return states

    def _arguments(self, features: Array, rows: Rows, values: Array) -> list[Array]:
        return [*features.transpose(1, 0, 2), *self._fields[:, rows], *values.T[self._used, :, None]]

    def density(self, features: Array, rows: Rows, values: Array) -> Array:
        return _table([self._form.density(*self._arguments(features, rows, values))], features[:, 0].shape)[0]

    def curvatures(self, features: Array, rows: Rows, values: Array) -> Array:
        count, width, length = features.shape
        entries = _table(self._form.curvatures(*self._arguments(features, rows, values)), (count, length))
        return entries.transpose(1, 0, 2).reshape(count, width, width, length)

    def slopes(self, features: Array, rows: Rows, values: Array) -> Array:
        self._form.slopes(features, np.ascontiguousarray(self._fields[:, rows]), values, self._used)
        return features

    def local_gradient(self, states: Array, values: Array) -> Array:
        if not self.pointwise:
            return super().local_gradient(states, values)
        real = as_real(states)
        self._form.pointwise_gradient(real, self._fields, values, self._used)
        return as_complex(real)

    def _march(self, state: Array, values: Array, dt: float, steps: int, tolerance: float) -> int:
        padded = self._padded
        work = np.zeros((3, 2, padded.size))
        return int(
            self._generated.march(
                state, work, padded.layout, padded.fields, values[self._used], self._scales, dt, steps, tolerance
            )
        )
