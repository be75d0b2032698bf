"""The mirror images and quarter turns of a grid, and which of them a state shares up to a phase."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.models.grid import NEUMANN, Grid

_SHARED = 1e-8
"""A state that differs from its image by less than this share has that symmetry, but for round-off."""


def _point_maps(grid: Grid) -> Iterator[Indices]:
    """About the centre of the domain: mirrors along any axes, and for two equal axes their swap and a quarter turn."""
    points, axes = np.arange(grid.size).reshape(grid.shape), range(len(grid.shape))

    def mirrored(array: Indices, along: tuple[int, ...]) -> Indices:
        return np.roll(np.flip(array, along), int(grid.boundary != NEUMANN), along)

    yield points
    for count in axes:
        yield from (mirrored(points, along) for along in combinations(axes, count + 1))
    for first, second in combinations(axes, 2):
        if grid.shape[first] == grid.shape[second]:
            yield (swapped := points.swapaxes(first, second))
            yield mirrored(swapped, (first,))


@cache
def _candidates(grid: Grid) -> tuple[list[tuple[Indices, bool]], Array]:
    """Each map, with and without complex conjugation; and the points that count in a comparison.

    The first point of a periodic axis is its own mirror image, though it lies at one end of the domain.
    """
    inside = np.indices(grid.shape).all(axis=0).ravel() | (not grid.periodic)
    return list(product((points.ravel() for points in _point_maps(grid)), (False, True)))[1:], inside


@dataclass(frozen=True)
class Symmetry:
    """Of the states for which it `holds`: each field is its own image, times its one of the `phases`.

    States have the shape ``(samples, fields, points)``.
    """

    points: Indices
    conjugates: bool
    phases: Array
    holds: Array

    def image(self, states: Array, rows: Indices | slice) -> Array:
        moved = states[:, :, self.points]
        return np.asarray(self.phases[rows] * (moved.conj() if self.conjugates else moved))

    def imposed(self, states: Array, rows: Indices | slice) -> Array:
        return np.where(self.holds[rows, None, None], (states + self.image(states, rows)) / 2, states)


def shared_symmetries(grid: Grid, states: Array, gradients: Array) -> list[Symmetry]:
    """Those that some of the `states` have, and that the energy respects there, as its `gradients` show."""
    (candidates, inside), found = _candidates(grid), []
    for points, conjugates in candidates:
        images = states[:, :, points].conj() if conjugates else states[:, :, points]
        overlaps = (states * images.conj())[:, :, inside].sum(axis=2, keepdims=True)
        symmetry = Symmetry(points, conjugates, np.exp(1j * np.angle(overlaps)), np.ones(len(states), dtype=bool))
        # A guess need not vanish at the boundary, and then its gradient has a faint ripple that is not symmetric.
        for array, allowed in ((states, _SHARED), (gradients, np.sqrt(_SHARED))):
            if symmetry.holds.any():
                parts = (array - symmetry.image(array, slice(None)), array)
                broken, whole = (squared_norms(part[:, :, inside].reshape(len(array), -1)) for part in parts)
                symmetry.holds[broken > allowed**2 * whole] = False
        if symmetry.holds.any():
            found.append(symmetry)
    return found
