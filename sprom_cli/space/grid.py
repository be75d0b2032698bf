"""Uniform grids, their walls, and their difference operators. docs/models.md states the rule for walls."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices
from sprom_cli.formulas.features import AXES, Feature

if TYPE_CHECKING:
    from sympy import Expr

PERIODIC, DIRICHLET, NEUMANN = BOUNDARIES = ("periodic", "dirichlet", "neumann")
_FURTHEST_TERM = 2
"""How far beyond the points a summand can sit, with three nested differences."""

Weight = TypeVar("Weight", float, "Expr")
Offset = tuple[int, ...]
Placement = tuple[int | None, ...]
"""For each axis, how many half cells past its point a summand sits; None if it simply counts once at every point."""
Sites = tuple[range, ...]
"""The indices along each axis at which a density is summed. Near walls, they can exceed those of the points."""


def taps(feature: Feature, inverse_spacings: tuple[Weight, ...]) -> dict[Offset, Weight]:
    """The weight of each neighbour in `feature`. The spacings may be numbers or symbols."""
    weights: dict[Offset, Weight] = {(0,) * len(inverse_spacings): 1}
    for axis, central in feature.derivatives:
        scale = inverse_spacings[axis]
        rule = {1: scale / 2, -1: -scale / 2} if central else {1: scale, 0: -scale}
        composed: dict[Offset, Weight] = defaultdict(int)
        for (offset, weight), (shift, factor) in product(weights.items(), rule.items()):
            composed[tuple(step + shift * (along == axis) for along, step in enumerate(offset))] += weight * factor
        weights = composed
    return weights


class Setting(NamedTuple):
    """What generated code may know of a grid, and of the names in an energy that are not parameters.

    In that code, the `shared` data follow the coordinates, and each sample's `own` data follow the parameters. If it is
    `timed`, one of the parameters is the time.
    """

    dimensions: int
    boundary: str
    spectral: bool
    fields: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()
    own: tuple[str, ...] = ()
    timed: bool = False
    isolated: bool = False
    lattice: bool = False

    @property
    def plain(self) -> Placement:
        return (None,) * self.dimensions

    @property
    def coordinates(self) -> list[str]:
        """The names of the coordinates and of the shared data in generated code."""
        return [f"x{axis}" for axis in range(self.dimensions + len(self.shared))]

    def constants(self, parameters: Sequence[str]) -> list[str]:
        return [f"c{number}" for number in range(len(parameters) + len(self.own))]


@dataclass(frozen=True)
class Grid:
    """Points ``left + j h`` on each axis, with ``h = (right - left) / points``, numbered with the last axis fastest.

    Dirichlet walls are at ``j = 0`` and ``j = points``, and the state is odd about them. Between Neumann walls the
    points move up by ``h / 2``, to the cells' centres, and the state is even.
    """

    shape: tuple[int, ...]
    domain: tuple[tuple[float, float], ...]
    boundary: str = PERIODIC
    spectral: bool = False
    isolated: bool = False
    """Whether a convolution sees nothing beyond the domain, though the grid is periodic."""
    lattice: bool = False
    """Whether the differences are themselves the model, so that nothing has a value between the points."""

    @property
    def tag(self) -> str:
        """Stands for the grid in the identity of a stored run, so its form must never change."""
        more = f", {self.boundary}, spectral={self.spectral}" if self.spectral or self.boundary == NEUMANN else ""
        more += ", isolated" * self.isolated
        return f"Grid(shape={self.shape}, domain={self.domain}, periodic={self.periodic}{more})"

    @property
    def periodic(self) -> bool:
        return self.boundary == PERIODIC

    @property
    def setting(self) -> Setting:
        return Setting(len(self.shape), self.boundary, self.spectral, isolated=self.isolated, lattice=self.lattice)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def inverse_spacings(self) -> tuple[float, ...]:
        return tuple(points / (right - left) for points, (left, right) in zip(self.shape, self.domain, strict=True))

    @property
    def spacings(self) -> tuple[float, ...]:
        return tuple(1 / inverse for inverse in self.inverse_spacings)

    @property
    def axes(self) -> dict[str, Array]:
        return {name: mesh.ravel() for name, mesh in zip(AXES, self.meshes(self.sites()), strict=False)}

    def meshes(self, sites: Sites) -> list[Array]:
        """The coordinates of `sites`, as open meshes. A site beyond a wall has the wall's coordinate."""
        first = 0.5 * (self.boundary == NEUMANN)
        axes = (
            left + np.clip(np.array(indices) + first, 0, points) * (right - left) / points
            for indices, points, (left, right) in zip(sites, self.shape, self.domain, strict=True)
        )
        return list(np.meshgrid(*axes, indexing="ij", sparse=True))

    def nearest(self, array: Array, sites: Sites) -> Array:
        """The values of `array`, whose last axes are the grid's, at the points nearest to `sites`."""
        for axis, (indices, points) in enumerate(zip(sites, self.shape, strict=True), start=array.ndim - len(sites)):
            array = array if indices == range(points) else np.take(array, indices, axis=axis, mode="clip")
        return array

    def places(self, sites: Sites) -> Indices:
        """The number of the point nearest to each of `sites`."""
        return self.nearest(np.arange(self.size).reshape(self.shape), sites)

    def coordinates(self) -> list[Array]:
        """Each coordinate at every point, shape ``(N,)``."""
        return [mesh.ravel() for mesh in np.meshgrid(*self.axes.values(), indexing="ij")]

    def free(self) -> Array:
        """Which points are not held at zero, shape ``(N,)``."""
        return self.reflected(np.indices(self.shape).reshape(len(self.shape), -1))[1] != 0

    def is_on_wall(self, sites: Sites) -> Array:
        """Which of the `sites` lie on a Dirichlet wall, as a flat array."""
        return np.asarray(self.reflected(np.reshape(np.meshgrid(*sites, indexing="ij"), (len(sites), -1)))[1] == 0)

    def _trapezoid(self, indices: range, points: int, shift: int | None) -> Array:
        if shift is None:
            return np.isin(indices, range(points)).astype(float)
        half_cells = 2 * np.array(indices) + shift + (self.boundary == NEUMANN)
        return (np.sign(half_cells) + np.sign(2 * points - half_cells)) / 2

    def sites(self, placements: Iterable[Placement] = ()) -> Sites:
        """The points, and every other index at which a summand with one of `placements` counts."""
        found = []
        for points, *shifts in zip(self.shape, self.setting.plain, *placements, strict=True):
            near = range(-_FURTHEST_TERM, points + _FURTHEST_TERM)
            counted = np.flatnonzero(sum(self._trapezoid(near, points, shift) for shift in shifts))
            found.append(near[counted[0] : counted[-1] + 1])
        return tuple(found)

    def weights(self, placement: Placement, sites: Sites) -> Array:
        """How much a summand counts at each of `sites`: once inside, half on a wall, and not at all beyond."""
        lines = map(self._trapezoid, sites, self.shape, placement)
        return np.asarray(math.prod(np.meshgrid(*lines, indexing="ij", sparse=True)))

    def reflected(self, indices: Indices) -> tuple[Indices, Array]:
        """For `indices` ``(axes, r)`` anywhere: the points that give the state there, and with which sign."""
        ends, signs = np.array(self.shape)[:, None], np.ones(indices.shape)
        if not self.periodic:
            indices = indices % (2 * ends)
            if self.boundary == DIRICHLET:
                signs = np.sign(indices) * np.sign(ends - indices)
            indices = np.minimum(indices, 2 * ends - indices - (self.boundary == NEUMANN))
        return np.asarray(np.ravel_multi_index(tuple(indices), self.shape, mode="wrap")), signs.prod(axis=0)

    def operator(self, feature: Feature, sites: Sites | None = None) -> sparse.csr_array:
        """The ``(d, 2N)`` matrix that takes the real state of its field to `feature` at `sites`, by differences."""
        indices = np.reshape(np.meshgrid(*(sites or self.sites()), indexing="ij"), (len(self.shape), -1))
        matrix = sparse.csr_array((indices.shape[1], 2 * self.size))
        for offset, weight in taps(feature, self.inverse_spacings).items():
            points, signs = self.reflected(indices + np.array(offset)[:, None])
            rows = np.flatnonzero(signs)
            entries = float(weight) * signs[rows], (rows, 2 * points[rows] + feature.part)
            matrix = matrix + sparse.csr_array(entries, shape=matrix.shape)
        return matrix
