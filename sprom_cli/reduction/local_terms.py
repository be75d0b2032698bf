"""The gradient of the local terms on every row, at low-rank states."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.kernels.fused import gradient_pass
from sprom_cli.kernels.products import combine, grain, project, split_rows
from sprom_cli.models.model import Model
from sprom_cli.runtime.threads import blocks, each_block, share

_BLOCK_ENTRIES = 200_000
_FEWEST_IN_BLOCK = 8
"""A block of states is as large as the cache holds, but long enough to repay reading the basis."""


@dataclass(frozen=True)
class LocalGradient:
    """g at the states ``coefficients @ basis``: ``(p, N)``, but held whole only by `full`.

    A pointwise model gets one fused pass, with threads over the points.
    """

    model: Model
    basis: Array
    coefficients: Array
    values: Array

    def _pass(self, weights: Array, mixed: Array, projects: bool) -> tuple[Array, float]:
        compiled = self.model.local.compiled
        assert compiled is not None
        arguments = (*compiled, self.basis, as_real(self.coefficients), self.values)
        parts = share(
            lambda part: gradient_pass(*arguments, weights, mixed, projects, part.start, part.stop),
            self.model.size,
            grain(10 * self.coefficients.size),
        )
        projected, square = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        return as_complex(projected), float(square)

    def _block(self, samples: slice) -> Array:
        return self.model.local.gradient_in_place(combine(self.coefficients[samples], self.basis), self.values[samples])

    @property
    def _block_size(self) -> int:
        return max(_FEWEST_IN_BLOCK, min(_BLOCK_ENTRIES // self.model.size, len(self.values)))

    def full(self) -> Array:
        out = np.empty((len(self.values), self.model.size), dtype=complex)

        def fill(samples: slice) -> None:
            combine(self.coefficients[samples], self.basis, out[samples])
            gradient = self.model.local.gradient_in_place(out[samples], self.values[samples])
            if not np.may_share_memory(gradient, out):
                out[samples] = gradient

        each_block(fill, len(out), self._block_size)
        return out

    def projected(self) -> Array:
        """``g U^H``, ``(p, n)``."""
        if self.model.local.pointwise:
            return self._pass(np.empty((0, 0)), self.basis[:0], projects=True)[0]
        return np.vstack(
            each_block(lambda samples: project(self._block(samples), self.basis), len(self.values), self._block_size)
        )

    def add_mixed(self, weights: Array, out: Array) -> None:
        """Add ``weights @ g`` to `out`."""
        if self.model.local.pointwise:
            self._pass(split_rows(weights), out, projects=False)
            return

        def partial(part: slice) -> Array:
            total = np.zeros_like(out)
            for samples in blocks(part, self._block_size):
                combine(weights[:, samples], self._block(samples), total, add=True)
            return total

        for total in share(partial, len(self.values), self._block_size // 2):
            out += total

    def mixed_and_projected(self, weights: Array) -> tuple[Array, Array, float]:
        """``weights @ g``, ``g U^H`` and ``|g|^2``, in one pass. Needs a pointwise model."""
        mixed = np.zeros_like(self.basis)
        return mixed, *self._pass(split_rows(weights), mixed, projects=True)
