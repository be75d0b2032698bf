"""Writes programs for kernels/instructions.py, and runs them on blocks of samples."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real
from sprom_cli.kernels.instructions import Instruction, lanes_in, run_stages
from sprom_cli.kernels.line_instructions import ADD
from sprom_cli.kernels.simd.vectors import LANES

LARGEST_TILE = 2**17
"""The most points, of all fields together. A larger tile would leave even the last level of the cache."""
_COEFFICIENTS_TOGETHER = 2**17
_CACHE_LINE = 64


class View(NamedTuple):
    """The entries ``start + j step``. From one line of a sweep to the next, they move by `outer` or by `inner`."""

    start: int
    step: int = 1
    outer: int = 0
    inner: int = 0

    def from_entry(self, first: int, direction: int = 1) -> "View":
        return self._replace(start=self.start + first * self.step, step=direction * self.step)

    @property
    def parts(self) -> tuple["View", "View"]:
        """Its even and its odd entries, which are the real and imaginary parts of a complex line."""
        return self._replace(step=2 * self.step), self.from_entry(1, 2)


class Call(NamedTuple):
    instruction: Instruction
    operands: Sequence[int | View]

    def encoded(self, single: bool) -> list[int]:
        numbers = (number for operand in self.operands for number in np.ravel(operand).tolist())
        return [self.instruction.address(single), *numbers]


class Sweep(NamedTuple):
    """`calls` that are made for each of ``outers * inners`` lines."""

    calls: Sequence[Call]
    outers: int = 1
    inners: int = 1


class Schedule(NamedTuple):
    """The `stages` in their order, and the `times` for which they act."""

    stages: Indices
    times: Array


def alternating(step: Schedule, joined: int, steps: int) -> Schedule:
    """So many of a `step` that begins and ends with the same flow. Between steps, the stage `joined` takes both."""
    stages, times = (np.append(own[0], np.tile(own[1:], steps)) for own in step)
    between = slice(len(step.stages) - 1, -1, len(step.stages) - 1)
    stages[between], times[between] = joined, step.times[0] + step.times[-1]
    return Schedule(stages, times)


def starting_times(durations: Array, start: float) -> Array:
    return start + np.cumsum(durations) - durations


Coefficients = Callable[[slice], Array]
"""Gives the coefficients ``(stages, coefficients, samples)`` of those samples. One stage may stand for all."""


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Array:
    memory: Array = np.zeros(math.prod(shape) + _CACHE_LINE, dtype)
    first = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[first : first + math.prod(shape)].reshape(shape)


class Program:
    """The stages of a time step, for `fields` on a `box` of points, and the memory that they work in.

    A plane has one vector for each point of the box. The box may have one more point on each axis than the grid.
    """

    def __init__(self, box: tuple[int, ...], fields: int, profiles: int, single: bool):
        self.box, self.fields, self.single, self.points = box, fields, single, math.prod(box)
        self.dtype, self._vectors = np.float32 if single else np.float64, 0
        self._shared: list[Array] = []
        self._stages: list[Sequence[Sweep]] = []
        self._inputs = max(LANES, (2 * fields + profiles) * self.points)
        self.state = self.new_line(self._inputs)
        self.profiles = [self.state.from_entry((2 * fields + number) * self.points) for number in range(profiles)]
        """Planes that `run` fills with functions of the place and the parameters."""
        self.zeros, self.discarded = (self.new_line(1)._replace(step=0) for _ in range(2))
        self.scratch = self.new_line(4 * max(box))
        """Room for one complex line together with its mirror image."""

    def new_line(self, length: int) -> View:
        # The spare vector keeps planes from falling on the same sets of the cache.
        start, self._vectors = self._vectors, self._vectors + length + 1
        return View(start)

    def plane(self, states: View, field: int, part: int) -> View:
        """The q or the p of one field, in a line that is laid out like the `state`."""
        return states.from_entry(2 * field * self.points).parts[part]

    def share(self, numbers: Array | Sequence[float]) -> View:
        """Stores numbers that all samples share. Complex ones become pairs."""
        flat = np.ravel(numbers)
        self._shared.append((flat.view(float) if np.iscomplexobj(flat) else flat).astype(self.dtype))
        return View(sum(map(len, self._shared[:-1])))

    def lines_of(self, plane: View, axis: int) -> View:
        inner = plane.step * math.prod(self.box[axis + 1 :])
        return View(plane.start, inner, inner * self.box[axis], plane.step)

    def for_lines(self, axis: int, calls: Sequence[Call]) -> Sweep:
        return Sweep(calls, math.prod(self.box[:axis]), math.prod(self.box[axis + 1 :]))

    def add(self, count: int, target: View, base: View, source: View, factor: float = 1.0) -> Call:
        return Call(ADD, (count, target, base, source, self.share([factor])))

    def copy(self, count: int, target: View, source: View, factor: float = 1.0) -> Call:
        return self.add(count, target, self.zeros, source, factor)

    def clear_walls(self, plane: View, shape: tuple[int, ...]) -> list[Sweep]:
        """Sets the plane to zero on the Dirichlet walls of a grid of that `shape`."""
        sweeps = []
        for axis, points in enumerate(shape):
            walls = self.lines_of(plane, axis).from_entry(0, points)
            sweeps.append(self.for_lines(axis, [self.copy(1 + self.box[axis] - points, walls, self.zeros)]))
        return sweeps

    @property
    def stage_count(self) -> int:
        return len(self._stages)

    def new_stage(self, sweeps: Iterable[Sweep]) -> int:
        self._stages.append(list(sweeps))
        return len(self._stages) - 1

    @cached_property
    def _tables(self) -> tuple[Indices, Indices, Indices, Array]:
        """No stage may be added after this. It compiles the instructions."""
        sweeps = [sweep for stage in self._stages for sweep in stage]
        rows = [call.encoded(self.single) for sweep in sweeps for call in sweep.calls]
        width, ends = max(map(len, rows)), np.cumsum([0, *(len(sweep.calls) for sweep in sweeps)])
        return (
            np.array([row + [0] * (width - len(row)) for row in rows]),
            np.column_stack([ends[:-1], ends[1:], [sweep[1:] for sweep in sweeps]]),
            np.cumsum([0, *map(len, self._stages)]),
            np.concatenate([*self._shared, np.zeros(1, self.dtype)]),
        )

    def _run_rows(self, rows: Array, schedule: Schedule, coefficients: Array) -> None:
        calls, sweeps, bounds, shared = self._tables
        lanes, (stages, count, _) = lanes_in(self.single), coefficients.shape
        by_tile = np.take(coefficients, np.arange(len(rows)).reshape(-1, lanes), axis=2, mode="clip")
        values = np.empty((len(rows) // lanes, stages, count + 1, lanes), self.dtype)
        with np.errstate(all="ignore"):  # what overflows in single precision is found to be not finite later
            values[:, :, :count] = np.moveaxis(by_tile, 2, 0)
        layout = np.array([values.ctypes.data, values.strides[0], values.strides[1] * (stages > 1)])
        memory, results = aligned_zeros((self._vectors, lanes), self.dtype), 2 * self.fields * self.points
        run = run_stages.in_precision(self.single)
        run(calls, sweeps, bounds, shared.ctypes.data, memory, rows, results, layout, *schedule)

    def run(
        self,
        states: Array,
        shape: tuple[int, ...],
        profiles: Sequence[Array],
        schedule: Schedule,
        coefficients: Coefficients,
        timed: bool,
    ) -> None:
        """Overwrites the `states`, whose grid has that `shape`. Each of the `profiles` is ``(samples, points)``.

        If the coefficients are `timed`, they are many, and are asked for a few samples at a time.
        """
        lanes, count, own = lanes_in(self.single), len(states), as_real(states)
        rows = own
        if count % lanes or own.shape[1] != self._inputs:
            rows = np.zeros((count + -count % lanes, self._inputs))
            boxed = rows[:count, : 2 * self.fields * self.points].reshape(count, self.fields, *self.box, 2)
            inside = boxed[:, :, *map(slice, shape)]
            inside[...] = own.reshape(inside.shape)
            for plane, profile in zip(self.profiles, profiles, strict=True):
                rows[:count, plane.start : plane.start + self.points] = profile
            rows[count:] = rows[count - 1]  # spare lanes must not hold numbers that are slow to work with
        together = lanes * max(1, _COEFFICIENTS_TOGETHER // lanes // len(schedule.stages)) if timed else len(rows)
        for first in range(0, count, together):
            self._run_rows(rows[first : first + together], schedule, coefficients(slice(first, first + together)))
        if rows is not own:
            own.reshape(inside.shape)[...] = inside
