"""Exponential Runge-Kutta steps as a program, in which a sample stays in cache. `Exponential` takes the same."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.codegen.line_maps import Pair
from sprom_cli.codegen.programs import Call, Schedule, Sweep, View
from sprom_cli.codegen.rate_formulas import AtPoints
from sprom_cli.codegen.spread_programs import SpreadProgram, can_spread
from sprom_cli.integrators.exponential import Exponential
from sprom_cli.kernels.exponential import STAGE_TIMES, WEIGHTS, Registers
from sprom_cli.kernels.point_instructions import evaluate_at_points
from sprom_cli.kernels.spread_instructions import EXPONENTIAL_WEIGHTS, exponential_stage
from sprom_cli.models.rates import Rates
from sprom_cli.runtime import work
from sprom_cli.runtime.threads import blocks
from sprom_cli.space.multipliers import Factors, is_multiplier

_ENTRIES_TOGETHER = 2**15
"""So many points, or stages, of samples are prepared together. They then stay in the second-level cache."""
_LARGEST_GRID = 2**22
"""A program holds some thirty planes of its grid, for each thread."""


def can_compile(plain: Exponential, single: bool) -> bool:
    rates, grid = plain.form.steps, plain.form.steps.grid
    are_multipliers = all(is_multiplier(factor, grid.setting) for factors in rates.all_factors for factor in factors)
    return (
        grid.periodic
        and are_multipliers
        and not plain.is_exact
        and plain.model.size <= _LARGEST_GRID
        and can_spread(grid.shape, single)
    )


def compiled_work(plain: Exponential) -> float:
    rates, formulas = plain.form.steps, plain.form.steps.formulas
    of_state = (
        2 * len(parts) * bool(factors) if field in formulas.waves else 1 for factors, field, parts in formulas.of_state
    )
    transforms = (
        sum(of_state)
        + 2 * len(formulas.of_functions)
        + sum(field not in formulas.waves for field, _ in formulas.targets)
    )
    each = work.SPREAD_TRANSFORM * math.log2(rates.grid.size)
    return 4 * ((transforms * each + work.FUSED_OPERATION * rates.operations) / rates.fields + 3 * work.TILE_PASS)


class _Stages:
    """The program has a stage before the first step, one for each stage of a step, and one after the last."""

    def __init__(self, rates: Rates, single: bool):
        self._rates, self.program = rates, SpreadProgram(rates.grid.shape, single)
        program, fields = self.program, range(rates.fields)
        self.symbols: dict[object, tuple[Pair, Callable[[Array], Array]]] = {}
        """Planes of modes, each with the function that gives its values for some rows of the table."""
        self.profiles = [program.new_plane() for _ in range(rates.formulas.last.traced.profiles)]
        self._registers = [Registers(*(program.new_pair() for _ in Registers._fields)) for _ in fields]
        self._waves = rates.formulas.waves
        self.states = [held.state if field in self._waves else held.stage for field, held in enumerate(self._registers)]
        """The planes in which each field is at the points, before the first step and after the last."""
        self._weights = [[plane for _ in range(WEIGHTS) for plane in program.new_pair()] for _ in fields]
        self._spares: dict[object, Pair] = {}
        before = [sweep for field in fields for sweep in self._preparing(field)]
        transformed = (held for field, held in enumerate(self._registers) if field not in self._waves)
        after = [sweep for held in transformed for sweep in program.from_modes(held.state, held.stage)]
        for sweeps in (before, *map(self._stage, range(len(STAGE_TIMES))), after):
            program.new_stage(sweeps)

    def _pair(self, *key: object) -> Pair:
        return self._spares.get(key) or self._spares.setdefault(key, self.program.new_pair())

    def _symbol(self, key: object, values_of: Callable[[Array], Array]) -> Pair:
        return self.symbols.setdefault(key, (self._pair("symbol", key), values_of))[0]

    def _symbol_of(self, factors: Factors) -> Pair | None:
        rates = self._rates
        return self._symbol(factors, lambda values: rates.operator(factors, values).symbol) if factors else None

    def _preparing(self, field: int) -> list[Sweep]:
        program, (state, stage, *_) = self.program, self._registers[field]
        diagonal = self._symbol(("diagonal", field), partial(self._rates.diagonal_symbol, field))
        weighing = Call(EXPONENTIAL_WEIGHTS, (program.points, *diagonal, *self._weights[field]))
        return [*([] if field in self._waves else program.to_modes(stage, stage, state)), Sweep([weighing])]

    def _evaluating(self, function: AtPoints, planes: list[View], pairs: list[Pair]) -> tuple[Sweep, list[Pair]]:
        """Writes the function's results to the `pairs`. Returns those too, with zeros for the parts that it lacks."""
        program, by_result = self.program, list(zip(pairs, function.parts, strict=True))
        inputs = [*(planes[place] for place in function.reads), *self.profiles, *range(function.traced.coefficients)]
        targets = [pair[part] for pair, parts in by_result for part in parts]
        sweep = Sweep([Call(function.traced.instruction(evaluate_at_points), [program.points, *inputs, *targets])])
        return sweep, [
            (pair[0] if 0 in parts else program.zeros, pair[1] if 1 in parts else program.zeros)
            for pair, parts in by_result
        ]

    def _stage(self, stage: int) -> list[Sweep]:
        program, formulas, sweeps, planes = self.program, self._rates.formulas, [], list[View]()
        for number, (factors, field, parts) in enumerate(formulas.of_state):
            source, symbol = (
                self._registers[field].stage if stage else self._registers[field].state,
                self._symbol_of(factors),
            )
            if field not in self._waves:
                sweeps += program.from_modes(source, pair := self._pair("of state", number), symbol)
                planes += [pair[part] for part in parts]
            for part in parts if field in self._waves else ():
                pair = self._pair("of a wave", number, part) if symbol else (source[part], program.zeros)
                sweeps += program.filtered((source[part], program.zeros), pair, symbol) if symbol else []
                planes.append(pair[0])
        for number, (factors, function, parts) in enumerate(formulas.of_functions):
            sweep, (argument,) = self._evaluating(function, planes, [pair := self._pair("of function", number)])
            sweeps += [sweep, *program.filtered(argument, pair, self._symbol_of(factors))]
            planes += [pair[part] for part in parts]
        pairs, rates = [self._pair("result", number) for number in range(len(formulas.targets))], dict[int, Pair]()
        sweep, results = self._evaluating(formulas.last, planes, pairs)
        sweeps.append(sweep)
        for number, (field, combination) in enumerate(formulas.targets):
            if field in self._waves:
                rates[field] = results[number]
                continue
            symbol = (
                None
                if combination == ((1, ()),)
                else self._symbol(("target", number), partial(self._rates.target_symbol, number))
            )
            adds = field in rates
            sweeps += program.to_modes(
                results[number], pairs[number], rates.setdefault(field, pairs[number]), symbol, adds
            )
        for field, (held, weights) in enumerate(zip(self._registers, self._weights, strict=True)):
            operands: tuple[int | View, ...] = (
                program.points,
                *rates.get(field, program.nothing),
                *(plane for pair in held for plane in pair),
                *weights,
            )
            sweeps.append(Sweep([Call(exponential_stage(stage), operands)]))
        return sweeps


class CompiledExponential:
    def __init__(self, plain: Exponential, single: bool):
        self._plain, self._single = plain, single

    @cached_property
    def _stages(self) -> _Stages:
        return _Stages(self._plain.form.steps, self._single)

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        model, rates, stages = self._plain.model, self._plain.form.steps, self._stages
        numbers = np.concatenate([[0], 1 + np.tile(np.arange(len(STAGE_TIMES)), steps), [len(STAGE_TIMES) + 1]])
        shares = np.pad(np.add.outer(np.arange(steps), STAGE_TIMES).ravel(), 1, mode="edge")
        times = model.time_in(values) + dt * shares if rates.names.setting.timed else None
        fields = states.reshape(len(states), model.fields, -1)
        for rows in blocks(
            len(states), max(1, _ENTRIES_TOGETHER // max(model.size, 0 if times is None else len(times)))
        ):
            own = values[rows]
            tables = dict(zip(stages.profiles, rates.profiles(own), strict=True))
            for (real, imag), values_of in stages.symbols.values():
                symbol = stages.program.in_mode_order(values_of(own))
                tables |= {real: symbol.real, imag: symbol.imag}
            results = {
                plane: part
                for field, pair in enumerate(stages.states)
                for plane, part in zip(pair, (fields[rows, field].real, fields[rows, field].imag), strict=True)
            }
            stages.program.run_samples(
                results, tables, Schedule(numbers, np.full(len(numbers), dt)), rates.coefficients(own, times)
            )
        fields.imag[:, self._plain.form.real_fields] = 0
