"""Instructions for one sample whose points are spread over the lanes: the last axis runs through them.

A transform along that axis is one across the vectors, as on tiles, and then one across the lanes of each.
"""

import cmath
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.exponential import WEIGHTS, Registers, after_stage, weights_of
from sprom_cli.kernels.instructions import STAGE_TABLES, Frame, Index, Instruction, Line, take_stages
from sprom_cli.kernels.simd.denormals import flush_if, set_control_word
from sprom_cli.kernels.simd.tracing import Operand, Traced
from sprom_cli.kernels.simd.vectors import constant, shuffled
from sprom_cli.runtime.compiler import kernel


@dataclass(frozen=True)
class _Complex:
    real: Traced
    imag: Traced

    def __add__(self, other: "_Complex | Operand") -> "_Complex":
        if isinstance(other, _Complex):
            return _Complex(self.real + other.real, self.imag + other.imag)
        return _Complex(self.real + other, self.imag)

    def __sub__(self, other: "_Complex | float") -> "_Complex":
        return (
            _Complex(self.real - other.real, self.imag - other.imag) if isinstance(other, _Complex) else self + -other
        )

    def __mul__(self, other: "_Complex | Operand") -> "_Complex":
        if isinstance(other, _Complex):
            return _Complex(
                self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
            )
        return _Complex(self.real * other, self.imag * other)

    @property
    def square(self) -> Traced:
        return self.real * self.real + self.imag * self.imag

    def __rtruediv__(self, numerator: float) -> "_Complex":
        return _Complex(self.real, -self.imag) * (numerator / self.square)

    def exp(self) -> "_Complex":
        return _Complex(*self.imag.cos_and_sin()) * self.real.exp()

    def where_small(self, inside: "_Complex", outside: "_Complex") -> "_Complex":
        square = self.square
        return _Complex(
            square.where("<", 1, inside.real, outside.real), square.where("<", 1, inside.imag, outside.imag)
        )


class _ComplexLine:
    """Reads the next two operands of a `frame`."""

    def __init__(self, frame: Frame):
        self._parts: list[Line] = [frame.line(), frame.line()]

    def __getitem__(self, place: Index) -> _Complex:
        return _Complex(*(part[place] for part in self._parts))

    def __setitem__(self, place: Index, value: _Complex) -> None:
        self._parts[0][place], self._parts[1][place] = value.real, value.imag


def lane_order(lanes: int) -> Indices:
    """The mode in each lane, after a forward transform across them."""
    return np.arange(lanes).reshape([2] * (lanes.bit_length() - 1)).T.ravel()


def _by_lane(like: Traced, numbers: list[float]) -> Traced:
    kind = like.value.type
    return like.of(kind([constant(kind.element, number) for number in numbers]))


def _butterflies(value: _Complex, forward: bool) -> _Complex:
    """Radix 2, between the lanes that differ in one bit."""
    like = value.real
    lanes = range(like.value.type.count)
    gaps = [1 << bit for bit in range(len(lanes).bit_length() - 1)]
    for gap in gaps[::-1] if forward else gaps:
        angles = (cmath.pi * (lane % gap) / gap * bool(lane & gap) * (1 - 2 * forward) for lane in lanes)
        roots = [cmath.exp(1j * angle) for angle in angles]
        twiddle = _Complex(_by_lane(like, [root.real for root in roots]), _by_lane(like, [root.imag for root in roots]))
        value = value if forward or gap == 1 else value * twiddle
        partner = (
            like.of(shuffled(like.code, own.value, own.value, [lane ^ gap for lane in lanes]))
            for own in (value.real, value.imag)
        )
        value = _Complex(*partner) + value * _by_lane(like, [-1.0 if lane & gap else 1.0 for lane in lanes])
        value = value * twiddle if forward and gap > 1 else value
    return value


def _across_lanes(forward: bool, multiplies: bool, adds: bool, frame: Frame) -> None:
    lines, length = frame.integer(), frame.integer()
    source, target, twiddles, symbol = (_ComplexLine(frame) for _ in range(4))
    with frame.loop(lines) as line, frame.loop(length) as along:
        value = source[place := line * length + along]
        if forward:
            value = _butterflies(value * twiddles[along], forward)
        value = value * symbol[place] if multiplies else value
        if not forward:
            value = _butterflies(value, forward) * twiddles[along]
        target[place] = target[place] + value if adds else value


def across_lanes(forward: bool, multiplies: bool, adds: bool = False) -> Instruction:
    """``(lines, vectors in each, source, target, twiddles, symbol)``, where the last four are complex.

    It is the last pass of a `forward` transform, or the first of a backward one. It may multiply the modes by the
    symbol, and add its result to the target.
    """
    return Instruction(f"lanes_{forward}_{multiplies}_{adds}", partial(_across_lanes, forward, multiplies, adds))


def _weights(frame: Frame) -> None:
    count, rates, tables = frame.integer(), _ComplexLine(frame), [_ComplexLine(frame) for _ in range(WEIGHTS)]
    with frame.loop(count) as place:
        for table, weight in zip(
            tables, weights_of(rates[place], frame.time, _Complex.exp, _Complex.where_small), strict=True
        ):
            table[place] = weight


EXPONENTIAL_WEIGHTS = Instruction("exponential_weights", _weights)
"""``(count, rates, then each of the weights)``, all complex."""


def _exponential_stage(number: int, frame: Frame) -> None:
    count, rate = frame.integer(), _ComplexLine(frame)
    registers, weights = ([_ComplexLine(frame) for _ in range(size)] for size in (len(Registers._fields), WEIGHTS))
    with frame.loop(count) as place:  # the compiler drops the loads that this stage does not need
        held: Any = Registers(*(line[place] for line in registers))
        for line, before, after in zip(
            registers, held, after_stage(number, [line[place] for line in weights], held, rate[place]), strict=True
        ):
            if after is not before:
                line[place] = after


def exponential_stage(number: int) -> Instruction:
    """``(count, rate, then the registers and the weights)``, all complex."""
    return Instruction(f"exponential_stage_{number}", partial(_exponential_stage, number))


@kernel(f"void({STAGE_TABLES}, intp, real[::1], real[:, :, ::1], intp[::1], intp, intp[::1], intp[::1], f8[::1])")
def run_samples(
    calls: Indices,
    sweeps: Indices,
    bounds: Indices,
    shared: int,
    memory: Array,
    planes: Array,
    places: Indices,
    results: int,
    coefficients: Indices,
    stages: Indices,
    times: Array,
) -> None:
    """Like `run_stages`, for one sample after another.

    A sample's `planes` are copied to those `places` of the `memory`, and the first `results` of them are copied back.
    """
    word, points = flush_if(memory.itemsize == 4), planes.shape[2]
    for sample in range(len(planes)):
        for plane in range(len(places)):
            source, target = planes[sample, plane], memory[places[plane] :]
            for point in range(points):
                target[point] = source[point]
        values = coefficients[0] + sample * coefficients[1]
        take_stages(calls, sweeps, bounds, shared, np.intp(memory.ctypes.data), values, coefficients[2], stages, times)
        for plane in range(results):
            source, target = memory[places[plane] :], planes[sample, plane]
            for point in range(points):
                target[point] = source[point]
    set_control_word(word)
