"""The flow of each mode, where an operator is diagonal. Row r has the symbol ``sum_j factors[r, j] symbols[j]``."""

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.simd import elementary
from sprom_cli.runtime.compiler import ROWS, inlined, kernel


@inlined
def _new_symbol(out: Array, factors: Array, row: int, time: float, symbols: Array) -> bool:
    """Set `out` to `time` times that of `row`, unless the row before has the same."""
    new = row == 0
    for term in range(len(symbols)):
        new = new or factors[row, term] != factors[row - 1, term]
    for term in range(len(symbols) if new else 0):
        factor, symbol = time * factors[row, term], symbols[term]
        for i in range(len(out)):
            out[i] = factor * symbol[i] + (out[i] if term else 0.0)
    return new


@kernel(f"void({ROWS}, {ROWS}, f8, {ROWS})")
def rotate_modes(spectra: Array, factors: Array, time: float, symbols: Array) -> None:
    """Multiply complex modes, given as pairs of reals, by ``exp(-i time symbol)``."""
    cosines, sines = np.empty(symbols.shape[1]), np.empty(symbols.shape[1])
    for row in range(len(spectra)):
        for i in range(len(sines) if _new_symbol(sines, factors, row, time, symbols) else 0):
            cosines[i], sines[i] = elementary.cos_and_sin(sines[i])
        modes = spectra[row]
        for i in range(len(sines)):
            real, imag = modes[2 * i], modes[2 * i + 1]
            modes[2 * i], modes[2 * i + 1] = cosines[i] * real + sines[i] * imag, cosines[i] * imag - sines[i] * real


@kernel(f"void({ROWS})")
def _exponentiate(entries: Array) -> None:
    """From rows a, b, d to the four entries of ``exp [[b, d], [-a, -b]]``."""
    a, b, d, last = entries[0], entries[1], entries[2], entries[3]
    cosines, sincs, growing = np.empty(len(a)), np.empty(len(a)), 0
    for i in range(len(a)):
        last[i] = a[i] * d[i] - b[i] * b[i]
        growing += last[i] < 0
        angle = np.sqrt(abs(last[i]))
        cosines[i], sine = elementary.cos_and_sin(angle)
        sincs[i] = sine / angle if angle != 0 else 1.0
    for i in range(len(a) if growing else 0):
        if last[i] < 0:
            rate = np.sqrt(-last[i])
            cosines[i], sincs[i] = np.cosh(rate), np.sinh(rate) / rate
    for i in range(len(a)):
        stretch = sincs[i] * b[i]
        a[i], b[i], d[i], last[i] = cosines[i] + stretch, sincs[i] * d[i], -sincs[i] * a[i], cosines[i] - stretch


@kernel(f"void({ROWS}, {ROWS}, f8, {ROWS})")
def oscillate_modes(spectra: Array, factors: Array, time: float, symbols: Array) -> None:
    """Modes are pairs (q, p), real or complex; a symbol holds all a, all b and all d of ``[[a, b], [b, d]]``."""
    count = symbols.shape[1] // 3
    entries = np.empty((4, count))
    qq, qp, pq, pp = entries[0], entries[1], entries[2], entries[3]
    for row in range(len(spectra)):
        if _new_symbol(entries.ravel()[: 3 * count], factors, row, time, symbols):
            _exponentiate(entries)
        modes = spectra[row]
        if len(modes) == 2 * count:
            for i in range(count):
                q, p = modes[2 * i], modes[2 * i + 1]
                modes[2 * i], modes[2 * i + 1] = qq[i] * q + qp[i] * p, pq[i] * q + pp[i] * p
            continue
        for i in range(count):
            for part in range(2):
                q, p = modes[4 * i + part], modes[4 * i + 2 + part]
                modes[4 * i + part], modes[4 * i + 2 + part] = qq[i] * q + qp[i] * p, pq[i] * q + pp[i] * p
