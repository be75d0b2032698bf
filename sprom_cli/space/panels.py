"""Polynomials on panels that stand for a kernel, and their exact Fourier transforms.

The panels follow the kernel and not the grid, so they shrink around a narrow peak, a jump or a singularity, and are
long in a smooth tail. They cover the offsets from zero on, are mirrored for the negative ones, and serve every axis.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from sprom_cli.arrays import ROUND_OFF, Array

_ORDERS = (16, 12, 10)
"""The points of a panel, in one, two and three dimensions."""
_GRADING, _LEVELS = 64.0, (6, 4, 3)
"""At first, panels shrink so many times by this ratio towards each landmark. Their points then meet any peak there."""
GRADED_EVERYWHERE = 2
"""In more dimensions than this, there are values enough to do that only at zero."""
_NARROWEST = (2.0**-200, 2.0**-40, 2.0**-24)
"""The narrowest panel at zero, as a share of the whole. It holds no more than round-off of a kernel such as 1/r."""
_SETTLED = (1e-13, 1e-11, 1e-9)
"""A panel is not divided if its last coefficients add less than this share of the integral of the kernel's modulus."""
_MOST_VALUES = 2**22
"""The most values of one kernel. An edge that is curved would take any number."""
_WORST_SHARE = 0.02
"""Only panels whose misfit is this share of the worst are divided, so that the values go where they help most."""
_SHELLS = 16
"""So many shells, each half as wide as the last, are summed inside the first panel before the rest is extrapolated."""
_BESSEL_REACH, _BESSEL_DEGREE = 16.0, 36
"""Below this argument SciPy's spherical Bessel functions are slow, and a series of this degree gives them."""

Kernel = Callable[[list[Array]], Array]
"""Gives the values ``(samples, *points)`` on the mesh of those lines."""


@cache
def _gauss_rule(order: int) -> tuple[Array, Array, Array]:
    """The nodes, the weights, and the matrix from the values at the nodes to Legendre's coefficients."""
    nodes, weights = legendre.leggauss(order)
    return nodes, weights, (legendre.legvander(nodes, order - 1) * weights[:, None] * (np.arange(order) + 0.5)).T


@cache
def _bessel_series(order: int) -> Array:
    from scipy.special import spherical_jn

    nodes = chebyshev.chebpts1(_BESSEL_DEGREE + 1)
    values = spherical_jn(np.arange(order), (nodes[:, None] + 1) * _BESSEL_REACH / 2)
    return np.asarray(chebyshev.chebfit(nodes, values, _BESSEL_DEGREE))


def _bessels(arguments: Array, order: int) -> Array:
    """The first `order` spherical Bessel functions, along a new last axis."""
    found, is_near = np.empty((*arguments.shape, order)), arguments < _BESSEL_REACH
    near, far = arguments[is_near], arguments[~is_near]
    found[is_near] = chebyshev.chebvander(2 * near / _BESSEL_REACH - 1, _BESSEL_DEGREE) @ _bessel_series(order)
    rising = [np.cos(far) / far, np.sin(far) / far]
    for degree in range(order - 1):
        rising.append((2 * degree + 1) / far * rising[-1] - rising[-2])
    found[~is_near] = np.transpose(rising[1:])
    return found


@dataclass(frozen=True)
class Panels:
    """The panels lie between the rising `edges`, up to each axis' reach. An `even` axis needs only one side."""

    edges: Array
    reaches: Sequence[float]
    even: Sequence[bool]
    order: int

    @classmethod
    def around(cls, landmarks: Array, reaches: Sequence[float], even: Sequence[bool]) -> "Panels":
        whole, levels = max(reaches), _LEVELS[len(reaches) - 1]
        distances = whole * _GRADING ** -np.arange(1, levels + 1)
        places = np.unique(np.append(np.abs(landmarks), 0))
        places = places[(np.diff(places, prepend=-whole) > ROUND_OFF * whole) & (places < whole * (1 - ROUND_OFF))]
        graded = places[: None if len(reaches) <= GRADED_EVERYWHERE else 1, None] + np.append(distances, -distances)
        edges = np.unique(np.clip([*graded.ravel(), *places, *reaches], 0, whole))
        return cls(edges, reaches, even, _ORDERS[len(reaches) - 1])

    def halves(self, axis: int) -> tuple[Array, Array]:
        """The middles and the half widths of that axis' panels, on the positive side."""
        edges = self.edges[self.edges <= self.reaches[axis]]
        return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2

    @cached_property
    def _distinct_halves(self) -> list[tuple[Array, Array]]:
        """Panels come from halving, so many thousands have only a few widths, which share their Bessel functions."""
        return [np.unique(self.halves(axis)[1], return_inverse=True) for axis in range(len(self.reaches))]

    def _signs(self, axis: int) -> Array:
        return np.array([1] if self.even[axis] else [1, -1])

    @cached_property
    def lines(self) -> list[Array]:
        """The points of each axis, by side, panel and node."""
        nodes, lines = _gauss_rule(self.order)[0], []
        for axis in range(len(self.reaches)):
            middles, halves = self.halves(axis)
            lines.append(np.outer(self._signs(axis), middles[:, None] + halves[:, None] * nodes).ravel())
        return lines

    def _weights(self, axis: int) -> Array:
        weights = np.outer(self.halves(axis)[1], _gauss_rule(self.order)[1]).ravel()
        return np.tile(weights, len(self._signs(axis)))

    def integral(self, values: Array) -> Array:
        """For each sample, that over both signs of every offset."""
        for axis in reversed(range(len(self.reaches))):
            values = values @ self._weights(axis) * (1 + self.even[axis])
        return values

    def misfits(self, values: Array) -> Array:
        """For each panel, the integral of its last coefficients' moduli over that of the kernel's modulus."""
        found, axes = np.zeros(len(self.edges) - 1), range(len(self.reaches))
        wholes = self.integral(np.abs(values)) / 2 ** sum(self.even)
        for axis in axes:
            lines = np.moveaxis(values, 1 + axis, -1)
            tails = np.abs(lines.reshape(-1, self.order) @ _gauss_rule(self.order)[2][-2:].T).sum(axis=1)
            tails = np.moveaxis(tails.reshape(*lines.shape[:-1], -1), -1, 1)
            for other in (own for own in reversed(axes) if own != axis):
                tails = tails @ self._weights(other)
            halves = self.halves(axis)[1]
            shares = tails.reshape(len(values), -1, len(halves)).sum(axis=1) * halves
            found[: len(halves)] += (shares / np.where(wholes > 0, wholes, 1)[:, None]).max(axis=0)
        return found

    @property
    def divisible(self) -> Array:
        narrowest = np.maximum(ROUND_OFF * self.edges[:-1], _NARROWEST[len(self.reaches) - 1] * self.edges[-1])
        return np.asarray(np.diff(self.edges) > narrowest)

    def divided(self, misfits: Array, most: int) -> "Panels":
        """With the worst panels divided, as far as the values and the `most` panels allow."""
        dimensions, misfits = len(self.reaches), misfits * self.divisible
        growth = (_MOST_VALUES / math.prod(map(len, self.lines))) ** (1 / dimensions)
        room = max(0, min(int(growth * len(misfits)), most) - len(misfits))
        worst = np.argsort(-misfits, kind="stable")[:room]
        worst = worst[misfits[worst] > max(_SETTLED[dimensions - 1], _WORST_SHARE * misfits.max())]
        low, high = self.edges[worst], self.edges[worst + 1]
        # Near zero a kernel follows a power of the offset, so there the ratio of the ends is halved.
        cuts = np.where(low == 0, high / 8, np.where(high > 4 * low, np.sqrt(low * high), (low + high) / 2))
        return replace(self, edges=np.union1d(self.edges, cuts))

    def _of_legendre(self, axis: int, numbers: Array) -> Array:
        """``(numbers, panels, order)``: the transform of each of Legendre's polynomials, on the positive side."""
        middles, halves = self.halves(axis)
        shifts = 2 * halves * np.exp(-1j * np.outer(numbers, middles))
        distinct, places = self._distinct_halves[axis]
        bessels = _bessels(np.outer(numbers, distinct), self.order) * (-1j) ** np.arange(self.order)
        return np.asarray(shifts[:, :, None] * bessels[:, places])

    def _without_cut(self, axis: int, numbers: Array, spacing: float) -> Array:
        """What to add for the last panel, so that its end counts as in a sum over the points (Euler and Maclaurin).

        The end of an isolated kernel is no true jump, and its ringing would reach a field that is not zero at a wall.
        """
        angles, degrees = np.where(numbers > 0, numbers * spacing / 2, np.nan), np.arange(self.order)
        of_value = np.nan_to_num(0.5j * spacing * (1 / np.tan(angles) - 1 / angles))
        of_slope = spacing**2 / 4 * np.nan_to_num(1 / np.sin(angles) ** 2 - 1 / angles**2, nan=1 / 3)
        slopes = degrees * (degrees + 1) / 2 / self.halves(axis)[1][-1]
        ends = of_value[:, None] + of_slope[:, None] * slopes
        return np.asarray(np.exp(-1j * numbers * self.reaches[axis])[:, None] * ends)

    def series(self, values: Array) -> Array:
        """Legendre's coefficients in place of the values, along the last axis."""
        return np.asarray(values.reshape(-1, self.order) @ _gauss_rule(self.order)[2].T).reshape(values.shape)

    def transformed(self, lines: Array, axis: int, numbers: Array, spacing: float | None) -> tuple[Array, Array]:
        """The transform of the `series` along the last axis of `lines`, at the wave `numbers` and at their negatives.

        With a `spacing`, the kernel is taken to go on smoothly beyond the reach.
        """
        matrix = self._of_legendre(axis, numbers)
        if spacing is not None:
            matrix[:, -1] += self._without_cut(axis, numbers, spacing)
        matrix = matrix.reshape(len(numbers), -1).T
        sides = lines.reshape(-1, len(matrix))
        if self.even[axis]:
            both = (sides @ (2 * matrix.real)).reshape(*lines.shape[:-1], -1)
            return both, both
        right, left = sides[::2], sides[1::2]
        cosines, sines = (right + left) @ matrix.real.copy(), (right - left) @ matrix.imag.copy()
        return (cosines + 1j * sines).reshape(*lines.shape[:-1], -1), (cosines - 1j * sines).reshape(
            *lines.shape[:-1], -1
        )


def near_zero(on_mesh: Kernel, panels: Panels, *shares: float) -> Array:
    """The integral around the offset zero, by panels whose edges are those `shares` of the first panel's width."""
    edges = panels.edges[1] * np.array([0, *shares])
    box = replace(panels, edges=edges, reaches=[edges[-1]] * len(panels.reaches))
    return box.integral(on_mesh(box.lines))


@np.errstate(all="ignore")
def extrapolated_to_zero(on_mesh: Kernel, panels: Panels, negligible: Array) -> tuple[Array, Array]:
    """The true integral over the first panel of every axis, and its error, which is infinite if it diverges.

    Near a power of the offset, the integrals over shrinking shells form a geometric series.
    """
    shells = [
        near_zero(on_mesh, panels, share / 2, share) - near_zero(on_mesh, panels, share / 2)
        for share in 0.5 ** np.arange(_SHELLS)
    ]
    ratio, earlier_ratio = shells[-1] / shells[-2], shells[-2] / shells[-3]
    rest, earlier_rest = (shells[-1] * own / (1 - own) for own in (ratio, earlier_ratio))
    # A ratio that drifts, as that of two powers does, goes on drifting through all the shells that count.
    error = np.where(np.abs(ratio) < 1, np.abs(rest - earlier_rest) / (1 - np.abs(ratio)), np.inf)
    has_rest = np.abs(shells[-1]) > negligible
    return sum(shells) + np.where(has_rest, rest, 0), np.where(has_rest, error, 0)


def fitted(on_mesh: Kernel, panels: Panels, most: int) -> tuple[Panels, Array, bool]:
    """The panels that a kernel needs, its values on them, and whether the worst is as narrow as can be."""
    while True:
        values = on_mesh(panels.lines)
        misfits = panels.misfits(values)
        finer = panels.divided(misfits, most)
        if len(finer.edges) == len(panels.edges):
            return panels, values, not panels.divisible[misfits.argmax()]
        panels = finer
