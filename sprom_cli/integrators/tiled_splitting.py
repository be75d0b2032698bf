"""A splitting as a program on tiles, where the states stay in cache for many steps. `Splitting` takes the same."""

import math
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.codegen.line_maps import Transformed
from sprom_cli.codegen.programs import LARGEST_TILE, Call, Schedule, Sweep, View, alternating, starting_times
from sprom_cli.integrators.flows import Flow, LineSymbols
from sprom_cli.integrators.mean_factors import mean_factors
from sprom_cli.integrators.splitting import Splitting
from sprom_cli.kernels.line_flow import ODD
from sprom_cli.kernels.line_instructions import phases
from sprom_cli.kernels.point_instructions import NOTE_MASS, RESTORE_MASS, rotate_phases, runge_kutta_at_points
from sprom_cli.models.point_formulas import FormulasAtSites
from sprom_cli.models.terms import TermFlow
from sprom_cli.runtime import work

_STAGES_A_RESTORING = 32
"""In single precision, the mass is restored after so many stages, which change it by about a millionth."""
_SAME_SHARE = 12
"""Shares of a step that agree in so many digits use one table."""


def _line_symbols(plain: Splitting) -> list[LineSymbols]:
    return [symbols for flow in plain.flows if isinstance(flow, Flow) for symbols in flow.line_symbols or ()]


def suits_tiles(plain: Splitting) -> bool:
    """Whether its linear flows all rotate the modes of lines, and its local flow is exact or explicit."""
    model = plain.model
    return (
        model.size <= LARGEST_TILE
        and model.local_flow_formulas is not None
        and len(plain.flows) > 1
        and all(flow.line_symbols for flow in plain.flows if isinstance(flow, Flow))
        and (bool(model.local.rotates_phases) or plain.composition.order == 4)
    )


def tiled_work(plain: Splitting) -> list[float]:
    """The counted work of each of its flows."""
    model, summand = plain.model, plain.model.local.summand_work

    def of_line(symbols: LineSymbols) -> float:
        tabulates = bool(model.quadratic.factors_at) or symbols.frequencies.shape[2] > 1
        return Transformed(model.shape[symbols.axis], symbols.parity).work + tabulates * work.TILE_ROTATION

    local = work.TILE_ROTATION + summand if model.local.rotates_phases else work.TILE_PASS + 4 * summand
    return [
        sum(map(of_line, flow.line_symbols or ())) / model.fields if isinstance(flow, Flow) else local
        for flow in plain.flows
    ]


class _Stages:
    """The program of a splitting. A flow has a stage for each share of the step that it takes."""

    def __init__(self, plain: Splitting, at_sites: FormulasAtSites, single: bool):
        self._model, self.at_sites, self._line_symbols = plain.model, at_sites, _line_symbols(plain)
        self.program = at_sites.new_program(single)
        largest = np.max([np.abs(one.frequencies).max(axis=(1, 2)) for one in self._line_symbols], axis=0)
        self.units = np.where(largest > 0, largest, 1.0)
        """The symbols are divided by these, and their factors multiplied, so that both are in the range of singles."""
        self._rotates = at_sites.formulas.functions[0][0].results == plain.model.fields
        """Whether the function gives a frequency for each field, and not a rate for each q and p."""
        self.preparations: list[tuple[int, float]] = []
        """The stages that come before the first step, with their shares of the step."""
        _, self.flows, self.shares = map(np.array, zip(*plain.composition.schedule(len(plain.flows), 1), strict=True))
        turns = [*zip(self.flows, self.shares, strict=True), (self.flows[0], 2 * self.shares[0])]
        keys = [(number, round(share, _SAME_SHARE)) for number, share in turns]
        stages = {
            key: self._stage(plain.flows[key[0]], share)
            for key, (_, share) in dict(zip(keys, turns, strict=True)).items()
        }
        *of_step, self.joined = (stages[key] for key in keys)
        self.of_step = np.array(of_step)
        self._restoring = self._mass_stages() if single and self._rotates else None
        self.flow_of = np.full(self.program.stage_count, -1)
        """The number of each stage's flow, or -1 if it belongs to none."""
        self.flow_of[list(stages.values())] = [number for number, _ in stages]

    def _mass_stages(self) -> int:
        """Returns the stage that restores each field's mass, which all the flows keep.

        In single precision a transform changes it by about 1e-7, mostly in one direction. The nonlinear phase would
        turn that steady drift into an error that grows with the square of the time.
        """
        program, masses = self.program, self.program.new_line(self.program.fields)
        operands = [
            (program.points, program.state.from_entry(2 * field * program.points), masses.from_entry(field))
            for field in range(program.fields)
        ]
        noting, restoring = (
            program.new_stage([Sweep([Call(instruction, own) for own in operands])])
            for instruction in (NOTE_MASS, RESTORE_MASS)
        )
        self.preparations.append((noting, 0.0))
        return restoring

    def _planes(self, field: int) -> list[View]:
        return [self.program.plane(self.program.state, field, part) for part in (0, 1)]

    def _stage(self, flow: Flow | TermFlow, share: float) -> int:
        if isinstance(flow, Flow):
            sweeps = [sweep for symbols in flow.line_symbols or () for sweep in self._line_sweeps(symbols, share)]
            return self.program.new_stage(sweeps)
        program, function = self.program, self.at_sites.formulas.functions[0][0]
        planes = [plane for field in range(program.fields) for plane in self._planes(field)]
        trace = rotate_phases if self._rotates else runge_kutta_at_points
        sweeps = [Sweep([Call(function.instruction(trace), self.at_sites.operands(program, planes))])]
        for plane in planes if self._line_symbols[0].parity == ODD else ():
            sweeps += program.clear_walls(plane, program.box)
        return program.new_stage(sweeps)

    def _line_sweeps(self, symbols: LineSymbols, share: float) -> list[Sweep]:
        program, axis = self.program, symbols.axis
        transformed, terms = Transformed(program.box[axis], symbols.parity), symbols.frequencies.any(axis=(1, 2))
        if not terms.any():
            return []
        length, differ = transformed.length, symbols.frequencies.shape[2] > 1
        table, rounded = program.new_line(2 * length), float(program.dtype(1 / length))
        operands: list[int | View] = [length, *table.parts, program.share([rounded, 1 / length - rounded])]
        for term in np.flatnonzero(terms).tolist():
            start = program.share(symbols.frequencies[term, transformed.modes].T / self.units[term]).start
            by_line = View(start, 1, differ * length * math.prod(program.box[axis + 1 :]), differ * length)
            operands += [self.at_sites.coefficient_count + term, by_line]
        tabulating = Call(phases(int(terms.sum())), operands)
        real, imag = (program.lines_of(plane, axis) for plane in self._planes(symbols.field))
        calls = transformed.calls(program, (real, imag), (real, imag), table, shared=False)
        if differ:  # the tables of all lines would not stay in cache
            return [program.for_lines(axis, [tabulating, *calls])]
        if self._model.quadratic.factors_at:
            return [Sweep([tabulating]), program.for_lines(axis, calls)]
        self.preparations.append((program.new_stage([Sweep([tabulating])]), share))
        return [program.for_lines(axis, calls)]

    def schedule(self, dt: float, steps: int) -> Schedule:
        stages, times = alternating(Schedule(self.of_step, dt * self.shares), self.joined, steps)
        if self._restoring is not None:
            places = [*range(_STAGES_A_RESTORING, len(stages), _STAGES_A_RESTORING), len(stages)]
            stages, times = np.insert(stages, places, self._restoring), np.insert(times, places, 0.0)
        first, shares = np.reshape(self.preparations, (-1, 2)).T
        return Schedule(np.append(first.astype(np.intp), stages), np.append(dt * shares, times))


class TiledSplitting:
    def __init__(self, plain: Splitting, single: bool):
        self._plain, self._single = plain, single
        self._linear = [number for number, flow in enumerate(plain.flows) if isinstance(flow, Flow)]

    @cached_property
    def _stages(self) -> _Stages:
        generate = self._plain.model.local_flow_formulas
        assert generate is not None
        return _Stages(self._plain, generate(), self._single)

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        model, stages = self._plain.model, self._stages
        schedule, at_sites, factors_at = stages.schedule(dt, steps), stages.at_sites, model.quadratic.factors_at
        # Without a clock, the coefficients of one stage serve all.
        flows = stages.flow_of[schedule.stages[: 1 if model.clock is None else None]]
        spans, operators = schedule.times[: len(flows)] * (flows == self._linear[0]), len(stages.units)
        clock = starting_times(spans, model.time_in(values))
        linear = np.isin(flows, [-1, *self._linear]) & (model.clock is not None)

        def coefficients(samples: slice) -> Array:
            """Those of the local terms, and then the factors of K. A stage may lack those that it does not read."""
            own = values[samples]
            found = np.zeros((len(flows), at_sites.coefficient_count + operators, len(own)))
            found[~linear, :-operators] = at_sites.coefficients(own, clock[~linear])
            if factors_at is None:
                found[:, -operators:] = model.quadratic.factors(own).T * stages.units[:, None]
            else:
                moving = linear & (flows >= 0)
                means = mean_factors(factors_at, own, clock[moving], spans[moving])
                found[moving, -operators:] = means * stages.units[:, None]
            return found

        profiles = at_sites.profiles(values)
        stages.program.run(states, model.shape, profiles, schedule, coefficients, model.clock is not None)
