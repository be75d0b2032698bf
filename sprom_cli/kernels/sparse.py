"""Sparse matrices times a few long vectors, faster than SciPy's and without the GIL."""

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices
from sprom_cli.runtime.compiler import COMPLEX_ROWS, ROWS, STACK, kernel
from sprom_cli.runtime.threads import share

_CSR = "intp[::1], intp[::1], f8[::1]"
_LONGEST_GAP = 8
"""Multiplying by this many zeros along a diagonal is cheaper than starting a new run."""
_ENTRIES_A_THREAD = 30_000
"""Fewer entries than this would not repay waking a thread."""


@kernel(f"void({_CSR}, intp, {COMPLEX_ROWS}, intp[::1], {STACK})")
def _gather_features(
    starts: Array, entries: Array, weights: Array, terms: int, basis: Array, rows: Array, out: Array
) -> None:
    for mode in range(len(basis)):
        for feature in range(out.shape[1]):
            for i in range(len(rows)):
                row = np.uintp(feature * terms + rows[i])
                of_vector, of_dual = 0.0, 0.0
                for tap in range(np.uintp(starts[row]), np.uintp(starts[row + np.uintp(1)])):
                    value = basis[mode, np.uintp(entries[tap] >> 1)]
                    if entries[tap] & 1:
                        of_vector += weights[tap] * value.imag
                        of_dual += weights[tap] * value.real
                    else:
                        of_vector += weights[tap] * value.real
                        of_dual -= weights[tap] * value.imag
                out[2 * mode, feature, i] = of_vector
                out[2 * mode + 1, feature, i] = of_dual


@kernel(f"void({COMPLEX_ROWS}, intp[::1], {STACK})")
def gather_points(basis: Array, rows: Array, out: Array) -> None:
    """`CompressedRows.gather` where the features of term i are ``(q_i, p_i)``."""
    for mode in range(len(basis)):
        for i in range(len(rows)):
            value = basis[mode, np.uintp(rows[i])]
            out[2 * mode, 0, i] = out[2 * mode + 1, 1, i] = value.real
            out[2 * mode, 1, i], out[2 * mode + 1, 0, i] = value.imag, -value.imag


@kernel(f"void({_CSR}, {ROWS}, {ROWS})")
def _multiply_rows(starts: Array, entries: Array, weights: Array, vectors: Array, out: Array) -> None:
    for j in range(0, len(vectors), 2):  # two at a time share the reading of the matrix
        other = min(j + 1, len(vectors) - 1)
        for row in range(out.shape[1]):
            first = second = 0.0
            tap = np.uintp(starts[row])
            while tap < np.uintp(starts[row + 1]):
                first += weights[tap] * vectors[j, np.uintp(entries[tap])]
                second += weights[tap] * vectors[other, np.uintp(entries[tap])]
                tap += np.uintp(1)
            out[j, row], out[other, row] = first, second


class CompressedRows:
    def __init__(self, matrix: sparse.csr_array):
        self._parts = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data.astype(float)

    def multiply(self, vectors: Array, out: Array) -> None:
        """``out = vectors @ matrix.T``."""
        _multiply_rows(*self._parts, vectors, out)

    def gather(self, basis: Array, terms: int, rows: Indices, out: Array) -> None:
        """``out[l, a, i]`` is row ``a terms + rows[i]`` of the matrix times real vector l of the complex `basis`."""
        _gather_features(*self._parts, terms, basis, rows, out)


@kernel(f"void(intp[:, ::1], f8[::1], {ROWS}, {ROWS})")
def _multiply_runs(runs: Array, entries: Array, vectors: Array, out: Array) -> None:
    for j in range(len(vectors)):
        out[j] = 0.0
        for run in range(len(runs)):
            row, column, first, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
            target, source = out[j, row : row + length], vectors[j, column : column + length]
            weights = entries[first : first + length]
            for i in range(length):
                target[i] += weights[i] * source[i]


class Diagonals:
    """A sparse matrix as runs along its diagonals, which vectorise where CSR's gathers do not."""

    def __init__(self, matrix: sparse.csr_array):
        entries = matrix.tocoo()
        order = np.lexsort((entries.row, entries.col - entries.row))
        rows, columns = entries.row[order].astype(np.intp), entries.col[order].astype(np.intp)
        opens = np.ones(len(rows), dtype=bool)
        opens[1:] = (np.diff(columns - rows) != 0) | (np.diff(rows) > _LONGEST_GAP)
        run = np.cumsum(opens) - 1
        lengths = rows[np.roll(opens, -1)] - rows[opens] + 1
        firsts = np.cumsum(lengths) - lengths
        self.runs = np.ascontiguousarray(np.column_stack([rows[opens], columns[opens], firsts, lengths]))
        self.entries = np.zeros(lengths.sum())
        self.entries[firsts[run] + rows - rows[opens][run]] = entries.data[order]

    def multiply(self, vectors: Array, out: Array) -> None:
        """``out = vectors @ matrix.T``."""
        share(
            lambda part: _multiply_runs(self.runs, self.entries, vectors[part], out[part]),
            len(vectors),
            grain=1 + _ENTRIES_A_THREAD // vectors.shape[1],
        )
