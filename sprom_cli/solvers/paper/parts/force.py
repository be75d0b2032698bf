"""The gradient of the local terms with respect to the real coefficients ``(p, 2n)``, in a fixed basis."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.kernels.fused import force_pass
from sprom_cli.kernels.products import mix
from sprom_cli.kernels.simd.matmul import add_dots
from sprom_cli.models.model import Model
from sprom_cli.reduction.eim import Eim
from sprom_cli.reduction.local_terms import LocalGradient
from sprom_cli.runtime.threads import blocks, each_block

_BLOCK_ENTRIES, _FEWEST_IN_BLOCK = 30_000, 64
"""A Python model's local gradients are formed in blocks that stay in cache, but are long enough to repay a call."""
_SOLVED_TOGETHER = 2048
"""The number of samples whose implicit equations a thread iterates at once."""


class Force(Protocol):
    def __call__(self, coefficients: Array, values: Array) -> Array: ...

    def hessian(self, coefficients: Array, values: Array) -> Array:
        """The Hessian ``(2n, 2n)`` for one sample."""

    def over_blocks(self, work: Callable[[slice], None], count: int) -> None:
        """Divides `count` samples in the way that suits this force, and calls `work` on each part."""


class PointForce:
    """The force of ``sum_i weights_i h_i`` over the given `rows`."""

    def __init__(self, model: Model, basis: Array, rows: Indices, weights: Array):
        self.model, self.rows, self.weights = model, rows, weights
        self.features = model.local.basis_features(basis, rows)
        self._weighted = (self.features * weights).reshape(len(self.features), -1)

    def potential(self, coefficients: Array, values: Array) -> Array:
        return self.model.local.density_at(mix(coefficients, self.features), self.rows, values) @ self.weights

    def __call__(self, coefficients: Array, values: Array) -> Array:
        out = np.zeros_like(coefficients)
        if (compiled := self.model.local.compiled) is not None:
            tables = np.ascontiguousarray(compiled.tables[:, self.rows])
            force_pass(
                compiled.local_gradients,
                tables,
                compiled.used,
                self.features,
                self._weighted,
                coefficients,
                values,
                out,
            )
            return out
        for block in blocks(len(values), max(_FEWEST_IN_BLOCK, _BLOCK_ENTRIES // self._weighted.shape[1])):
            local_gradients = self.model.local.gradient_at(
                mix(coefficients[block], self.features), self.rows, values[block]
            )
            add_dots(local_gradients.reshape(len(local_gradients), -1), self._weighted, out[block])
        return out

    def hessian(self, coefficients: Array, values: Array) -> Array:
        local_hessians = self.model.local.hessian_at(mix(coefficients[None], self.features), self.rows, values[None])[0]
        return (
            np.einsum("abi,lbi->lai", local_hessians, self.features).reshape(len(coefficients), -1) @ self._weighted.T
        )

    def over_blocks(self, work: Callable[[slice], None], count: int) -> None:
        each_block(work, count, _SOLVED_TOGETHER)


class FullForce:
    """The exact force over all rows. The threads work inside each evaluation."""

    def __init__(self, model: Model, basis: Array):
        self.model, self.basis = model, basis

    def __call__(self, coefficients: Array, values: Array) -> Array:
        return as_real(LocalGradient(self.model, self.basis, as_complex(coefficients), values).projected())

    @cached_property
    def _at_every_row(self) -> PointForce:
        return PointForce(self.model, self.basis, np.arange(self.model.local.summands), self.model.local.weights)

    def hessian(self, coefficients: Array, values: Array) -> Array:
        return self._at_every_row.hessian(coefficients, values)

    def over_blocks(self, work: Callable[[slice], None], count: int) -> None:
        for block in blocks(count, 2 * _SOLVED_TOGETHER):
            work(block)


def hyper_reduced_force(model: Model, basis: Array, eim: Eim) -> Force:
    """The force over the points of `eim`, or over all rows as long as it has none."""
    return PointForce(model, basis, eim.points, eim.weights) if len(eim.points) else FullForce(model, basis)
