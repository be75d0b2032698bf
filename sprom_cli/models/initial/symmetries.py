"""The mirror images and quarter turns of a grid, and which of them a state shares up to a phase."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.space.grid import NEUMANN, Grid

_SHARED = 1e-8
"""A state that differs from its image by less than this share has that symmetry, but for round-off."""
_SAME_PHASES = 0.9
"""The mean cosine between the phases of two states. It is 0.8 if a vortex has become a standing wave."""


def _point_maps(grid: Grid) -> Iterator[Indices]:
    """The mirrors about the domain's centre along any axes, and for two equal axes their swap and a quarter turn."""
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
    """A map under which each field equals its own image times the `phases`, for the samples where it `holds`.

    States have the shape ``(samples, fields, points)``.
    """

    points: Indices
    conjugates: bool
    phases: Array
    holds: Array

    def image(self, states: Array, rows: Indices | slice) -> Array:
        moved = states[:, :, self.points]
        return np.asarray(self.phases[rows] * (moved.conj() if self.conjugates else moved))

    def keeps(self, states: Array) -> Array:
        """Whether each of the states is its own image."""
        parts = (states - self.image(states, slice(None)), states)
        changes, wholes = (squared_norms(part.reshape(len(states), -1)) for part in parts)
        return np.asarray(changes <= _SHARED**2 * wholes)

    def imposed(self, states: Array, rows: Indices | slice) -> Array:
        return np.where(self.holds[rows, None, None], (states + self.image(states, rows)) / 2, states)


def shared_symmetries(grid: Grid, states: Array, gradient: Callable[[Array], Array]) -> list[Symmetry]:
    """The symmetries that some of the `states` have, and that the energy's `gradient` respects there.

    One that follows from those before it is left out.
    """
    (candidates, inside), found = _candidates(grid), list[Symmetry]()
    states = states * inside
    gradients, generic = (
        gradient(states) * inside,
        np.broadcast_to(np.exp(1j * np.arange(grid.size) ** 2), states.shape),
    )
    # An empty field fills along its gradient.
    shapes = np.where(states.any(axis=2, keepdims=True), states, gradients)
    for points, conjugates in candidates:
        images = shapes[:, :, points].conj() if conjugates else shapes[:, :, points]
        phases = np.exp(1j * np.angle((shapes * images.conj()).sum(axis=2, keepdims=True)))
        symmetry = Symmetry(points, conjugates, phases, np.ones(len(states), dtype=bool))
        symmetry.holds[:] = symmetry.keeps(states) & symmetry.keeps(gradients) & ~symmetry.keeps(generic)
        if symmetry.holds.any():
            found.append(symmetry)
            generic = symmetry.imposed(generic, slice(None))
    return found


def same_phases_as(guesses: Array) -> Symmetry:
    """A constraint that keeps the phase of the `guesses` at every point, up to a sign, as a round vortex does."""
    return Symmetry(np.arange(guesses.shape[2]), True, np.exp(2j * np.angle(guesses)), np.ones(len(guesses), bool))


def lost_their_phases(guesses: Array, states: Array) -> Array:
    """Whether each state has other nodes or another winding than its guess, in any field."""
    products = guesses.conj() * states
    return np.asarray((np.abs(products.sum(axis=2)) < _SAME_PHASES * np.abs(products).sum(axis=2)).any(axis=1))
