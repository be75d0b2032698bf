"""Generated functions of one point, on a model's grid: the values that they read, and their calls in a program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.codegen.generated import PointFormulas, stacked, tabulated
from sprom_cli.codegen.programs import Program, View
from sprom_cli.models.formula_terms import DensityOnGrid
from sprom_cli.space.grid import Sites


@dataclass(frozen=True)
class FormulasAtSites:
    source: DensityOnGrid
    formulas: PointFormulas
    sites: Sites

    @property
    def coefficient_count(self) -> int:
        return self.formulas.functions[0][0].coefficients

    def new_program(self, single: bool) -> Program:
        return Program(tuple(map(len, self.sites)), self.source.fields, self.formulas.functions[0][0].profiles, single)

    def operands(self, program: Program, features: Sequence[View]) -> list[int | View]:
        """Those that the instructions of kernels/point_instructions.py begin with."""
        return [program.points, *features, *program.profiles, *range(self.coefficient_count)]

    def profiles(self, values: Array) -> list[Array]:
        """Each is ``(samples, sites)``."""
        grid, shape = self.source.grid, (len(values), *map(len, self.sites))
        weights = [np.broadcast_to(grid.weights(one, self.sites), shape) for one in self.formulas.placements]
        if len(weights) == self.formulas.functions[0][0].profiles:
            tables = []
        else:
            tables = list(
                tabulated(self.formulas.profiles, self.source.tile_arguments(values, self.sites), grid, shape)
            )
        return [profile.reshape(len(values), -1) for profile in (*weights, *tables)]

    def coefficients(self, values: Array, times: Array) -> Array:
        """``(times, coefficients, samples)``."""
        found = self.formulas.coefficients(*self.source.columns_at(values, times[:, None]))
        return stacked(found, (len(times), len(values))).swapaxes(0, 1)
