"""The part of the grid on which a reduced run takes a `Located` observable.

It is a box around the places that some samples need, with only as many points as its shape needs. So its size follows
from the solutions, and not from the grid. A box is ``(axes, 3)``: the first index, the stride and the count on each.
"""

from collections.abc import Sequence

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.observables.definitions import rows_of
from sprom_cli.observables.integrands import Variables
from sprom_cli.observables.interpolation import Axis
from sprom_cli.observables.locating import ARGMAX, ARGMIN, AT, FWHM, WINDOW, Located
from sprom_cli.observables.point_rules import FEW_POINTS, error_scales
from sprom_cli.runtime.threads import BLOCK_ENTRIES, each_block

_SAMPLES = 256
_NEAR_THE_PEAK = 0.25
"""Any point this near a sample's peak, as a share of its height above the mean, may hold another sample's peak."""
_MARGIN = 0.25
"""On each side, the box exceeds what the samples need by this share, and by half a window."""


def _indices(first: int, stride: int, count: int) -> Indices:
    return first + stride * np.arange(count)


def points_in(box: Indices, axes: Sequence[Axis]) -> Indices:
    lines = np.meshgrid(*(_indices(*own) for own in box), indexing="ij")
    return np.asarray(np.ravel_multi_index(lines, [len(axis.nodes) for axis in axes], mode="wrap")).ravel()


def axes_of(box: Indices, axes: Sequence[Axis]) -> list[Axis]:
    def part(axis: Axis, first: int, stride: int, count: int) -> Axis:
        is_short = stride * count < len(axis.nodes)
        cut = (is_short, is_short) if axis.periodic else (first > 0, first + stride * count < len(axis.nodes))
        return Axis(axis.coordinates(_indices(first, stride, count)), axis.ends, axis.periodic, cut)

    return [part(axis, *own) for axis, own in zip(axes, box.tolist(), strict=True)]


def _interval(axis: Axis, needed: Indices, stride: int) -> tuple[int, int, int]:
    """One row of a box that holds the `needed` indices. The `stride` is lowered if the axis is too short for it."""
    size = len(axis.nodes)
    while stride > 1 and (size < WINDOW * stride or (axis.periodic and size % stride)):
        stride //= 2
    if axis.periodic:  # begin after the widest gap
        start = (np.diff(needed, append=needed[0] + size).argmax() + 1) % len(needed)
        needed = np.append(needed[start:], needed[:start] + size)
    margin = int(_MARGIN * (needed[-1] - needed[0])) + stride * (WINDOW // 2 + 1)
    first, stop = (needed[0] - margin) // stride, (needed[-1] + margin) // stride + 1
    whole = -(-size // stride)
    if not axis.periodic:
        first, stop = max(0, min(first, whole - WINDOW)), min(whole, max(stop, WINDOW))
    return (0, stride, whole) if stop - first >= whole else (stride * first, stride, stop - first)


def _needed(located: Located, values: Array, variables: Variables) -> list[Indices]:
    """For each axis, the indices that these samples are read at, or nearly."""
    axes = located.domain.axes
    if located.kind == AT:
        places = map(Axis.readable, axes, located.positions(len(values), variables))
        return [axis.nearest(own[np.isfinite(own)]) % len(axis.nodes) for axis, own in zip(axes, places, strict=True)]
    rows = (table := located.as_table(values, axes)).reshape(len(table), -1)
    top, mean = rows.max(axis=1, keepdims=True), rows.mean(axis=1, keepdims=True)
    level = np.minimum(top - _NEAR_THE_PEAK * (top - mean), top / 2 if located.kind == FWHM else np.inf)
    return list((rows > level).any(axis=0).reshape(table.shape[1:]).nonzero())


def fitted_box(located: Located, features: Array, coefficients: Array, variables: Variables, allowed: float) -> Indices:
    """The coarsest box on which some samples keep their values. `features` are the basis', at every point."""
    axes, coefficients = located.domain.axes, coefficients[:_SAMPLES]
    whole = np.array([(0, 1, len(axis.nodes)) for axis in axes])
    if located.calls or features.shape[2] <= FEW_POINTS:
        return whole

    def read(box: Indices) -> tuple[Array, list[list[Indices]]]:
        points, own_axes = points_in(box, axes), axes_of(box, axes)
        basis = np.ascontiguousarray(features[:, :, points])

        def of_rows(rows: slice) -> tuple[Array, list[Indices]]:
            values = located.at(points, in_box := list(coefficients[rows] @ basis), own := rows_of(variables, rows))
            if box is whole:
                return located.of_features(in_box, own), _needed(located, values, own)
            return located.read(values, own_axes, own), []

        found, needed = zip(*each_block(of_rows, len(coefficients), max(8, BLOCK_ENTRIES // len(points))), strict=True)
        return np.concatenate(found), list(needed)

    exact, by_block = read(whole)
    needed = [np.unique(np.concatenate(own)) for own in zip(*by_block, strict=True)]
    if not all(map(len, needed)):
        return whole

    def box_with(stride: int) -> Indices:
        return np.array([_interval(axis, own, stride) for axis, own in zip(axes, needed, strict=True)])

    def keeps_values(box: Indices) -> bool:
        found, along = read(box)[0], axes[located.along]
        # A position counts against the width of half a window.
        scales = WINDOW // 2 * box[located.along, 1] * along.length / len(along.nodes)
        scales = error_scales(np.abs(np.nan_to_num(exact))) if located.kind not in (ARGMAX, ARGMIN) else scales
        errors = found - exact if located.periodic_axis is None else along.image_from(-along.length / 2, found - exact)
        return bool(((np.abs(errors) <= allowed * scales) | (np.isnan(found) & np.isnan(exact))).all())

    box, stride = box_with(1), 2
    if not located.is_polynomial and not keeps_values(box):
        return whole
    while not located.jumps and FEW_POINTS < box[:, 2].prod() > (coarser := box_with(stride))[:, 2].prod():
        if not keeps_values(coarser):
            break
        box, stride = coarser, 2 * stride
    return box
