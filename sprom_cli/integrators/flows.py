"""The exact flows of operators that a transform diagonalises.

`symbols` are those of `Diagonal`, stacked for the operators that parameters multiply: ``(J, 3, *modes)``.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import ROUND_OFF, Array, as_real
from sprom_cli.kernels import line_flow
from sprom_cli.kernels.mode_flow import oscillate_modes, rotate_modes
from sprom_cli.kernels.simd import butterflies
from sprom_cli.kernels.simd.vectors import LANES
from sprom_cli.runtime import work
from sprom_cli.space.transforms import Axes, Transform

_LONGEST_LINE = 8192
"""Longer lines do not fit the second-level cache, and there are too few of them to fill a vector."""
_PARITIES = {Transform.FOURIER: line_flow.WRAPPED, Transform.SINE: line_flow.ODD, Transform.COSINE: line_flow.EVEN}


class LineSymbols(NamedTuple):
    """The frequencies ``(J, modes, lines)`` of one field along one axis. There is one line if all are alike.

    Between walls, the modes are those of a line together with its mirror image, which has that `parity`.
    """

    field: int
    axis: int
    parity: int
    frequencies: Array


class Flow(ABC):
    work: float
    line_symbols: list[LineSymbols] | None = None
    """If the flow only rotates the modes of lines, the parts that it consists of. They commute."""

    @abstractmethod
    def apply(self, rows: Array, factors: Array, time: float) -> None:
        """Overwrite each of the contiguous complex `rows` ``(r, N)``, whose operators have `factors` ``(r, J)``."""


class Commuting(Flow):
    """The flow of a sum of operators that commute."""

    def __init__(self, flows: Sequence[Flow]):
        self.flows, self.work = flows, sum(flow.work for flow in flows)
        if all(flow.line_symbols for flow in flows):
            self.line_symbols = [symbols for flow in flows for symbols in flow.line_symbols or ()]

    def apply(self, rows: Array, factors: Array, time: float) -> None:
        for flow in self.flows:
            flow.apply(rows, factors, time)


class AcrossFields(Flow):
    """Applies `flow` to each field as a state of its own. It has one operator for each field of each operator of K."""

    def __init__(self, flow: Flow, fields: int):
        self._flow, self._fields, self.work = flow, fields, flow.work
        self.line_symbols = flow.line_symbols and [
            symbols._replace(field=field, frequencies=symbols.frequencies[field::fields])
            for field in range(fields)
            for symbols in flow.line_symbols
        ]

    def apply(self, rows: Array, factors: Array, time: float) -> None:
        by_field = factors[:, None, :, None] * np.eye(self._fields)[:, None, :]
        count = len(rows) * self._fields
        self._flow.apply(rows.reshape(count, -1), np.ascontiguousarray(by_field).reshape(count, -1), time)


def _frequencies(symbols: Array) -> Array:
    """The frequencies at which a complex-linear operator rotates the modes of ``q + ip``."""
    return symbols[:, 0].real + symbols[:, 1].imag


class ModeFlow(Flow):
    """A flow by SciPy's transforms. For a wave, q and p are transformed apart, since their sizes may differ widely."""

    def __init__(self, shape: tuple[int, ...], transform: Transform, axes: Axes, symbols: Array, complex_linear: bool):
        self._shape, self._transform, self._axes, self._whole = shape, transform, axes, complex_linear
        self._inside = (slice(None), *transform.inside(len(shape)))
        modes = [len(range(points)[part]) for points, part in zip(shape, self._inside[1:], strict=True)]
        if transform is Transform.FOURIER and axes and not complex_linear:
            modes[axes[-1]] = modes[axes[-1]] // 2 + 1
        kept = tuple(map(slice, (len(symbols), 3, *modes)))
        symbols = np.broadcast_to(symbols[kept], (len(symbols), 3, *modes))
        self._turns, self._swings = None, None
        if complex_linear:
            self._turns = _frequencies(symbols).reshape(len(symbols), -1)
        else:
            self._swings = np.ascontiguousarray(symbols.real).reshape(len(symbols), -1)
            # An imaginary b, as from advection, rotates the modes of q and p alike.
            if np.abs(symbols[:, 1].imag).max() > ROUND_OFF * np.abs(symbols[:, 1]).max():
                self._turns = np.repeat(symbols[:, 1].imag.reshape(len(symbols), -1), 2, axis=1)
        self.work = 2 * work.PASS + 2 * len(axes) * work.TRANSFORM * (
            1 + (transform in (Transform.SINE, Transform.INNER_SINE))
        )

    def apply(self, rows: Array, factors: Array, time: float) -> None:
        whole = (
            rows.reshape(len(rows), *self._shape) if self._whole else as_real(rows).reshape(len(rows), *self._shape, 2)
        )
        fields = whole[self._inside]
        spectra = np.ascontiguousarray(self._transform.forward(fields, self._axes))
        modes = spectra.reshape(len(rows), -1).view(float)
        if self._swings is not None:
            oscillate_modes(modes, factors, time, self._swings)
        if self._turns is not None:
            rotate_modes(modes, factors, time, self._turns)
        if not np.may_share_memory(result := self._transform.backward(spectra, self._axes, fields), fields):
            fields[...] = result


class LineFlow(Flow):
    """The flow of a complex-linear operator along one axis, in one kernel."""

    def __init__(self, shape: tuple[int, ...], transform: Transform, axis: int, symbols: Array, radices: list[int]):
        self._inner, self._parity = math.prod(shape[axis + 1 :]), _PARITIES[transform]
        frequencies, points, length = _frequencies(symbols), shape[axis], math.prod(radices)
        if transform is Transform.SINE:  # its symbols lack the walls, and mode 0
            lacking = [(int(size > 1 or along == axis), 0) for along, size in enumerate(frequencies.shape[1:])]
            frequencies = np.pad(frequencies, [(0, 0), *lacking])
        modes = np.arange(length)
        if transform is not Transform.FOURIER:
            modes = np.minimum(modes, length - modes) % points
        if frequencies[0].size > points:
            frequencies = np.broadcast_to(frequencies, (len(symbols), *shape))
        self._by_line = np.moveaxis(frequencies, axis + 1, 1).reshape(len(symbols), points, -1)[:, modes]
        self._radices, self._twiddles = np.array(radices, dtype=np.intp), butterflies.twiddles(length)
        self.line_symbols = [LineSymbols(0, axis, self._parity, self._by_line)]
        self.work = work.LINE_FLOW * length / points

    @cached_property
    def _symbols(self) -> Array:
        by_line = self._by_line[:, butterflies.mode_order(self._radices.tolist())]
        return np.ascontiguousarray(np.pad(by_line, [(0, 0), (0, 0), (0, LANES)], mode="wrap"))

    def apply(self, rows: Array, factors: Array, time: float) -> None:
        line_flow.flow_lines(
            as_real(rows), factors, time, self._symbols, self._radices, self._twiddles, self._inner, self._parity
        )


def fastest_flow(
    shape: tuple[int, ...], transform: Transform, axes: Axes, symbols: Array, complex_linear: bool, fused: bool
) -> Flow:
    if fused and complex_linear and len(axes) == 1 and transform in _PARITIES:
        length = shape[axes[0]] * (1 + (transform is not Transform.FOURIER))
        if length <= _LONGEST_LINE and (radices := butterflies.factorised(length)):
            return LineFlow(shape, transform, axes[0], symbols, radices)
    return ModeFlow(shape, transform, axes, symbols, complex_linear)
