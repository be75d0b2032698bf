"""The Poisson operator J, which turns the gradient of the energy into a rate of change: ``u' = J grad H(u)``."""

from abc import ABC, abstractmethod

from sprom_cli.arrays import Array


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
