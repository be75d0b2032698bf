"""The calls that apply a linear map to each line of a plane: by a Fourier transform, or by a dense matrix."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.codegen.programs import Call, Program, View
from sprom_cli.kernels.instructions import Instruction
from sprom_cli.kernels.line_flow import ODD, WRAPPED
from sprom_cli.kernels.line_instructions import REAL_MODES, fourier_pass, matrix_rows
from sprom_cli.kernels.simd.butterflies import BACKWARD, FORWARD, MIDDLE, mode_order
from sprom_cli.kernels.simd.vectors import LANES
from sprom_cli.runtime import work

Pair = tuple[View, View]
"""The real and the imaginary parts of a line."""
Pass = tuple[Instruction, tuple[int, int], View]
"""A pass of a transform, its numbers of blocks and of butterflies in each, and its factors."""
_LARGEST_RADIX = 2 * LANES
"""A butterfly should about fit the registers, of which there are 32 with eight lanes, and else 16."""
_ROWS_TOGETHER = 13
"""The sums of so many rows of a matrix stay in registers."""


@cache
def radices_of(length: int) -> tuple[int, ...] | None:
    """The radices of the fewest passes, as small as they can be. None if `length` has too large a prime factor."""
    if length <= _LARGEST_RADIX:
        return (length,)
    divisors = (radix for radix in range(2, _LARGEST_RADIX + 1) if length % radix == 0)
    choices = [tuple(sorted([radix, *rest])) for radix in divisors if (rest := radices_of(length // radix))]
    return min(choices, key=lambda radices: (len(radices), radices[::-1]), default=None)


def outer_passes(program: Program, length: int, radices: Sequence[int]) -> tuple[list[Pass], list[Pass]]:
    """The forward passes with these `radices`, and the backward passes that undo them."""
    levels, block = [], length
    for radix in radices:
        twiddles = np.exp(-2j * np.pi / block * np.outer(np.arange(block // radix), np.arange(radix)))
        levels.append((radix, (length // block, block // radix), program.share(twiddles)))
        block //= radix
    return (
        [(fourier_pass(FORWARD, radix, twiddled=sizes[1] > 1), sizes, twiddles) for radix, sizes, twiddles in levels],
        [
            (fourier_pass(BACKWARD, radix, twiddled=sizes[1] > 1), sizes, twiddles)
            for radix, sizes, twiddles in reversed(levels)
        ],
    )


def _chained(passes: Sequence[Pass], source: Pair, between: Pair, target: Pair) -> list[Call]:
    lines = [source, *[between] * (len(passes) - 1), target]
    return [
        Call(instruction, (*sizes, *before, *after, factors.parts[0]))
        for (instruction, sizes, factors), before, after in zip(passes, lines, lines[1:], strict=False)
    ]


class Transformed:
    """Lines of so many `points`, which are transformed, multiplied by a table, and transformed back.

    Between walls, a line is transformed together with its mirror image, which has that `parity`.
    """

    def __init__(self, points: int, parity: int):
        self._points, self._parity, self.length = points, parity, points * (1 + (parity != WRAPPED))
        self.radices = radices_of(self.length) or ()

    @property
    def work(self) -> float:
        return (work.TILE_TRANSFORM * math.log2(self.length) + work.TILE_PASS * (self._parity != WRAPPED)) * (
            self.length / self._points
        )

    @property
    def modes(self) -> Indices:
        """The mode that each entry of the table belongs to."""
        return mode_order(list(self.radices))

    def _passes(self, program: Program, source: Pair, target: Pair, table: View, shared: bool) -> list[Call]:
        forward, backward = outer_passes(program, self.length, self.radices[:-1])
        middle = fourier_pass(MIDDLE, self.radices[-1], shared), (self.length // self.radices[-1], 1), table
        scratch = program.scratch.parts
        return _chained([*forward, middle, *backward], source, scratch, target)

    def calls(self, program: Program, source: Pair, target: Pair, table: View, shared: bool) -> list[Call]:
        """The `table` must include the factor ``1 / length``. It is in the tile's memory, unless it is `shared`."""
        if self._parity == WRAPPED:
            return self._passes(program, source, target, table, shared)
        odd, scratch, before, after = int(self._parity == ODD), program.scratch.parts, [], []
        count = self._points - odd
        for own, line, result in zip(source, scratch, target, strict=True):
            before += [
                program.copy(count, line.from_entry(odd), own.from_entry(odd)),
                program.copy(count, line.from_entry(self.length - 1, -1), own.from_entry(odd), 1 - 2 * odd),
                *[program.copy(2, line.from_entry(0, self._points), program.zeros)] * odd,
            ]
            after.append(program.copy(count, result.from_entry(odd), line.from_entry(odd)))
        return [*before, *self._passes(program, scratch, scratch, table, shared), *after]


def real_transform_work(points: int) -> float:
    """The counted work of `real_transform_calls` for each point. It is infinite if they cannot take such a line."""
    if points % 2 or points < 4 or radices_of(points // 2) is None:
        return math.inf
    return work.TILE_TRANSFORM * math.log2(points // 2) / 2 + 2 * work.TILE_PASS


def real_transform_calls(program: Program, source: View, target: View, factors: Array) -> list[Call]:
    """Multiplies each mode of a real periodic line by its factor, with a complex transform of half the length."""
    half, scratch = len(factors) // 2, program.scratch.parts
    radices, modes = radices_of(half) or (), np.arange(half // 2 + 1)
    places, factors = np.argsort(mode_order(list(radices))), factors / (4 * half)
    factors[half] = factors[half].real  # an odd derivative of the highest mode vanishes at every point
    products = np.column_stack([np.exp(-1j * np.pi * modes / half), factors[modes], factors[modes + half]])
    rows = np.column_stack([places[modes], places[-modes], products.view(float)])
    table = program.share(rows)._replace(step=rows.shape[1])
    forward, backward = outer_passes(program, half, radices)
    return [
        *_chained(forward, source.parts, scratch, scratch),
        Call(REAL_MODES, (len(rows), *scratch, table)),
        *_chained(backward, scratch, scratch, target.parts),
    ]


def matrix_calls(program: Program, source: View, target: View, matrix: Array) -> list[Call]:
    """``target = matrix @ source``, for two different lines."""
    rows, columns = matrix.shape
    blocks, left = divmod(rows, together := math.ceil(rows / math.ceil(rows / _ROWS_TOGETHER)))

    def call(first: int, count: int) -> Call:
        entries = matrix[first : first + count * together].reshape(count, together, columns).swapaxes(1, 2)
        return Call(matrix_rows(together), (count, columns, source, target.from_entry(first), program.share(entries)))

    return [call(0, blocks), *[call(rows - together, 1)] * bool(left)]  # the last block overlaps the one before
