"""The instructions that act along a line of the grid: the passes of a Fourier transform, and a dense matrix.

Each docstring lists the operands. A complex line is two lines, for its real and imaginary parts.
"""

from functools import partial

from numba.core import cgutils

from sprom_cli.kernels.instructions import Frame, Index, Instruction
from sprom_cli.kernels.simd.butterflies import BACKWARD, FORWARD, ComplexVector, transformed


def _fourier_pass(kind: int, radix: int, shared: bool, twiddled: bool, frame: Frame) -> None:
    code, blocks, gap = frame.code, frame.integer(), frame.integer()
    source, target, table = (frame.line(), frame.line()), (frame.line(), frame.line()), frame.line(shared)

    def multiplied(entries: list[ComplexVector], first: Index, sign: int = 1) -> list[ComplexVector]:
        corner = table.at(first)
        parts = [corner.shifted(place).load().value for place in range(2 * len(entries))]
        return [entry.times(parts[2 * t], parts[2 * t + 1], sign) for t, entry in enumerate(entries)]

    with frame.loop(blocks) as block, frame.loop(gap) as offset:
        first = block * radix * gap + offset
        parts = ([entry.load().value for entry in line.spaced(first, gap, radix)] for line in source)
        entries = [ComplexVector(code, *pair) for pair in zip(*parts, strict=True)]
        if not twiddled:
            entries = transformed(entries, -1 if kind == FORWARD else 1)
        elif kind == FORWARD:
            constant, *others = transformed(entries, -1)
            entries = [constant, *multiplied(others, offset * radix + 1)]
        elif kind == BACKWARD:
            entries = transformed([entries[0], *multiplied(entries[1:], offset * radix + 1, -1)], 1)
        else:
            entries = transformed(multiplied(transformed(entries, -1), first), 1)
        for entry, real, imag in zip(entries, *(line.spaced(first, gap, radix) for line in target), strict=True):
            real.store(frame.spread(entry.real))
            imag.store(frame.spread(entry.imag))


def fourier_pass(kind: int, radix: int, shared: bool = True, twiddled: bool = True) -> Instruction:
    """``(blocks, gap, complex source, complex target, table)``: a pass as in simd/butterflies.py.

    The table of the middle pass has a factor for each mode, and that of the others their twiddles. Its line is that of
    the real parts, each of which is followed by its imaginary part. With a gap of one, a pass need not be `twiddled`.
    """
    return Instruction(
        f"pass_{kind}_{radix}_{shared}_{twiddled}", partial(_fourier_pass, kind, radix, shared, twiddled)
    )


def _real_modes(frame: Frame) -> None:
    code, count, real, imag, table = frame.code, frame.integer(), frame.line(), frame.line(), frame.line(shared=True)
    with frame.loop(count) as pair:
        row = table.at(pair)
        here, there = (row.shifted(place).as_index() for place in (0, 1))
        twiddle, low, high = ([row.shifted(place + part).load().value for part in (0, 1)] for place in (2, 4, 6))
        own = ComplexVector(code, real[here].value, imag[here].value)
        mirrored = ComplexVector(code, real[there].value, (-imag[there]).value)
        even, odd = own + mirrored, (own - mirrored).turned(-1).times(twiddle[0], twiddle[1])
        # The two modes are formed and multiplied apart, or the rounding of a large factor would reach the other.
        lower, upper = (even + odd).times(low[0], low[1]), (even - odd).times(high[0], high[1])
        even, odd = lower + upper, (lower - upper).times(twiddle[0], twiddle[1], -1).turned(1)
        own, mirrored = even + odd, even - odd
        real[here], imag[here] = frame.spread(own.real), frame.spread(own.imag)
        real[there], imag[there] = frame.spread(mirrored.real), -frame.spread(mirrored.imag)


REAL_MODES = Instruction("real_modes", _real_modes)
"""``(count, complex line, table)``: multiplies the modes of a real line of 2h points, in the transform of
``even points + i odd points``.

A row of the table has the places of the modes k and -k, ``exp(-i pi k / h)``, and the factors of the modes k and k + h,
each divided by 4h.
"""


def _phases(terms: int, frame: Frame) -> None:
    count, real, imag, scale = frame.integer(), frame.line(), frame.line(), frame.line(shared=True)
    parts = [(frame.time * frame.coefficient(), frame.line(shared=True)) for _ in range(terms)]
    nearest, remainder = scale[0], scale[1]
    with frame.loop(count) as mode:
        first, *others = (factor * symbol[mode] for factor, symbol in parts)
        cosine, sine = sum(others, first).cos_and_sin()
        real[mode], imag[mode] = (part * nearest + part * remainder for part in (cosine, -sine))


def phases(terms: int) -> Instruction:
    """``(count, complex target, scale, then a coefficient and a symbol for each term)``.

    It tabulates ``scale exp(-i time sum coefficient symbol)``. The scale is given as a rounded number and the rest,
    since its rounding alone would make the solution grow or shrink steadily.
    """
    return Instruction(f"phases_{terms}", partial(_phases, terms))


def _matrix_rows(rows: int, frame: Frame) -> None:
    code, blocks, columns = frame.code, frame.integer(), frame.integer()
    source, target, matrix = frame.line(), frame.line(), frame.line(shared=True)
    with frame.loop(blocks) as block:
        sums = [cgutils.alloca_once_value(code, frame.time.lifted(0).value) for _ in range(rows)]
        with frame.loop(columns) as column:
            entry, first = source[column], matrix.at((block * columns + column) * rows)
            for row, total in enumerate(sums):
                code.store((frame.spread(code.load(total)) + first.shifted(row).load() * entry).value, total)
        for row, total in enumerate(sums):
            target[block * rows + row] = frame.spread(code.load(total))


def matrix_rows(rows: int) -> Instruction:
    """``(blocks, columns, source, target, matrix)``: a product with a matrix, stored ``(blocks, columns, rows)``."""
    return Instruction(f"matrix_{rows}", partial(_matrix_rows, rows))


def _add(frame: Frame) -> None:
    count, target, base, source, factor = frame.integer(), frame.line(), frame.line(), frame.line(), frame.line(True)[0]
    with frame.loop(count) as place:
        target[place] = base[place] + factor * source[place]


ADD = Instruction("add", _add)
"""``(count, target, base, source, factor)``: ``target = base + factor source``."""
