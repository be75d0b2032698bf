"""Forward selection of the columns of ``A[(j, l), i] = sum_a gradients[a, j, i] features[a, l, i]``, without A."""

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.simd.matmul import multiply
from sprom_cli.runtime.compiler import ROWS, STACK, kernel

_DEPENDENT = 1e-11
"""A column with a smaller share of its squared norm left is in the span, as far as normal equations can tell."""


@kernel(f"intp({STACK}, {STACK}, f8[::1], f8[::1], f8, intp, intp[::1], {ROWS}, f8[::1])")
def select_columns(
    local_gradients: Array,
    features: Array,
    squares: Array,
    moments: Array,
    gain: float,
    unit: int,
    chosen: Indices,
    factor: Array,
    solution: Array,
) -> int:
    """Take the column that lowers the squared residual most, until it has fallen by `gain`. Returns how many.

    That number is a multiple of `unit` if possible. `squares` are the columns' products with themselves, plus any
    ridge, and `moments` those with the target. `factor` gets the rows of the pivoted Cholesky factor, and `solution`
    the target's.
    """
    width, count = len(local_gradients), local_gradients.shape[2]
    left, moments = squares.copy(), moments.copy()
    of_gradients, of_features, known = np.empty((width, count)), np.empty((width, count)), np.empty((1, count))
    for found in range(len(chosen)):
        best, most = -1, 0.0
        for i in range(count):
            if moments[i] * moments[i] > most * left[i] and left[i] > _DEPENDENT * squares[i]:
                best, most = i, moments[i] * moments[i] / left[i]
        if best < 0 or (gain <= 0 and found % unit == 0):
            return found
        column = factor[found]
        multiply(factor[:found, best].copy().reshape(1, found), factor[:found], known)
        for i in range(count):
            column[i] = -known[0, i]
        own_gradients, own_features = local_gradients[:, :, best].copy(), features[:, :, best].copy()
        for a in range(width):
            multiply(own_gradients, local_gradients[a], of_gradients)
            multiply(own_features, features[a], of_features)
            for b in range(width):
                for i in range(count):
                    column[i] += of_gradients[b, i] * of_features[b, i]
        scale, column[best] = 1 / np.sqrt(left[best]), left[best]
        chosen[found], solution[found] = best, moments[best] * scale
        step = solution[found]
        for i in range(count):
            column[i] *= scale
            left[i] -= column[i] * column[i]
            moments[i] -= step * column[i]
        left[best], gain = 0.0, gain - most
    return len(chosen)
