"""``exp(x^2) erfc(x)``, whose two factors overflow and underflow for a large x."""

import math

from sprom_cli.runtime.compiler import kernel

FRACTION_ABOVE, FRACTION_DEPTH = 5.0, 24
"""Above this, a continued fraction of that depth is right to round-off."""


@kernel("f8(f8)")
def of_number(x: float) -> float:
    if not x > FRACTION_ABOVE:
        return math.exp(x * x) * math.erfc(x)
    denominator = x
    for level in range(FRACTION_DEPTH, 0, -1):
        denominator = x + level / 2 / denominator
    return 1 / math.sqrt(math.pi) / denominator
