"""The Poisson operator J, which turns the gradient of the energy into a rate of change: ``u' = J grad H(u)``."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.formulas.energy import PoissonEntry
from sprom_cli.space.grid import Grid
from sprom_cli.space.multipliers import Differences, GridOperator


class PoissonOperator(ABC):
    """A skew-symmetric operator that does not depend on the state."""

    @abstractmethod
    def apply(self, gradients: Array, scale: float = 1.0) -> Array:
        """``scale * J * gradients`` for complex rows ``(p, N)``. It may overwrite `gradients`."""


class _Canonical(PoissonOperator):
    def apply(self, gradients: Array, scale: float = 1.0) -> Array:
        gradients *= -1j * scale
        return gradients


CANONICAL = _Canonical()
"""``q' = dH/dp`` and ``p' = -dH/dq``. On ``u = q + ip`` it multiplies by -i."""


class ConstantPoisson(PoissonOperator):
    """It joins parts of fields, directly or through ``d/dx`` as in the KdV equation."""

    def __init__(self, grid: Grid, entries: Sequence[PoissonEntry]):
        zeros = (0,) * len(grid.shape)
        self._entries, self._shape = entries, grid.shape
        self._along_x = GridOperator(grid, (Differences(zeros, zeros, (1, *zeros[1:])),), {})

    def apply(self, gradients: Array, scale: float = 1.0) -> Array:
        parts = as_real(gradients).reshape(len(gradients), -1, *self._shape, 2)
        rates = np.zeros_like(parts)
        for target, source, sign, along_x in self._entries:
            plane = parts[:, source.field, ..., source.part]
            rates[:, target.field, ..., target.part] += scale * sign * (self._along_x(plane).real if along_x else plane)
        return as_complex(rates.reshape(len(gradients), -1))
