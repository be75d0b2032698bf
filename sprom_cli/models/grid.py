"""Uniform grids and their difference operators."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array

if TYPE_CHECKING:
    from sympy import Expr

AXES = ("x", "y", "z")

Weight = TypeVar("Weight", float, "Expr")
Offset = tuple[int, ...]
Feature = tuple[str, ...]
"""A component and the differences taken of it: ``("q",)``, ``("p", "cx")``, ``("q", "dx", "dx")``."""


def difference_names(dimensions: int) -> list[str]:
    return [kind + axis for kind in "dc" for axis in AXES[:dimensions]]


def taps(feature: Feature, inverse_spacings: tuple[Weight, ...]) -> dict[Offset, Weight]:
    """The weight of each neighbour in `feature`. The spacings may be numbers or symbols."""
    weights: dict[Offset, Weight] = {(0,) * len(inverse_spacings): 1}
    for kind, axis_name in map(tuple, feature[1:]):
        axis = AXES.index(axis_name)
        scale = inverse_spacings[axis]
        rule = {1: scale, 0: -scale} if kind == "d" else {1: scale / 2, -1: -scale / 2}
        composed: dict[Offset, Weight] = defaultdict(int)
        for (offset, weight), (shift, factor) in product(weights.items(), rule.items()):
            composed[tuple(step + shift * (along == axis) for along, step in enumerate(offset))] += weight * factor
        weights = composed
    return weights


@dataclass(frozen=True)
class Grid:
    """Points ``left + j (right - left) / points`` on each axis, numbered with the last axis fastest.

    If not periodic, the state is zero at ``j = 0``, at ``j = points`` and beyond.
    """

    shape: tuple[int, ...]
    domain: tuple[tuple[float, float], ...]
    periodic: bool = True

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def inverse_spacings(self) -> tuple[float, ...]:
        return tuple(points / (right - left) for points, (left, right) in zip(self.shape, self.domain, strict=True))

    @property
    def axes(self) -> dict[str, Array]:
        return {
            name: left + np.arange(points) * (right - left) / points
            for name, points, (left, right) in zip(AXES, self.shape, self.domain, strict=False)
        }

    def coordinates(self) -> list[Array]:
        """Each coordinate at every point, shape ``(N,)``."""
        return [mesh.ravel() for mesh in np.meshgrid(*self.axes.values(), indexing="ij")]

    def free(self) -> Array:
        """Which points are not held at zero, shape ``(N,)``."""
        if self.periodic:
            return np.ones(self.size, dtype=bool)
        return np.asarray((np.indices(self.shape) > 0).all(axis=0)).ravel()

    def operator(self, feature: Feature) -> sparse.csr_array:
        """The ``(N, 2N)`` matrix that takes a real state to `feature` at every point."""
        points = np.indices(self.shape).reshape(len(self.shape), -1)
        ends = np.array(self.shape)[:, None]
        matrix = sparse.csr_array((self.size, 2 * self.size))
        for offset, weight in taps(feature, self.inverse_spacings).items():
            neighbours = points + np.array(offset)[:, None]
            rows = np.flatnonzero(((neighbours > 0) & (neighbours < ends)).all(axis=0) | self.periodic)
            columns = 2 * np.ravel_multi_index(tuple(neighbours[:, rows]), self.shape, mode="wrap")
            entries = np.full(len(rows), float(weight)), (rows, columns + "qp".index(feature[0]))
            matrix = matrix + sparse.csr_array(entries, shape=matrix.shape)
        return matrix
