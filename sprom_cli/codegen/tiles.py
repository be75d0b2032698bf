"""Lays out the states of a difference model for the fused explicit steps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.codegen.generated import TileGradient, tabulated
from sprom_cli.kernels import explicit
from sprom_cli.space.grid import Grid, Sites, taps

_TILE_ENTRIES = 1200
"""A tile of this many points times samples stays in the first-level cache, together with its tables."""
_VECTOR = 8
_OF_PRECISION = np.empty(1), np.empty(1, np.float32)


class _Box(NamedTuple):
    """The sites of the summands, padded with all the points that they read, and flattened."""

    shape: tuple[int, ...]
    sites: Sites
    weights: Array
    places: Indices
    runs: Indices
    bounds: tuple[int, int, int]


def _runs(ghosts: Indices, originals: Indices, signs: Array) -> Indices:
    """Runs of ghost points that copy consecutive points, as rows of (first ghost, first original, length, sign)."""
    opens = np.ones(len(ghosts), dtype=bool)
    opens[1:] = (np.diff(ghosts) != 1) | (np.diff(originals) != 1) | (np.diff(signs) != 0)
    lengths = np.diff([*np.flatnonzero(opens), len(ghosts)])
    return np.column_stack([ghosts[opens], originals[opens], lengths, signs[opens]]).astype(np.intp)


def _box(grid: Grid, gradient: TileGradient) -> _Box:
    sites, units = grid.sites(gradient.placements), (1.0,) * len(grid.shape)
    offsets = np.array([(0,) * len(units), *(offset for one in gradient.features for offset in taps(one, units))])
    before, after = -offsets.min(axis=0), offsets.max(axis=0)
    box = tuple(
        range(own.start - left, own.stop + right) for own, left, right in zip(sites, before, after, strict=True)
    )
    shape = tuple(map(len, box))
    numbers = np.arange(math.prod(shape)).reshape(shape)
    places, counted = (
        numbers[
            tuple(slice(own.start - all_.start, own.stop - all_.start) for own, all_ in zip(part, box, strict=True))
        ].ravel()
        for part in (grid.sites(), sites)
    )
    points, signs = grid.reflected(np.reshape(np.meshgrid(*box, indexing="ij"), (len(shape), -1)))
    ghosts = np.flatnonzero((places[points] != numbers.ravel()) | (signs == 0))
    margin = int(np.maximum(before, after) @ numbers.strides) // numbers.itemsize
    return _Box(
        shape,
        box,
        np.array([grid.weights(placement, box).ravel() for placement in gradient.placements]),
        places,
        _runs(ghosts, places[points[ghosts]], signs[ghosts]),
        (int(counted[0]), int(counted[-1]) + 1, margin),
    )


class TiledSteps:
    """``gradient(single)`` generates it. `arguments` gives those of its coefficients, and `time` the clock."""

    def __init__(
        self,
        grid: Grid,
        gradient: Callable[[bool], TileGradient],
        arguments: Callable[[Array, Sites], list[Array]],
        time: Callable[[Array], float],
        work: float,
    ):
        self._grid, self._generate, self._arguments, self._time, self.work = grid, gradient, arguments, time, work
        self._prepared: dict[bool, tuple[TileGradient, _Box]] = {}

    def lanes(self, single: bool) -> int:
        """The samples that fill a vector, if they fit a tile. A larger grid fills the vectors with its own points."""
        return _VECTOR * (1 + single) if _VECTOR * self._grid.size <= _TILE_ENTRIES else 1

    def _tiling(self, values: Array, single: bool) -> explicit.Tiling:
        if single not in self._prepared:
            self._prepared[single] = (gradient := self._generate(single)), _box(self._grid, gradient)
        gradient, box = self._prepared[single]
        size, vector = math.prod(box.shape), _VECTOR * (1 + single)
        lanes = max(1, min(_TILE_ENTRIES * (1 + single) // size, len(values)))
        coefficients = tabulated(
            gradient.coefficients, self._arguments(values, box.sites), self._grid, (len(values), *box.shape)
        )
        differences = [feature.component for feature in gradient.features if feature.derivatives]
        return (
            (gradient.by_q.address, gradient.by_p.address),
            (differences.count("q"), differences.count("p")),
            box.weights,
            coefficients.reshape(-1, len(values), size),
            np.array([*self._grid.inverse_spacings, self._time(values)]),
            np.cumprod([1, *box.shape[:0:-1]], dtype=np.intp)[::-1].copy(),
            box.places,
            box.runs,
            (*box.bounds, lanes - lanes % vector or lanes),
        )

    def alternate(self, states: Array, values: Array, kicks: Array, drifts: Array, steps: int, single: bool) -> None:
        run = explicit.alternate.in_precision(single)
        run(self._tiling(values, single), states, kicks, drifts, steps, _OF_PRECISION[single])

    def runge_kutta(self, states: Array, values: Array, dt: float, steps: int, single: bool) -> None:
        run = explicit.runge_kutta.in_precision(single)
        run(self._tiling(values, single), states, dt, steps, _OF_PRECISION[single])
