"""The model of an energy density on a uniform grid: every built-in equation and ``kind: custom``."""

import math
from copy import copy
from functools import cached_property, partial

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.codegen.generated import (
    EnergySplit,
    Equations,
    Marching,
    TileGradient,
    stacked,
    tabulated,
)
from sprom_cli.codegen.tiles import TiledSteps
from sprom_cli.formulas.energy import TIME
from sprom_cli.kernels.marching import PaddedGrid
from sprom_cli.models.assembling import quadratic_operators
from sprom_cli.models.formula_terms import DensityOnGrid, FormulaLocalTerm
from sprom_cli.models.initial.from_formulas import InitialStates
from sprom_cli.models.initial.ground_state import GroundStates
from sprom_cli.models.model import FusedMarch, Model
from sprom_cli.models.poisson import CANONICAL
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.space.spectral import SpectralOperator
from sprom_cli.space.transforms import Diagonal, Transform


class FormulaModel(Model):
    """H is the sum of a density over the grid. `split` says which summands go into K; by default, all that can."""

    def __init__(self, source: DensityOnGrid, initial_states: InitialStates, split: EnergySplit | None = None):
        self._source, self.grid, self.initial_states = source, source.grid, initial_states
        self._split = split or source.generated.whole
        self.local = FormulaLocalTerm(source, self._split)
        self.axes, self.fields, self.transforms = self.grid.axes, source.fields, (Transform(self.grid.boundary),)
        self.cell_sizes = np.full(self.size, math.prod(self.grid.spacings))
        self.clock = source.density.names.index(TIME) if source.density.timed else None

    def initial(self, values: Array, points: Indices | None = None) -> Array:
        return self.initial_states(values, points)

    def equations(self) -> list[str]:
        return self._source.generate(Equations).lines

    @property
    def looks_past_walls(self) -> bool:
        return self._source.generated.looks_past_walls

    @cached_property
    def quadratic(self) -> Quadratic:  # type: ignore[override]  # a cached property can be set, too
        """It is assembled on first use, since a scheme may want the `stiff_form` instead."""

        def factors(values: Array) -> Array:
            return stacked(self._split.factors(*values.T[self._source.used]), (len(values),)).T

        operators = quadratic_operators(self.grid, self._split, self.fields, self._source.shared_arrays)
        return Quadratic(operators, factors if self._split.parametric else None)

    @cached_property
    def _stiff(self) -> Model:
        return FormulaModel(self._source, self.initial_states, self._source.generated.stiff)

    @property
    def stiff_form(self) -> Model:
        if self._source.generated.stiff is self._split:
            return self
        return self._stiff if self.is_plain else self._stiff.extended(*self.further_terms, poisson=self.poisson)

    @property
    def with_exact_initial_states(self) -> Model:
        if not isinstance(self.initial_states, GroundStates):
            return self
        exact = copy(self)
        exact.initial_states = self.initial_states.solved
        return exact

    @cached_property
    def _tiled_steps(self) -> TiledSteps:
        gradient, arguments = partial(self._source.generate, TileGradient), self._source.tile_arguments
        return TiledSteps(self.grid, gradient, arguments, self.time_in, self.local.summand_work)

    @property
    def fused_steps(self) -> TiledSteps | None:
        return self._tiled_steps if self.is_plain and not self.grid.spectral and self.fields == 1 else None

    @property
    def fused_march(self) -> FusedMarch | None:
        setting = self._source.setting
        return (
            None if self.fused_steps is None or self.looks_past_walls or setting.own or setting.timed else self._march
        )

    @cached_property
    def _march(self) -> FusedMarch:
        grid, used = self.grid, self._source.used
        halo, tabulate, fused = self._source.generate(Marching)
        tables = tabulated(tabulate, self._source.shared_arrays(grid.sites()), grid, self.shape)
        padded = PaddedGrid(grid.free().reshape(self.shape), grid.periodic, halo, tables)
        scales = np.array(grid.inverse_spacings)

        def march(state: Array, values: Array, dt: float, steps: int, tolerance: float) -> int:
            planes = np.zeros((3, 2, padded.size))
            return fused(state, planes, padded.layout, padded.tables, values[used], scales, dt, steps, tolerance)

        return march

    def constant_part(self, values: Array) -> Diagonal | None:
        pairs = zip(self.quadratic.factors(values[None])[0], self.quadratic.operators, strict=True)
        symbols = [factor * one.uniform_symbol for factor, one in pairs if isinstance(one, SpectralOperator)]
        if not symbols or self.poisson is not CANONICAL:
            return None
        return Diagonal(self.transforms[0], tuple(range(len(self.shape))), sum(symbols[1:], symbols[0]))
