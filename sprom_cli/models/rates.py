"""Generated rates on a grid, in plain NumPy."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.codegen.generated import stacked, tabulated
from sprom_cli.codegen.rate_formulas import AtPoints, RateFormulas
from sprom_cli.models.formula_terms import NamesOnGrid
from sprom_cli.models.local import ALL_ROWS, Rows
from sprom_cli.runtime import work
from sprom_cli.space.mirror import MirroredPoints, Points
from sprom_cli.space.multipliers import Factors, GridOperator, names_read, series_shape


def parts_of_array(values: Array, parts: Sequence[int]) -> list[Array]:
    return [values.imag if part else values.real for part in parts]


def _joined(planes: Sequence[Array], parts: Sequence[int]) -> Array:
    return np.asarray(sum(1j**part * plane for plane, part in zip(planes, parts, strict=True)))


def without_repeats(rows: Array) -> Array:
    """The first of the `rows` alone, if all are the same."""
    return rows[:1] if (rows == rows[:1]).all() else rows


class Rates:
    """Planes are real ``(samples, points)``. `values` are rows of the table, and hold the time."""

    def __init__(self, names: NamesOnGrid, formulas: RateFormulas):
        self.names, self.formulas, self.grid, self.fields = names, formulas, names.grid, names.fields
        self.points = (MirroredPoints if formulas.is_mirrored else Points)(self.grid)
        self._operators: dict[Factors, tuple[bytes, GridOperator]] = {}

    @cached_property
    def all_factors(self) -> list[Factors]:
        """Every operator that it applies, apart from those of the linear terms."""
        formulas = self.formulas
        outer = (factors for _, combination in formulas.targets for _, factors in combination)
        return [*(entry[0] for entry in (*formulas.of_state, *formulas.of_functions)), *outer]

    def columns_of(self, factors: Factors) -> list[int]:
        """The columns of the table that an operator reads."""
        return [column for column, name in enumerate(self.names.density.names) if name in names_read(factors)]

    def operator(self, factors: Factors, values: Array) -> GridOperator:
        """The last one is kept, since most operators are the same for all samples."""
        density, columns = self.names.density, self.columns_of(factors)
        own = without_repeats(values[:, columns])
        if (known := self._operators.get(factors)) is None or known[0] != own.tobytes():
            parameters = {
                density.names[column]: row.reshape(-1, *[1] * len(self.grid.shape))
                for column, row in zip(columns, own.T, strict=True)
            }
            self._operators[factors] = known = (
                own.tobytes(),
                GridOperator(self.points.grid_for(factors), factors, {**density.data, **parameters}),
            )
        return known[1]

    def apply(self, factors: Factors, rows: Array, values: Array) -> Array:
        """Applies an operator to complex `rows` of one field or function. The result has all the `points`."""
        return self.points.apply(self.operator(factors, values), np.atleast_2d(rows))

    def _on_grid(self, factors: Factors, rows: Array, values: Array) -> Array:
        return (self.apply(factors, rows, values) if factors else rows)[..., : self.grid.size]

    @cached_property
    def shared_arrays(self) -> list[Array]:
        """The coordinates and the data that all samples share, at the `points`."""
        return list(map(self.points.of_sites, self.names.shared_arrays(self.points.sites)))

    @cached_property
    def _places(self) -> Indices:
        return self.points.of_sites(self.grid.places(self.points.sites))

    def target_symbol(self, number: int, values: Array) -> Array:
        return np.asarray(
            sum(scale * self.operator(factors, values).symbol for scale, factors in self.formulas.targets[number][1])
        )

    def profiles(self, values: Array, points: Rows = ALL_ROWS) -> list[Array]:
        """Each is ``(samples, points)``, or ``(1, points)`` if it is the same for all samples."""
        if not self.formulas.last.traced.profiles:
            return []
        names, places = self.names, self._places[points]
        shared = [array[points] for array in self.shared_arrays]
        columns = [without_repeats(column[:, None]) for column in values.T[names.used]]
        arguments = [*shared, *columns, *names.own_arrays(values, places)]
        with np.errstate(all="ignore"):
            found = [np.atleast_2d(own) for own in self.formulas.profiles(*arguments)]
        if all(np.isfinite(own.sum()) for own in found):
            return [np.broadcast_to(own, (len(own), len(places))) for own in found]
        return list(tabulated(self.formulas.profiles, arguments, self.grid, (len(values), len(places))))

    def coefficients(self, values: Array, times: Array | None = None) -> Array:
        """``(coefficients, times, samples)``. Without `times`, there is only the one that the `values` hold."""
        columns = values.T[self.names.used] if times is None else self.names.columns_at(values, times[:, None])
        return stacked(self.formulas.coefficients(*columns), (1 if times is None else len(times), len(values)))

    def constants(self, values: Array, profiles: Sequence[Array]) -> list[Array]:
        """What the functions of one point take after their planes."""
        return [*profiles, *self.coefficients(values)[:, 0, :, None]]

    def evaluate(
        self, function: AtPoints, planes: Sequence[Array], constants: Sequence[Array], shape: tuple[int, ...]
    ) -> Array:
        with np.errstate(all="ignore"):
            return stacked(function.on_arrays(*(planes[place] for place in function.reads), *constants), shape)

    def planes_of_state(self, states: Array, values: Array) -> list[Array]:
        fields, planes = states.reshape(len(states), self.fields, -1), []
        for factors, field, parts in self.formulas.of_state:
            if field in self.formulas.waves:
                planes += [self.apply(factors, own, values).real for own in parts_of_array(fields[:, field], parts)]
            else:
                planes += parts_of_array(self.apply(factors, fields[:, field], values), parts)
        return planes

    def planes(self, states: Array, values: Array, constants: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        """All planes, and the results of each function that an operator acts on."""
        planes, arguments = self.planes_of_state(states, values), []
        for factors, function, parts in self.formulas.of_functions:
            arguments.append(self.evaluate(function, planes, constants, (len(states), self.points.count)))
            planes += parts_of_array(
                self.apply(factors, _joined(list(arguments[-1]), function.parts[0]), values), parts
            )
        return planes, arguments

    def results(self, states: Array, values: Array, constants: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The planes that the last function gives, and those of each function that an operator acts on."""
        planes, arguments = self.planes(states, values, constants)
        return self.evaluate(self.formulas.last, planes, constants, (len(states), self.points.count)), arguments

    def __call__(self, states: Array, values: Array, profiles: Sequence[Array] | None = None) -> Array:
        """The rates without the linear terms. The `profiles` may be known from an earlier call."""
        constants = self.constants(values, self.profiles(values) if profiles is None else profiles)
        results, rates = (
            iter(self.results(states, values, constants)[0]),
            np.zeros((len(states), self.fields, self.grid.size), complex),
        )
        for (field, combination), parts in zip(self.formulas.targets, self.formulas.last.parts, strict=True):
            result = _joined([next(results) for _ in parts], parts)
            for scale, factors in combination:
                rates[:, field] += scale * self._on_grid(factors, result, values)
        return (rates if self.grid.periodic else np.where(self._free, rates, 0)).reshape(states.shape)

    @cached_property
    def _free(self) -> Array:
        return self.grid.free()

    def linear_factors(self, values: Array) -> Array:
        """``(samples, terms)``, for the diagonal terms and then the couplings."""
        return stacked(self.formulas.factors(*values.T[self.names.used]), (len(values),)).T

    def diagonal_symbol(self, field: int, values: Array) -> Array:
        """What the diagonal terms multiply each mode of that field by, for each sample or once for all."""
        total: Array = np.zeros((1, *series_shape(self.grid)), complex)
        for (own, factors, unit), column in zip(self.formulas.diagonal, self.linear_factors(values).T, strict=False):
            if own == field:
                scale = without_repeats(column).reshape(-1, *[1] * len(self.grid.shape))
                total = total + scale * (unit * self.operator(factors, values).symbol)
        return total

    def linear_images(self, states: Array, values: Array) -> Array:
        """``(terms, states, N)``: the rate under each linear term, with the factor one."""
        formulas, fields = self.formulas, states.reshape(len(states), self.fields, -1)
        images = np.zeros((len(formulas.diagonal) + len(formulas.couplings), *fields.shape), complex)
        for image, (field, factors, unit) in zip(images, formulas.diagonal, strict=False):
            image[:, field] = unit * self._on_grid(factors, fields[:, field], values)
        for image, (target, source, factors) in zip(images[len(formulas.diagonal) :], formulas.couplings, strict=True):
            (part,) = parts_of_array(self._on_grid(factors, fields[:, source.field], values), [source.part])
            image[:, target.field] = 1j**target.part * part
        return images.reshape(len(images), *states.shape)

    def with_linear_terms(self, states: Array, values: Array) -> Array:
        """The whole right-hand side. The two parts of a wave are taken apart, since they may differ widely in size."""
        images = self.linear_images(states.real + 0j, values) + self.linear_images(1j * states.imag, values)
        linear = np.einsum("pa,apn->pn", self.linear_factors(values), images)
        return np.asarray(self(states, values) + linear * np.tile(self._free, self.fields))

    def tested_with(self, directions: Array, values: Array) -> Array:
        """``(directions, planes, points)``: the weights by which the last function's planes add to each direction."""
        fields, found = directions.reshape(len(directions), self.fields, -1), []
        for number, ((field, combination), parts) in enumerate(
            zip(self.formulas.targets, self.formulas.last.parts, strict=True)
        ):
            tested = fields[:, field]
            if combination != ((1, ()),):
                shaped, axes = tested.reshape(-1, *self.grid.shape), range(-len(self.grid.shape), 0)
                tested = np.fft.ifftn(
                    self.target_symbol(number, values).conj() * np.fft.fftn(shaped, axes=axes), axes=axes
                ).reshape(tested.shape)
            found += parts_of_array(np.pad(tested, [(0, 0), (0, self.points.count - self.grid.size)]), parts)
        return np.stack(found, axis=1) if found else np.empty((len(directions), 0, self.points.count))

    @property
    def functions(self) -> list[AtPoints]:
        return [*(entry[1] for entry in self.formulas.of_functions), self.formulas.last]

    @property
    def operations(self) -> int:
        return sum(function.operations for function in self.functions)

    @property
    def transform_work(self) -> float:
        """The counted work of SciPy's transforms there and back, for each point."""
        return 2 * len(self.grid.shape) * work.TRANSFORM * math.prod(series_shape(self.grid)) / self.grid.size

    @property
    def work(self) -> float:
        """The counted work of a call, for each point of a state."""
        transforms = sum(map(bool, self.all_factors)) * self.transform_work
        passes = (self.operations / 2 + 4 * len(self.all_factors)) * self.points.count / self.grid.size
        return (transforms + work.PASS * passes) / self.fields
