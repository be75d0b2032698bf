"""Programs for one sample at a time, whose points are spread over the lanes. So even a single sample fills them."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.codegen.line_maps import Pair, outer_passes, radices_of
from sprom_cli.codegen.programs import Call, Program, Schedule, Sweep, View, aligned_zeros
from sprom_cli.kernels.instructions import lanes_in
from sprom_cli.kernels.simd.butterflies import mode_order
from sprom_cli.kernels.spread_instructions import across_lanes, lane_order, run_samples


def _box(shape: tuple[int, ...], single: bool) -> tuple[int, ...]:
    return (*shape[:-1], shape[-1] // lanes_in(single))


def can_spread(shape: tuple[int, ...], single: bool) -> bool:
    return not shape[-1] % lanes_in(single) and all(map(radices_of, _box(shape, single)))


class SpreadProgram(Program):
    """A plane holds the points of a grid of that `shape` in their usual order, and its modes in another."""

    def __init__(self, shape: tuple[int, ...], single: bool):
        super().__init__(_box(shape, single), 0, 0, single)
        self.shape, self.nothing = shape, (self.zeros, self.zeros)
        self._twiddles = {
            forward: (self.new_line(self.box[-1]), self.new_line(self.box[-1])) for forward in (True, False)
        }
        self._passes = [
            outer_passes(self, length, radices_of(length) or ()) if length > 1 else ([], []) for length in self.box
        ]

    def new_plane(self) -> View:
        return self.new_line(self.points)

    def new_pair(self) -> Pair:
        return self.new_plane(), self.new_plane()

    @cached_property
    def _orders(self) -> list[Array]:
        return [mode_order(list(radices_of(length) or ())) for length in self.box]

    @cached_property
    def _mode_places(self) -> Array:
        last = np.add.outer(self._orders[-1], self.box[-1] * lane_order(lanes_in(self.single))).ravel()
        return np.arange(math.prod(self.shape)).reshape(self.shape)[np.ix_(*self._orders[:-1], last)].ravel()

    def in_mode_order(self, symbols: Array) -> Array:
        """Rows in the order of this program's modes, from `symbols` whose last axes are in SciPy's order."""
        return np.take(symbols.reshape(-1, len(self._mode_places)), self._mode_places, axis=1)

    def _across_vectors(self, forward: bool, source: Pair, target: Pair) -> list[Sweep]:
        sweeps = []
        for axis, passes in enumerate(self._passes):
            outer, inner = math.prod(self.box[:axis]), math.prod(self.box[axis + 1 :])
            for instruction, (blocks, gap), twiddles in passes[not forward]:
                lines = (View(plane.start, plane.step * inner, 0, plane.step) for plane in (*source, *target))
                sweeps.append(Sweep([Call(instruction, (outer * blocks, gap, *lines, twiddles.parts[0]))], 1, inner))
                source = target
        return sweeps

    def _across_lanes(
        self, forward: bool, source: Pair, target: Pair, symbol: Pair | None, adds: bool = False
    ) -> Sweep:
        operands = (
            self.points // self.box[-1],
            self.box[-1],
            *source,
            *target,
            *self._twiddles[forward],
            *(symbol or self.nothing),
        )
        return Sweep([Call(across_lanes(forward, symbol is not None, adds), operands)])

    def to_modes(
        self, source: Pair, spare: Pair, target: Pair, symbol: Pair | None = None, adds: bool = False
    ) -> list[Sweep]:
        """Sets `target` to the modes times the `symbol`, or `adds` those to it. `spare` is overwritten."""
        sweeps = self._across_vectors(True, source, spare)
        return [*sweeps, self._across_lanes(True, spare if sweeps else source, target, symbol, adds)]

    def from_modes(self, source: Pair, target: Pair, symbol: Pair | None = None) -> list[Sweep]:
        return [self._across_lanes(False, source, target, symbol), *self._across_vectors(False, target, target)]

    def filtered(self, source: Pair, target: Pair, symbol: Pair | None) -> list[Sweep]:
        return [*self.to_modes(source, target, target), *self.from_modes(target, target, symbol)]

    @cached_property
    def _twiddle_values(self) -> dict[View, Array]:
        """Those of the forward transform also divide by the number of points."""
        roots = np.exp(-2j * np.pi / self.shape[-1] * np.outer(self._orders[-1], range(lanes_in(self.single)))).ravel()
        values = {True: roots / math.prod(self.shape), False: roots.conj()}
        return {
            plane: part
            for key, own in values.items()
            for plane, part in zip(self._twiddles[key], (own.real, own.imag), strict=True)
        }

    def run_samples(
        self, results: Mapping[View, Array], tables: Mapping[View, Array], schedule: Schedule, coefficients: Array
    ) -> None:
        """Each plane starts with its rows ``(samples, points)``. The `results` are overwritten with the last values.

        Each of the `tables` may have one row for all. The `coefficients` are ``(coefficients, stages or 1, samples)``.
        """
        lanes, count = lanes_in(self.single), coefficients.shape[2]
        own = {**results, **{plane: rows for plane, rows in tables.items() if len(rows) > 1}}
        memory, planes = (
            aligned_zeros((self._vectors * lanes,), self.dtype),
            np.empty((count, len(own), self.points * lanes), self.dtype),
        )
        values = np.empty((count, coefficients.shape[1], len(coefficients) + 1, lanes), self.dtype)
        with np.errstate(all="ignore"):  # what overflows in single precision is found to be not finite later
            for plane, row in {
                **self._twiddle_values,
                **{plane: rows[0] for plane, rows in tables.items() if plane not in own},
            }.items():
                memory[plane.start * lanes :][: len(row)] = row
            for number, rows in enumerate(own.values()):
                planes[:, number] = rows
            values[:, :, :-1] = coefficients.T[..., None]
        layout = np.array([values.ctypes.data, values.strides[0], values.strides[1] * (values.shape[1] > 1)])
        (calls, sweeps, bounds, shared), places = self._tables, np.array([plane.start * lanes for plane in own])
        run_samples.in_precision(self.single)(
            calls, sweeps, bounds, shared.ctypes.data, memory, planes, places, len(results), layout, *schedule
        )
        for number, rows in enumerate(results.values()):
            rows[...] = planes[:, number]
