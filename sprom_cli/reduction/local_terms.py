"""The gradient of the local terms on every row, at low-rank states."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.jit import call_at, kernel
from sprom_cli.models.base import Model
from sprom_cli.reduction.products import TILE, combine, grain, project, scratch, split_rows
from sprom_cli.reduction.simd import add_dots, multiply
from sprom_cli.threads import blocks, each_block, share

_TILE_SAMPLES = 128
_BLOCK_ENTRIES = 200_000
_ROWS = "f8[:, ::1]"


_POINTS = TILE // 2


@kernel("void(c16[:, ::1], intp, f8[:, :, ::1])")
def point_features(basis: Array, start: int, out: Array) -> None:
    """q and p, ``(2n, 2, r)``, of each real basis vector at the points from `start` on."""
    for mode in range(len(basis)):
        source, plain, dual = basis[mode, start:], out[2 * mode], out[2 * mode + 1]
        for i in range(out.shape[2]):
            plain[0, i], plain[1, i] = source[i].real, source[i].imag
        for i in range(out.shape[2]):
            dual[0, i], dual[1, i] = -plain[1, i], plain[0, i]


@kernel("void(f8[:, :, ::1], c16[:, ::1], intp)")
def _add_complex(pairs: Array, out: Array, start: int) -> None:
    """Add ``pairs[2 row] + i pairs[2 row + 1]`` to each row, where each of those holds q, then p."""
    for row in range(len(out)):
        first, second, target = pairs[2 * row], pairs[2 * row + 1], out[row, start:]
        for i in range(pairs.shape[2]):
            target[i] += complex(first[0, i] - second[1, i], first[1, i] + second[0, i])


@kernel(
    f"Tuple(({_ROWS}, f8))(intp, {_ROWS}, intp[::1], c16[:, ::1], {_ROWS}, {_ROWS}, {_ROWS}, c16[:, ::1], "
    "boolean, intp, intp)"
)
def _fused_pass(
    slopes: int,
    fields: Array,
    used: Array,
    basis: Array,
    coefficients: Array,
    values: Array,
    weights: Array,
    mixed: Array,
    projects: bool,
    first: int,
    last: int,
) -> tuple[Array, float]:
    """Form g a tile at a time, and add ``weights @ g`` to `mixed`. If asked, return g's projection and square."""
    count, modes = coefficients.shape
    together = min(count, _TILE_SAMPLES)
    projected = np.zeros((count if projects else 0, modes))
    large, small = np.empty(together * TILE), np.empty((2, max(modes, len(weights)) * TILE))
    square = 0.0
    for start in range(first, last, _POINTS):
        points = min(_POINTS, last - start)
        features, pairs = scratch(small[0], modes, 2 * points), scratch(small[1], len(weights), 2 * points)
        point_features(basis, start, features.reshape(modes, 2, points))
        local_fields = fields[:, start : start + points].copy()
        for low in range(0, count, together):
            high = min(count, low + together)
            tile = scratch(large, high - low, 2 * points)
            multiply(coefficients[low:high], features, tile)
            call_at(slopes, (tile.reshape(high - low, 2, points), local_fields, values[low:high], used))
            if len(weights):
                multiply(weights[:, low:high], tile, pairs)
                _add_complex(pairs.reshape(len(weights), 2, points), mixed, start)
            if projects:
                add_dots(tile, features, projected[low:high])
                for i in range(tile.size):
                    square += large[i] ** 2
    return projected, square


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
        compiled = self.model.compiled
        assert compiled is not None
        arguments = (compiled.slopes, compiled.fields, compiled.used, self.basis, as_real(self.coefficients))
        parts = share(
            lambda part: _fused_pass(*arguments, self.values, weights, mixed, projects, part.start, part.stop),
            self.model.size,
            grain(10 * self.coefficients.size),
        )
        projected, square = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        return as_complex(projected), float(square)

    def _block(self, samples: slice) -> Array:
        return self.model.local_gradient(combine(self.coefficients[samples], self.basis), self.values[samples])

    @property
    def _block_size(self) -> int:
        return max(8, min(_BLOCK_ENTRIES // self.model.size, len(self.values)))

    def full(self) -> Array:
        out = np.empty((len(self.values), self.model.size), dtype=complex)

        def fill(samples: slice) -> None:
            combine(self.coefficients[samples], self.basis, out[samples])
            gradient = self.model.local_gradient(out[samples], self.values[samples])
            if not np.may_share_memory(gradient, out):
                out[samples] = gradient

        each_block(fill, len(out), self._block_size)
        return out

    def projected(self) -> Array:
        """``g U^H``, ``(p, n)``."""
        if self.model.pointwise:
            return self._pass(np.empty((0, 0)), self.basis[:0], projects=True)[0]
        return np.vstack(
            each_block(lambda samples: project(self._block(samples), self.basis), len(self.values), self._block_size)
        )

    def add_mixed(self, weights: Array, out: Array) -> None:
        """Add ``weights @ g`` to `out`."""
        if self.model.pointwise:
            self._pass(split_rows(weights), out, projects=False)
            return

        def partial(part: slice) -> Array:
            total = np.zeros_like(out)
            for samples in blocks(part, self._block_size):
                combine(weights[:, samples], self._block(samples), total, add=True)
            return total

        for total in share(partial, len(self.values), self._block_size // 2):
            out += total

    def survey(self, weights: Array) -> tuple[Array, Array, float]:
        """``weights @ g``, ``g U^H`` and ``|g|^2``, in one pass. Needs a pointwise model."""
        mixed = np.zeros_like(self.basis)
        return mixed, *self._pass(split_rows(weights), mixed, projects=True)
