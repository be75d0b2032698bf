"""``sin(x) / x`` and its first two derivatives, without cancellation near zero."""

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.runtime.compiler import kernel

SERIES_BELOW, SERIES_TERMS = 0.5, 8


@kernel("f8(f8, intp)")
def of_number(x: float, order: int) -> float:
    if abs(x) >= SERIES_BELOW:
        value = np.sin(x) / x
        slope = (np.cos(x) - value) / x
        return value if order == 0 else slope if order == 1 else -value - 2 * slope / x
    total, coefficient = 0.0, 1.0
    for power in range(0, 2 * SERIES_TERMS, 2):
        if power >= order:
            total += (
                coefficient * (1 if order == 0 else power if order == 1 else power * (power - 1)) * x ** (power - order)
            )
        coefficient /= -(power + 2) * (power + 3)
    return total


@kernel("void(f8[::1], intp)")
def _overwrite(values: Array, order: int) -> None:
    for i in range(len(values)):
        values[i] = of_number(values[i], order)


def of_arrays(x: Array, order: int) -> Array:
    values = np.array(x, dtype=float, order="C")
    _overwrite(values.reshape(-1), order)
    return values
