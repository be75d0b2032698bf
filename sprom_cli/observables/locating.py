"""``at``, ``argmax``, ``argmin`` and ``fwhm``: observables of one place, which may lie between the grid's points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import ROUND_OFF, Array, Indices
from sprom_cli.formulas.formula import Formula, Node
from sprom_cli.observables.integrands import EXTREMES, Integrand, Space, Variables
from sprom_cli.observables.interpolation import Axis, LocalPolynomial

AT, ARGMAX, ARGMIN, FWHM = LOCATING = ("at", "argmax", "argmin", "fwhm")
WINDOW = 9
"""The points of each axis that a value is interpolated from. With six points a wavelength, that is right to 6e-4."""
BLOCKS_TOGETHER = 8
"""So many blocks of samples are located together, since that takes hundreds of small operations."""


def _around(table: Array, axes: Sequence[Axis], centres: Sequence[Indices]) -> LocalPolynomial:
    return LocalPolynomial(table, axes, [axis.window(own, WINDOW) for axis, own in zip(axes, centres, strict=True)])


def value_at(table: Array, axes: Sequence[Axis], positions: Sequence[Array]) -> Array:
    positions = [axis.readable(own) for axis, own in zip(axes, positions, strict=True)]
    return _around(table, axes, list(map(Axis.nearest, axes, positions)))(positions)


class Peak(NamedTuple):
    """The `nodes` nearest to it, its `positions` ``(axes, samples)`` and its `height`."""

    nodes: tuple[Indices, ...]
    positions: Array
    height: Array


def highest_peak(table: Array, axes: Sequence[Axis]) -> Peak:
    """It is NaN for a table that is level, or that is highest where it has been cut."""
    rows = table.reshape(len(table), -1)
    nodes = np.unravel_index(place := rows.argmax(axis=1), table.shape[1:])
    top = rows[np.arange(len(rows)), place]
    exists = top - rows.min(axis=1) > ROUND_OFF * np.abs(top)
    for axis, own in zip(axes, nodes, strict=True):
        exists &= ((own > 0) | (not axis.cut[0])) & ((own < len(axis.nodes) - 1) | (not axis.cut[1]))
    polynomial = _around(table, axes, nodes)
    positions = np.where(exists, polynomial.summit(nodes), np.nan)
    return Peak(nodes, positions, polynomial(list(positions)))


def _edge(lines: Array, axis: Axis, centres: Indices, direction: int) -> Array:
    """Where the `lines` first turn negative, going from the nodes `centres` in that `direction`."""
    count, is_below = lines.shape[1], lines < 0
    is_ahead = direction * (np.arange(count) - centres[:, None]) > 0

    def first_of(mask: Array) -> tuple[Indices, Array]:
        found = mask.argmax(axis=1) if direction > 0 else count - 1 - mask[:, ::-1].argmax(axis=1)
        return found, mask[np.arange(len(mask)), found]

    outside, exists = first_of(is_below & is_ahead)
    if axis.is_closed:
        beyond_edge, exists_there = first_of(is_below)
        outside, exists = np.where(exists, outside, beyond_edge + direction * count), exists_there
    outside = np.where(exists, outside, (1 + direction) // 2)
    low, high = (axis.coordinates(own) for own in (outside - direction, outside)[::direction])
    return np.where(exists, _around(lines, [axis], [outside - direction]).zero_between(low, high), np.nan)


def width_on_lines(lines: Array, axis: Axis, centres: Indices, heights: Array) -> Array:
    """That of the peaks near the nodes `centres`, at half their `heights`."""
    lines = lines - np.where(heights > 0, heights / 2, np.nan)[:, None]
    return np.asarray(_edge(lines, axis, centres, 1) - _edge(lines, axis, centres, -1))


def full_width(table: Array, axes: Sequence[Axis], along: int) -> Array:
    """That of the highest peak at half its height, on the line through it `along` one axis."""
    peak, others = highest_peak(table, axes), [number for number in range(len(axes)) if number != along]
    if others:
        across = np.moveaxis(table, 1 + along, 0), [axes[own] for own in others], [peak.nodes[own] for own in others]
        table = _around(*across)(list(peak.positions[others])).T
    return width_on_lines(table, axes[along], peak.nodes[along], peak.height)


class Located(Integrand):
    """For ``at``, the `places` are formulas of the sample. The others give their result `along` one axis."""

    is_polynomial = True
    """Whether `read` gives what `of_features` does, so that a part of the points can stand for all."""

    def __init__(self, kind: str, formula: Formula, node: Node, space: Space, places: Sequence[Node], along: int):
        # A modulus has a kink at zero, which its argument and its square do not have.
        self._is_modulus = kind == AT and node.kind == "call" and node.text == "abs"
        if self._is_modulus:
            node = node.arguments[0]
        elif kind in (ARGMAX, ARGMIN) and node.kind == "call" and node.text == "abs":
            node = Node("chain", "^", node.position, (node, Node("number", "2", node.position)))
        super().__init__(kind, formula, node, space)
        self._positions, self.along = places, along

    def positions(self, count: int, variables: Variables) -> list[Array]:
        found = [self.formula.value_of(node, variables) for node in self._positions]
        if any(map(np.iscomplexobj, found)):
            self.formula.refuse(self._positions[0], "the place in at must be real. Use re(), im() or abs().")
        return [np.broadcast_to(own, (count, 1))[:, 0] for own in found]

    def signed(self, values: Array) -> Array:
        """With the sign that makes the place sought a maximum."""
        if self.kind != AT:
            self.require_real(values)
        return -values if self.kind in (ARGMIN, "min") else values

    def as_table(self, values: Array, axes: Sequence[Axis]) -> Array:
        """The `values` that `at` gave on those `axes`, `signed`."""
        return self.signed(np.ascontiguousarray(values).reshape(len(values), *(len(axis.nodes) for axis in axes)))

    def read(self, values: Array, axes: Sequence[Axis], variables: Variables) -> Array:
        """From the polynomials through the `values` that `at` gave on those `axes`."""
        if self.kind in EXTREMES:
            return self.reduce(values, np.empty(0))
        table = self.as_table(values, axes)
        if self.kind == AT:
            found = value_at(table, axes, self.positions(len(table), variables))
            return np.abs(found) if self._is_modulus else found
        if self.kind == FWHM:
            return full_width(table, axes, self.along)
        axis = axes[self.along]
        return axis.image_from(axis.ends[0], highest_peak(table, axes).positions[self.along])

    def of_features(self, features: list[Array], variables: Variables) -> Array:
        """From the `features` at every point."""
        return self.read(self.at(slice(None), features, variables), self.domain.axes, variables)

    def of_states(self, states: Array, variables: Variables) -> Array:
        return self.of_features(self.features_of(states), variables)

    @property
    def periodic_axis(self) -> Axis | None:
        """If its result is a position on a periodic axis, that axis."""
        axis = self.domain.axes[self.along]
        return axis if self.kind in (ARGMAX, ARGMIN) and axis.periodic else None
