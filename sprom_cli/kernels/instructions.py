"""Runs a program of small kernels, its instructions, on tiles of samples. codegen/programs.py writes the programs.

A tile's memory is a row of vectors, with one sample in each lane. It holds the state and all that is derived from it,
and stays in cache for many steps. No instruction mixes lanes, so a sample's result does not depend on its neighbours.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.simd.denormals import flush_if, set_control_word
from sprom_cli.kernels.simd.tracing import Operand, Traced
from sprom_cli.kernels.simd.vectors import LANES, shuffled, transpose
from sprom_cli.runtime.compiler import ROWS, Kernel, call_at, inlined, kernel

_INDEX = ir.IntType(64)


def lanes_in(single: bool) -> int:
    """The samples in a tile."""
    return LANES * (1 + single)


@dataclass(frozen=True)
class Index:
    """A whole number, while `code` is being emitted."""

    code: ir.IRBuilder
    value: ir.Value

    def _with(self, instruction: Callable[..., ir.Value], other: "Index | int") -> "Index":
        return Index(self.code, instruction(self.value, other.value if isinstance(other, Index) else _INDEX(other)))

    def __add__(self, other: "Index | int") -> "Index":
        return self._with(self.code.add, other)

    def __mul__(self, other: "Index | int") -> "Index":
        return self._with(self.code.mul, other)


@dataclass(frozen=True)
class Line:
    """Evenly spaced entries: vectors of the tile's memory, or numbers that all lanes share."""

    frame: "Frame"
    data: ir.Value
    start: Index
    step: Index

    def at(self, place: Index | int) -> "Entry":
        return Entry(self.frame, self.frame.code.gep(self.data, [(self.start + self.step * place).value]))

    def spaced(self, first: Index, gap: Index | int, count: int) -> list["Entry"]:
        """So many entries, each found from the one before.

        An empty piece of assembly hides their addresses. The compiler would else work all of them out before the
        loop, and keep them on the stack, which takes longer than the loop itself on a short line.
        """
        code, entries = self.frame.code, [self.at(first)]
        kind = ir.FunctionType(entries[0].pointer.type, [entries[0].pointer.type])
        while len(entries) < count:
            hidden = code.asm(kind, "", "=r,0", [entries[-1].pointer], side_effect=False)
            entries.append(Entry(self.frame, code.gep(hidden, [(self.step * gap).value])))
        return entries

    def __getitem__(self, place: Index | int) -> Traced:
        return self.at(place).load()

    def __setitem__(self, place: Index | int, vector: Operand) -> None:
        self.at(place).store(vector)


@dataclass(frozen=True)
class Entry:
    frame: "Frame"
    pointer: ir.Value

    def shifted(self, distance: int) -> "Entry":
        return Entry(self.frame, self.frame.code.gep(self.pointer, [_INDEX(distance)]))

    def load(self) -> Traced:
        return self.frame.spread(self.frame.code.load(self.pointer, align=4))

    def as_index(self) -> Index:
        """A shared number that is a whole one."""
        code = self.frame.code
        return Index(code, code.fptosi(code.load(self.pointer, align=4), _INDEX))

    def store(self, vector: Operand) -> None:
        self.frame.code.store(self.frame.time.lifted(vector).value, self.pointer, align=4)


class Frame:
    """The operands of an instruction, while it is traced. Each call reads the next of them."""

    def __init__(self, code: ir.IRBuilder, single: bool, arguments: list[ir.Value]):
        real = ir.FloatType() if single else ir.DoubleType()
        self.code, self._vector, self._read = code, ir.VectorType(real, lanes_in(single)), 0
        kinds = self._vector, real, self._vector, _INDEX
        self._memory, self._shared, self._coefficients, self._operands = (
            code.inttoptr(address, kind.as_pointer()) for address, kind in zip(arguments, kinds, strict=False)
        )
        self._outer, self._inner = (Index(code, value) for value in arguments[4:6])
        self.time = self.spread(code.fptrunc(arguments[6], real))
        """The time for which the stage acts."""

    def spread(self, value: ir.Value) -> Traced:
        if value.type != self._vector:
            first = self.code.insert_element(self._vector(ir.Undefined), value, _INDEX(0))
            value = shuffled(self.code, first, first, [0] * self._vector.count)
        return Traced(self.code, value)

    def integer(self) -> Index:
        self._read += 1
        return Index(self.code, self.code.load(self.code.gep(self._operands, [_INDEX(self._read)])))

    def line(self, shared: bool = False) -> Line:
        start, step, outer, inner = (self.integer() for _ in range(4))
        data = self._shared if shared else self._memory
        return Line(self, data, start + outer * self._outer + inner * self._inner, step)

    def coefficient(self) -> Traced:
        """One of the values that each sample has in this stage."""
        return self.spread(self.code.load(self.code.gep(self._coefficients, [self.integer().value]), align=4))

    @contextmanager
    def loop(self, count: Index) -> Iterator[Index]:
        with cgutils.for_range(self.code, count.value) as loop:
            yield Index(self.code, loop.index)


def _body(*arguments: float) -> None:
    """Each instruction is a copy of `_entry` with a body of its own in this place. numba could not cache a closure."""


def _entry(memory: int, shared: int, coefficients: int, operands: int, outer: int, inner: int, time: float) -> None:
    _body(memory, shared, coefficients, operands, outer, inner, time)


_kernels: dict[str, Kernel[..., None]] = {}


@dataclass(frozen=True)
class Instruction:
    """`trace` emits its code. The `name` must tell it from all others, since it is cached under that."""

    name: str
    trace: Callable[[Frame], None]

    def address(self, single: bool) -> int:
        def emit(_: Any, code: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> None:
            self.trace(Frame(code, single, arguments))

        def typed(
            _: Any, memory: Any, shared: Any, values: Any, operands: Any, outer: Any, inner: Any, time: Any
        ) -> Any:
            return types.void(memory, shared, values, operands, outer, inner, time), emit

        if (name := f"{self.name}_{'single' if single else 'double'}") not in _kernels:
            function = FunctionType(_entry.__code__, {"__name__": __name__, "_body": intrinsic(typed)}, name)
            function.__qualname__ = name
            _kernels.setdefault(name, Kernel("void(intp, intp, intp, intp, intp, intp, f8)", function))
        return _kernels[name].address


STAGE_TABLES = "intp[:, ::1], intp[:, ::1], intp[::1]"


@inlined
def take_stages(
    calls: Indices,
    sweeps: Indices,
    bounds: Indices,
    shared: int,
    memory: np.intp,
    coefficients: int,
    step: int,
    stages: Indices,
    times: Array,
) -> None:
    """The `coefficients` are an address, which moves by `step` from each stage to the next."""
    operands = np.intp(calls.ctypes.data)
    for turn in range(len(stages)):
        values = coefficients + turn * step
        for sweep in range(bounds[stages[turn]], bounds[stages[turn] + 1]):
            for outer in range(sweeps[sweep, 2]):
                for inner in range(sweeps[sweep, 3]):
                    for call in range(sweeps[sweep, 0], sweeps[sweep, 1]):
                        own = operands + call * calls.strides[0]
                        call_at(calls[call, 0], (memory, shared, values, own, outer, inner, times[turn]))


@inlined
def _exchange(rows: Array, first: int, memory: Array, columns: int, loads: bool) -> None:
    """Copies the first `columns` of a tile's rows into its `memory`, or back."""
    width, lanes = rows.shape[1], memory.shape[1]
    for corner in range(0, columns, LANES):
        column = corner if corner + LANES <= width else width - LANES  # the last square overlaps the one before
        for lane in range(0, lanes, LANES):
            if loads:
                transpose(rows, (first + lane) * width + column, width, memory, column * lanes + lane, lanes)
            else:
                transpose(memory, column * lanes + lane, lanes, rows, (first + lane) * width + column, width)


@kernel(f"void({STAGE_TABLES}, intp, real[:, ::1], {ROWS}, intp, intp[::1], intp[::1], f8[::1])")
def run_stages(
    calls: Indices,
    sweeps: Indices,
    bounds: Indices,
    shared: int,
    memory: Array,
    rows: Array,
    results: int,
    coefficients: Indices,
    stages: Indices,
    times: Array,
) -> None:
    """Takes the samples through the `stages`, for those `times`, one tile after another.

    Stage s is ``sweeps[bounds[s] : bounds[s + 1]]``. A sweep is (first call, stop, outer lines, inner lines), and a
    call is an instruction's address with its operands. A sample's row is the start of its `memory`, and its first
    `results` entries are copied back. The `coefficients` are an address, and its steps by tile and by stage.
    """
    word, start = flush_if(memory.itemsize == 4), np.intp(memory.ctypes.data)
    for tile in range(len(rows) // memory.shape[1]):
        _exchange(rows, tile * memory.shape[1], memory, rows.shape[1], True)
        values = coefficients[0] + tile * coefficients[1]
        take_stages(calls, sweeps, bounds, shared, start, values, coefficients[2], stages, times)
        _exchange(rows, tile * memory.shape[1], memory, results, False)
    set_control_word(word)
