"""Explicit steps on a spectral grid, as programs on tiles. integrators/explicit.py takes the same in plain NumPy."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.codegen.generated import SpectralRates
from sprom_cli.codegen.line_maps import Transformed, matrix_calls, real_transform_calls, real_transform_work
from sprom_cli.codegen.programs import LARGEST_TILE, Call, Program, Schedule, Sweep, View, alternating, starting_times
from sprom_cli.formulas.features import Feature
from sprom_cli.kernels.instructions import lanes_in
from sprom_cli.kernels.line_flow import EVEN, ODD, WRAPPED
from sprom_cli.kernels.point_instructions import AFTER_STAGE, add_rates
from sprom_cli.models.formula_terms import DensityOnGrid
from sprom_cli.models.point_formulas import FormulasAtSites
from sprom_cli.runtime import work
from sprom_cli.space.grid import DIRICHLET, NEUMANN, Grid
from sprom_cli.space.spectral import derivative_matrix, whole_domain

_LARGEST_MATRIX = 256
"""On longer lines, a dense matrix is slower than SciPy's transforms."""
_PARITIES = {DIRICHLET: ODD, NEUMANN: EVEN}
_RUNGE_KUTTA = ((0, 1, 0.5, 0), (1, 2, 0.5, 0), (1, 2, 1, 0), (1, 1, 0, 1 / 6))
"""The factors of `AFTER_STAGE` for each stage."""
_STAGE_TIMES = (0, 0.5, 0.5, 1)
_KICK = 1
"""The stage that changes p. Stage 0 is the drift, which changes q."""


class _Derivative:
    """A derivative along one axis, by a complex transform, a real one or a dense matrix, whichever is least work."""

    def __init__(self, grid: Grid, axis: int, order: int):
        self._grid, self._axis, self._order, points = grid, axis, order, grid.shape[axis]
        self._transformed = Transformed(points, _PARITIES.get(grid.boundary, WRAPPED))
        # Between walls, an odd derivative turns sines into cosines, which a mirrored line cannot follow.
        transforms = self._transformed.radices and (grid.periodic or order % 2 == 0)
        self._by_transform = self._transformed.work if transforms else np.inf
        self._by_real_transform = real_transform_work(points) if grid.periodic else np.inf
        by_matrix = work.TILE_PASS + work.TILE_MATRIX_ENTRY * points if points <= _LARGEST_MATRIX else np.inf
        self.work = min(self._by_transform, self._by_real_transform, by_matrix)

    def _calls(self, program: Program, source: View, target: View, transposed: bool) -> list[Call]:
        grid, axis, transformed = self._grid, self._axis, self._transformed
        numbers = 2 * np.pi * np.fft.fftfreq(transformed.length, grid.spacings[axis])
        factors = ((-1j if transposed else 1j) * numbers) ** self._order
        if self.work == self._by_real_transform:
            return real_transform_calls(program, source, target, factors)
        if self.work == self._by_transform:
            table = program.share(factors[transformed.modes] / transformed.length)
            return transformed.calls(program, (source, program.zeros), (target, program.discarded), table, True)
        return matrix_calls(program, source, target, derivative_matrix(grid, axis, self._order, transposed))

    def sweep(self, program: Program, source: View, target: View, transposed: bool) -> Sweep:
        source, target = program.lines_of(source, self._axis), program.lines_of(target, self._axis)
        return program.for_lines(self._axis, self._calls(program, source, target, transposed))


def _derivatives(grid: Grid, feature: Feature) -> list[_Derivative]:
    orders = map(feature.order_along, range(len(grid.shape)))
    return [_Derivative(grid, axis, order) for axis, order in enumerate(orders) if order]


class _Steps:
    """A program for one kind of step. `sweeps` writes the part that all kinds share."""

    def __init__(self, at_sites: FormulasAtSites, single: bool):
        self._at_sites, self._grid = at_sites, at_sites.source.grid
        self.program = at_sites.new_program(single)
        self._planes: list[View] = []

    def _spare_planes(self) -> Iterator[View]:
        yield from self._planes.copy()
        while True:
            self._planes.append(self.program.new_line(self.program.points))
            yield self._planes[-1]

    def sweeps(self, part: int, state: View, base: View | None, target: View) -> list[Sweep]:
        """Sets that `part` of each field of `target` to ``base + time rate(state)``. Without a `base`, it is zero."""
        program, grid, spare, sweeps = self.program, self._grid, self._spare_planes(), []
        rates, features, results = self._at_sites.formulas.functions[part]

        def derived(plane: View, feature: Feature, transposed: bool) -> View:
            for derivative in _derivatives(grid, feature):
                sweeps.append(derivative.sweep(program, plane, plane := next(spare), transposed))
            return plane

        inputs = [derived(program.plane(state, one.field, one.part), one, False) for one in features]
        wholes = [program.plane(target, field, part) for field in range(program.fields)]
        slopes = {one: next(spare) for one in results[program.fields :]}
        operands = self._at_sites.operands(program, inputs)
        for field, whole in enumerate(wholes):
            operands += [program.zeros if base is None else program.plane(base, field, part), whole]
        operands += [view for slope in slopes.values() for view in (program.zeros, slope)]
        sweeps.append(Sweep([Call(rates.instruction(add_rates), operands)]))
        for feature, slope in slopes.items():
            change, whole = derived(slope, feature, True), wholes[feature.field]
            sweeps.append(Sweep([program.add(program.points, whole, whole, change)]))
        for whole in wholes if grid.boundary == DIRICHLET else ():
            sweeps += program.clear_walls(whole, grid.shape)
        return sweeps

    def run(self, states: Array, values: Array, schedule: Schedule, clock: Array) -> None:
        """`clock` has the time of each stage."""
        at_sites, timed = self._at_sites, self._at_sites.source.setting.timed

        def coefficients(samples: slice) -> Array:
            return at_sites.coefficients(values[samples], clock if timed else clock[:1])

        self.program.run(states, self._grid.shape, at_sites.profiles(values), schedule, coefficients, timed)


class _Alternating(_Steps):
    def __init__(self, at_sites: FormulasAtSites, single: bool):
        super().__init__(at_sites, single)
        state = self.program.state
        for part in (0, _KICK):
            self.program.new_stage(self.sweeps(part, state, state, state))


class _RungeKutta(_Steps):
    def __init__(self, at_sites: FormulasAtSites, single: bool):
        super().__init__(at_sites, single)
        program, start = self.program, self.program.state
        count = 2 * program.fields * program.points
        following, change, total = (program.new_line(count) for _ in range(3))
        for stage, factors in enumerate(_RUNGE_KUTTA):
            sweeps = [one for part in (0, 1) for one in self.sweeps(part, following if stage else start, None, change)]
            operands = count, start, change, total, start if stage == 3 else following, program.share(factors)
            program.new_stage([*sweeps, Sweep([Call(AFTER_STAGE, operands)])])


class SpectralSteps:
    """`time` reads the clock from the values. `summand_work` is the counted work of the gradient at one point."""

    def __init__(self, source: DensityOnGrid, time: Callable[[Array], float], summand_work: float):
        self._source, self._time, self._summand_work = source, time, summand_work
        self._programs: dict[tuple[type, bool], _Steps] = {}

    @cached_property
    def _at_sites(self) -> FormulasAtSites:
        source = self._source
        return FormulasAtSites(source, source.generate(SpectralRates).formulas, whole_domain(source.grid)[0])

    @cached_property
    def work(self) -> float:
        """It is infinite if the grid is too large, or if a derivative has no fast form."""
        grid, fields = self._source.grid, self._source.fields
        if fields * grid.size > LARGEST_TILE:
            return np.inf
        features = [one for _, *lists in self._at_sites.formulas.functions for own in lists for one in own]
        return (
            self._summand_work + sum(one.work for feature in features for one in _derivatives(grid, feature)) / fields
        )

    def lanes(self, single: bool) -> int:
        return lanes_in(single)

    def _steps(self, kind: type[_Steps], single: bool) -> _Steps:
        return self._programs.get((kind, single)) or self._programs.setdefault(
            (kind, single), kind(self._at_sites, single)
        )

    def alternate(self, states: Array, values: Array, kicks: Array, drifts: Array, steps: int, single: bool) -> None:
        times = np.append(np.column_stack([kicks[:-1], drifts]), kicks[-1])
        schedule = alternating(Schedule(np.arange(1, len(times) + 1) % 2, times), _KICK, steps)
        clock = starting_times(schedule.times * (schedule.stages != _KICK), self._time(values))
        self._steps(_Alternating, single).run(states, values, schedule, clock)

    def runge_kutta(self, states: Array, values: Array, dt: float, steps: int, single: bool) -> None:
        clock = self._time(values) + dt * np.add.outer(np.arange(steps), _STAGE_TIMES).ravel()
        schedule = Schedule(np.tile(np.arange(4), steps), np.full(4 * steps, dt))
        self._steps(_RungeKutta, single).run(states, values, schedule, clock)
