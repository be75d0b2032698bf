"""The model of an energy density on a uniform grid: every built-in equation and ``kind: custom``."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.codegen.generated import (
    EnergySplit,
    Equations,
    LocalFlow,
    Marching,
    SingleTileGradient,
    TileGradient,
    generated_parts,
    stacked,
    tabulated,
)
from sprom_cli.codegen.rate_formulas import Dynamics, FurtherFormulas
from sprom_cli.codegen.tiles import TiledSteps
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.formula import reads, tree_of
from sprom_cli.kernels.marching import PaddedGrid
from sprom_cli.models.assembling import quadratic_operators
from sprom_cli.models.formula_terms import DensityOnGrid, FormulaLocalTerm, NamesOnGrid
from sprom_cli.models.further_terms import NonLocalEnergy, Rest, Semilinear
from sprom_cli.models.initial.from_formulas import FormulaStates, InitialStates
from sprom_cli.models.initial.ground_state import GroundStates
from sprom_cli.models.model import FusedMarch, FusedSteps, Model
from sprom_cli.models.point_formulas import FormulasAtSites
from sprom_cli.models.poisson import CANONICAL, ConstantPoisson
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.models.rates import Rates
from sprom_cli.models.spectral_steps import SpectralSteps
from sprom_cli.models.terms import Term
from sprom_cli.runtime import work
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

    @property
    def initial_work(self) -> float:
        if isinstance(self.initial_states, FormulaStates):
            return self.initial_states.work
        return work.GROUND_STATE * (isinstance(self.initial_states, GroundStates) and self.initial_states.solves_each)

    def equations(self) -> list[str]:
        """Those of the local energy."""
        return self._source.generate(Equations).lines

    def with_dynamics(self, dynamics: Dynamics) -> "FormulaModel":
        """This model of the local energy, with all other terms of the `dynamics`."""
        if dynamics.is_plain:
            return self
        trees = map(tree_of, (dynamics.local, dynamics.non_local, *dynamics.rest))
        names = NamesOnGrid(self.grid, self._source.density, set().union(*map(reads, trees)) - set(dynamics.tables))
        formulas = FurtherFormulas(
            *generated_parts("rates.source", dynamics, dynamics, names.used_names, names.setting)
        )
        terms: list[Term] = []
        if dynamics.non_local != "0":
            terms.append(
                NonLocalEnergy(Rates(names, formulas.density), Rates(names, formulas.gradient), formulas.rotates_phases)
            )
        terms += [Rest(Rates(names, formulas.rest))] * dynamics.has_rest
        semilinear = None
        if formulas.steps is not None and formulas.riders is not None:
            rates = Rates(names, formulas.steps), Rates(names, formulas.riders)
            semilinear = Semilinear(*rates, dynamics.real_fields)
        poisson = ConstantPoisson(self.grid, dynamics.poisson) if dynamics.poisson else None
        return self.extended(*terms, poisson=poisson, semilinear=semilinear)

    @property
    def looks_past_walls(self) -> bool:
        return self._source.generated.looks_past_walls

    @cached_property
    def quadratic(self) -> Quadratic:  # type: ignore[override]  # a cached property can be set, too
        """It is assembled on first use, since a scheme may want the `stiff_form` instead."""

        def factors(values: Array) -> Array:
            return stacked(self._split.factors(*values.T[self._source.used]), (len(values),)).T

        def factors_at(values: Array, times: Array) -> Array:
            found = self._split.factors(*self._source.columns_at(values, times))
            return stacked(found, (*times.shape[:-1], len(values)))

        operators = quadratic_operators(self.grid, self._split, self.fields, self._source.shared_arrays)
        timed = self._split is self._source.generated.timed
        return Quadratic(operators, factors if self._split.parametric else None, factors_at if timed else None)

    @cached_property
    def _stiff(self) -> Model:
        return FormulaModel(self._source, self.initial_states, self._source.generated.stiff)

    @cached_property
    def _timed(self) -> Model:
        return FormulaModel(self._source, self.initial_states, self._source.generated.timed)

    def _like_this(self, form: Model) -> Model:
        return (
            form
            if self.is_plain
            else form.extended(*self.further_terms, poisson=self.poisson, semilinear=self.semilinear)
        )

    @property
    def _is_stiff(self) -> bool:
        return self._split is self._source.generated.stiff or self._split is self._source.generated.timed

    @property
    def stiff_form(self) -> Model:
        return self if self._is_stiff else self._like_this(self._stiff)

    @property
    def timed_form(self) -> Model | None:
        if (split := self._source.generated.timed) is None:
            return None
        return self if split is self._split else self._like_this(self._timed)

    @property
    def local_flow_formulas(self) -> Callable[[], FormulasAtSites] | None:
        def generated() -> FormulasAtSites:
            return FormulasAtSites(self._source, self._source.generate(LocalFlow).formulas, self.grid.sites())

        return generated if self.is_plain and self._is_stiff and self.local.on_site else None

    @property
    def with_exact_initial_states(self) -> Model:
        if not isinstance(self.initial_states, GroundStates):
            return self
        exact = copy(self)
        exact.initial_states = self.initial_states.solved
        return exact

    @cached_property
    def _fused_steps(self) -> FusedSteps | None:
        source, summand_work = self._source, self.local.summand_work
        if self.grid.spectral:
            steps = SpectralSteps(source, self.time_in, summand_work)
            return steps if steps.work < math.inf else None

        def gradient(single: bool) -> TileGradient:
            return source.generate(SingleTileGradient if single else TileGradient)

        return (
            TiledSteps(self.grid, gradient, source.tile_arguments, self.time_in, summand_work)
            if self.fields == 1
            else None
        )

    @property
    def fused_steps(self) -> FusedSteps | None:
        return self._fused_steps if self.is_plain else None

    @property
    def fused_march(self) -> FusedMarch | None:
        setting = self._source.setting
        is_simple = not (setting.spectral or self.looks_past_walls or setting.own or setting.timed)
        return self._march if is_simple and self.fused_steps is not None else None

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
