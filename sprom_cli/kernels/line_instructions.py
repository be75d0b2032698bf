"""The instructions that act along a line of the grid: the passes of a Fourier transform, and a dense matrix.

Each docstring lists the operands. A complex line is two lines, for its real and imaginary parts.
"""

from functools import partial

from numba.core import cgutils

from sprom_cli.kernels.instructions import Frame, Index, Instruction, Line
from sprom_cli.kernels.simd.butterflies import BACKWARD, FORWARD, ComplexVector, transformed


def _entry(pair: tuple[Line, Line], place: Index) -> ComplexVector:
    return ComplexVector(place.code, pair[0][place].value, pair[1][place].value)


def _fourier_pass(kind: int, radix: int, shared: bool, frame: Frame) -> None:
    blocks, gap = frame.integer(), frame.integer()
    source, target, table = ((frame.line(own), frame.line(own)) for own in (False, False, shared))

    def multiplied(entries: list[ComplexVector], places: list[Index], sign: int = 1) -> list[ComplexVector]:
        factors = (_entry(table, place) for place in places)
        return [entry.times(factor.real, factor.imag, sign) for entry, factor in zip(entries, factors, strict=True)]

    with frame.loop(blocks) as block, frame.loop(gap) as offset:
        places = [(block * radix + t) * gap + offset for t in range(radix)]
        entries, twiddles = [_entry(source, place) for place in places], [offset * radix + t for t in range(1, radix)]
        if kind == FORWARD:
            first, *others = transformed(entries, -1)
            entries = [first, *multiplied(others, twiddles)]
        elif kind == BACKWARD:
            entries = transformed([entries[0], *multiplied(entries[1:], twiddles, -1)], 1)
        else:
            entries = transformed(multiplied(transformed(entries, -1), places), 1)
        for entry, place in zip(entries, places, strict=True):
            target[0][place], target[1][place] = frame.spread(entry.real), frame.spread(entry.imag)


def fourier_pass(kind: int, radix: int, shared: bool = True) -> Instruction:
    """``(blocks, gap, source, target, table)``, with three complex lines: a pass as in simd/butterflies.py.

    The table of the middle pass has a factor for each mode, and that of the others their twiddles.
    """
    return Instruction(f"pass_{kind}_{radix}_{shared}", partial(_fourier_pass, kind, radix, shared))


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
            entry, first = source[column], (block * columns + column) * rows
            for row, total in enumerate(sums):
                code.store((frame.spread(code.load(total)) + matrix[first + row] * entry).value, total)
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
