"""``at``, ``argmax``, ``fwhm`` and ``max`` of a spectrum, between its modes.

No polynomial through the modes gives those: two pulses half the domain apart have fringes of two modes. But the modes
give the field, and its transform over one period has a value at every wave number. That period is the domain, moved
so far that its ends cut no pulse. A field that fills the domain has no such place, and its spectrum has only lines.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from sprom_cli.arrays import ROUND_OFF, Array, Indices
from sprom_cli.formulas.formula import reads
from sprom_cli.observables.integrands import EXTREMES, MIRRORED, Variables
from sprom_cli.observables.interpolation import Axis
from sprom_cli.observables.locating import AT, FWHM, WINDOW, Located, highest_peak, width_on_lines
from sprom_cli.runtime.threads import BLOCK_ENTRIES, blocks

_QUIET, _STRETCH = 0.01, 1 / 32
"""A period may end where the intensity, within this share of the axis on each side, is below 1% of its peak."""
_SEARCH_POINTS = (8, 4, 2)
"""The points for each mode at which peaks are sought, in one, two and three dimensions. Two miss no fringe."""
_CANDIDATES, _RIVAL = 3, 0.5
"""So many peaks are looked at closely to find the highest, if they rise half as far above the lowest value."""
_FINE_POINTS = 12
"""The points for each mode that a peak or a width is interpolated from. The finest fringe is one mode long."""
_ON_A_MODE = 1e-6


class _Near(NamedTuple):
    """The wave numbers at those `offsets` from each sample's centre, in units of the modes' spacing."""

    centres: Array
    offsets: Array


_Line = _Near | int
"""The wave numbers along one axis. A number stands for all from the first mode to the last, so many for each mode."""


def _cuts(intensities: Array) -> tuple[Indices, Array]:
    """For each of these lines: the point at which its period starts, and whether it is quiet there.

    That is the quietest point of the gap that holds the domain's edge; or of all, while a pulse crosses the edge.
    """
    from scipy.ndimage import convolve1d

    reach = max(1, round(_STRETCH * intensities.shape[1]))
    levels = convolve1d(intensities, np.ones(2 * reach + 1), axis=1, mode="wrap")
    is_quiet = levels <= _QUIET * levels.max(axis=1, keepdims=True)
    in_gap = np.logical_and.accumulate(is_quiet, axis=1)
    in_gap |= np.logical_and.accumulate(is_quiet[:, ::-1], axis=1)[:, ::-1]
    in_gap |= ~in_gap.any(axis=1, keepdims=True)
    return np.where(in_gap, levels, np.inf).argmin(axis=1), is_quiet.any(axis=1)


def _turns(centres: Array, points: int) -> Array:
    """``exp(-2 pi i centre j / points)`` for each sample and point j, as products, which are far cheaper."""
    side = math.isqrt(points) + 1
    angles = np.outer(centres, -2j * np.pi * np.arange(side) / points)
    return (np.exp(side * angles)[:, :, None] * np.exp(angles)[:, None]).reshape(len(centres), -1)[:, :points]


def _transformed(fields: Array, axis: int, line: _Line) -> Array:
    """Along that `axis` of ``(samples, *points)``. Wave numbers count from the first mode."""
    lines, points = np.moveaxis(fields, 1 + axis, -1), fields.shape[1 + axis]
    if isinstance(line, int):
        found = scipy.fft.fft(lines, line * points)[..., : line * (points - 1) + 1]
    else:
        turned = lines * _turns(line.centres, points).reshape(len(lines), *[1] * (lines.ndim - 2), points)
        found = (turned.reshape(-1, points) @ _turns(line.offsets, points).T).reshape(*lines.shape[:-1], -1)
    return np.moveaxis(found, -1, 1 + axis)


def _highest_nodes(table: Array) -> Indices:
    """``(candidates, samples)``, as flat indices. Peaks are compared by the parabolas through them."""
    heights, is_peak = table.copy(), np.ones(table.shape, dtype=bool)
    for axis in range(1, table.ndim):
        rises = np.moveaxis(np.diff(table, axis=axis), axis, 0)
        peaks = np.moveaxis(is_peak, axis, 0)
        peaks[1:] &= rises > 0
        peaks[:-1] &= rises <= 0
        slopes, bends = (rises[1:] + rises[:-1]) / 2, rises[:-1] - rises[1:]
        np.moveaxis(heights, axis, 0)[1:-1] += np.where(bends > 0, slopes / bends * slopes / 2, 0)
    depths = np.where(is_peak, -heights, np.inf).reshape(len(table), -1)
    nodes: list[Indices] = []
    samples, rows = np.arange(len(table)), table.reshape(len(table), -1)
    least = _RIVAL * rows.max(axis=1) + (1 - _RIVAL) * rows.min(axis=1)
    for _ in range(_CANDIDATES):
        highest = depths.argmin(axis=1)
        is_rival = -depths[samples, highest] > least
        if nodes and not is_rival.any():
            break
        nodes.append(np.where(is_rival, highest, nodes[0]) if nodes else highest)
        depths[samples, highest] = np.inf
    return np.array(nodes)


class LocatedInSpectrum(Located):
    """Inside, wave numbers count in units of the modes' spacing, from the first mode."""

    is_polynomial = False

    @property
    def _shape(self) -> list[int]:
        return [len(axis.nodes) for axis in self.domain.axes]

    @property
    def _is_periodic(self) -> bool:
        return self.domain.grid is not None and self.domain.grid.periodic and bool(self.features)

    @cached_property
    def is_at_a_mode(self) -> bool:
        """Whether it is read at a fixed place that is one of the modes."""
        if self.kind != AT or any(map(reads, self._positions)):
            return False
        modes = np.array(self._in_modes(self.positions(1, {})))
        return bool((np.abs(modes - np.round(modes)) < _ON_A_MODE).all())

    def _in_modes(self, positions: Sequence[Array]) -> list[Array]:
        triples = zip(positions, self.domain.axes, self.domain.spacings, strict=True)
        return [(axis.readable(own) - axis.nodes[0]) / spacing for own, axis, spacing in triples]

    def _wave_numbers(self, axis: int, modes: Array) -> Array:
        return np.asarray(self.domain.axes[axis].nodes[0] + self.domain.spacings[axis] * modes)

    def _periods(self, features: list[Array]) -> tuple[Array, Array]:
        """The fields over their period, ``(features, samples, *points)``; and which samples are quiet at its ends."""
        modes = np.array(
            [own.conj() if name.endswith(MIRRORED) else own for name, own in zip(self.features, features, strict=True)]
        )
        axes = tuple(range(1, 1 + len(self._shape)))
        fields = scipy.fft.ifftn(modes.reshape(*modes.shape[:2], *self._shape), axes=[1 + own for own in axes])
        intensities = fields.real**2 + fields.imag**2
        peaks = intensities.max(axis=tuple(1 + own for own in axes), keepdims=True)
        intensities = (intensities / np.where(peaks > 0, peaks, 1)).sum(axis=0)
        is_pulse = np.ones(len(intensities), dtype=bool)
        for axis, points in zip(axes, self._shape, strict=True):
            cuts, is_quiet = _cuts(intensities.sum(axis=tuple(own for own in axes if own != axis)))
            order = np.expand_dims((cuts[:, None] + np.arange(points)) % points, [own for own in axes if own != axis])
            fields = np.take_along_axis(fields, order[None], axis=1 + axis)
            is_pulse &= is_quiet
        return fields, is_pulse

    def has_lines_only(self, states: Array) -> bool:
        """Whether the spectrum of any of these `states` has no values between the modes."""
        states = states[np.isfinite(states).all(axis=1)]
        return bool(len(states)) and not (self._is_periodic and self._periods(self.features_of(states))[1].all())

    def _table(self, fields: Array, lines: Sequence[_Line], variables: Variables) -> Array:
        """The formula ``(samples, *wave numbers)``, with the sign that makes the place sought a maximum."""
        count, features, coordinates = len(lines), [], {}
        for name, field in zip(self.features, fields, strict=True):
            for axis in sorted(range(count), key=lambda own: isinstance(lines[own], int)):
                field = _transformed(field, axis, lines[axis])
            features.append(field.conj() if name.endswith(MIRRORED) else field)
        for axis, (name, line) in enumerate(zip(self.domain.coordinates, lines, strict=True)):
            modes = self._fine_axis(axis, line).nodes[None] if isinstance(line, int) else np.add.outer(*line)
            others = [1 + own for own in range(count) if own != axis]
            coordinates[name] = np.expand_dims(self._wave_numbers(axis, modes), others)
        known = {name: column.reshape(-1, *[1] * count) for name, column in variables.items()}
        table = self._value_with_limits(known | self._tables_at(coordinates), features, variables)
        return self.signed(np.broadcast_to(table, features[0].shape))

    def _fine_axis(self, axis: int, points: int) -> Axis:
        return Axis.through(np.arange(points * (self._shape[axis] - 1) + 1) / points)

    def _values_at(self, fields: Array, places: Sequence[Array], variables: Variables) -> Array:
        return self._table(fields, [_Near(own, np.zeros(1)) for own in places], variables).ravel()

    def _peak(self, fields: Array, variables: Variables) -> tuple[Array, Array, Array]:
        """The highest peak's place ``(axes, samples)``, its height, and whether the formula is other than level."""
        count, samples = len(self._shape), np.arange(fields.shape[1])
        search = self._table(fields, [points := _SEARCH_POINTS[count - 1]] * count, variables)
        reach = _FINE_POINTS // (2 * points) + WINDOW // 2
        offsets = np.arange(-reach, reach + 1) / _FINE_POINTS
        axes, last = [Axis.through(offsets)] * count, np.array(self._shape)[:, None] - 1
        candidates = []
        for nodes in _highest_nodes(search):
            start = np.array(np.unravel_index(nodes, search.shape[1:])) / points
            peak = highest_peak(self._table(fields, [_Near(own, offsets) for own in start], variables), axes)
            # At a jump, the polynomial's summit may lie on the wrong side, so the best of its nodes competes too.
            for shifts in (np.nan_to_num(peak.positions), offsets[np.array(peak.nodes)]):
                candidates.append(np.clip(start + shifts, 0, last))
        heights = np.array([self._values_at(fields, own, variables) for own in candidates])
        best, rows = heights.argmax(axis=0), search.reshape(len(search), -1)
        exists = np.ptp(rows, axis=1) > ROUND_OFF * np.abs(rows.max(axis=1))
        return np.array(candidates)[best, :, samples].T, heights[best, samples], exists

    def _between_modes(self, fields: Array, variables: Variables) -> Array:
        if self.kind == AT:
            found = self._values_at(fields, self._in_modes(self.positions(fields.shape[1], variables)), variables)
            return np.abs(found) if self._is_modulus else found
        places, heights, exists = self._peak(fields, variables)
        if self.kind in EXTREMES:
            return self.signed(heights)
        if self.kind != FWHM:
            return np.where(exists, self._wave_numbers(self.along, places[self.along]), np.nan)
        lines: list[_Line] = [_Near(own, np.zeros(1)) for own in places]
        lines[self.along], axis = _FINE_POINTS, self._fine_axis(self.along, _FINE_POINTS)
        table = self._table(fields, lines, variables).reshape(len(heights), -1)
        widths = width_on_lines(table, axis, axis.nearest(places[self.along]), np.where(exists, heights, np.nan))
        return widths * self.domain.spacings[self.along]

    def of_features(self, features: list[Array], variables: Variables) -> Array:
        found = super().of_features(features, variables)
        if not self._is_periodic:
            return found
        fields, is_pulse = self._periods(features)
        pulses, found = np.flatnonzero(is_pulse), found.copy()
        for some in blocks(len(pulses), 2 * BLOCK_ENTRIES // math.prod(self._shape)):
            own = {name: column[pulses[some]] for name, column in variables.items()}
            with np.errstate(all="ignore"):
                found[pulses[some]] = self._between_modes(fields[:, pulses[some]], own)
        return found
