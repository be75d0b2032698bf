"""Which axis of a stored array is which axis of the grid, and whether the stored coordinates are the grid's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.config.data.stored import StoredArray
from sprom_cli.errors import InputError
from sprom_cli.formulas.features import AXES
from sprom_cli.space.grid import NEUMANN, Grid

_SAME_POINT = 0.01
"""Coordinates match within this share of the spacing, so that ones printed with a few digits still do."""
_LONGEST_LINE = 2**24


@dataclass(frozen=True)
class StoredAxis:
    """What a file says of one axis of the grid: its `place` among the array's axes, and its `coordinates`."""

    place: int | None = None
    coordinates: Array | None = None


def without_unit_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Drops axes of length one, since MATLAB and text store a line as a column or a row."""
    return tuple(length for length in shape if length != 1)


def _real(stored: StoredArray) -> Array | None:
    try:
        values = np.squeeze(stored.read())
    except InputError as error:
        stored.doubts.append(f"went unused, since it {error}")
        return None
    return values.real.astype(float) if values.dtype.kind in "iufc" and np.isfinite(values).all() else None


def _axis_name(dimension: str, arrays: Mapping[str, StoredArray]) -> str:
    """The CF conventions let a coordinate of any name say that it is the axis X, Y or Z."""
    declared = arrays[dimension].attributes.get("axis", "") if dimension in arrays else ""
    declared = declared.decode(errors="replace") if isinstance(declared, bytes) else str(declared)
    own = dimension.rpartition("/")[2].lower()
    return own if own in AXES else declared.lower()


def _from_dimensions(array: StoredArray, arrays: Mapping[str, StoredArray], grid: Grid) -> dict[str, StoredAxis]:
    found = {}
    dimensions = [name for name, length in zip(array.dimensions, array.shape, strict=False) if length != 1]
    for place, dimension in enumerate(dimensions):
        if (name := _axis_name(dimension, arrays)) in grid.axes:
            length, scale = without_unit_axes(array.shape)[place], arrays.get(dimension)
            readable = scale is not None and scale is not array and scale.shape == (length,) and length <= _LONGEST_LINE
            found[name] = StoredAxis(place, _real(scale) if scale and readable else None)
    return found


def _from_neighbour(neighbour: StoredArray, shape: tuple[int, ...], grid: Grid) -> StoredAxis | None:
    """`neighbour` is named after an axis. It may be a line of coordinates, or a mesh as ``meshgrid`` makes it."""
    if neighbour.problem and neighbour.may_be_meant:
        neighbour.doubts.append(f"went unused, since it {neighbour.problem}")
    own = without_unit_axes(neighbour.shape)
    is_line, is_mesh = len(own) == 1 and own[0] in shape, own == shape[-len(grid.shape) :]
    if not (is_line or is_mesh) or np.prod(own) > _LONGEST_LINE or (values := _real(neighbour)) is None:
        return None
    if is_line:
        return StoredAxis(shape.index(own[0]) if shape.count(own[0]) == 1 else None, values)
    varying = [axis for axis in range(values.ndim) if np.ptp(values, axis=axis).any()]
    if len(varying) != 1:
        return None
    line = np.moveaxis(values, varying[0], 0).reshape(own[varying[0]], -1)[:, 0]
    return StoredAxis(len(shape) - len(own) + varying[0], line)


def _beside(name: str, arrays: Mapping[str, StoredArray], grid: Grid) -> dict[str, StoredAxis]:
    found: dict[str, StoredAxis] = {}
    group, shape = name.rpartition("/")[0], without_unit_axes(arrays[name].shape)
    for other, neighbour in arrays.items():
        own_group, _, own_name = other.rpartition("/")
        if other != name and own_group == group and (axis := own_name.lower()) in grid.axes:
            stored = _from_neighbour(neighbour, shape, grid)
            if stored is not None and (axis not in found or found[axis].place is None):
                found[axis] = stored
    return found


def stored_axes(name: str, arrays: Mapping[str, StoredArray], grid: Grid) -> dict[str, StoredAxis]:
    """The axes of the array with that `name`: from its named dimensions, or else from arrays x, y and z beside it,
    or beside a link to it."""
    if found := _from_dimensions(arrays[name], arrays, grid):
        return found
    first_name = arrays[name].same_as or name
    aliases = [other for other, array in arrays.items() if (array.same_as or other) == first_name]
    return next(filter(None, (_beside(alias, arrays, grid) for alias in dict.fromkeys([name, *aliases]))), {})


def axis_order(axes: Mapping[str, StoredAxis], count: int, grid: Grid) -> list[int]:
    """The transposition of an array with `count` axes that puts the samples first, and then x, y and z."""
    places = [axes.get(name, StoredAxis()).place for name in grid.axes]
    known = [place for place in places if place is not None]
    if count < len(places) or len(set(known)) < len(known):
        return list(range(count))
    others = iter(place for place in range(count) if place not in known)
    return [next(others) if place is None else place for place in [None] * (count - len(places)) + places]


def matching_indices(coordinates: Array, points: Array) -> Indices | None:
    """Where each of the grid's `points` is among the stored `coordinates`; None unless all are there."""
    order, slack = np.argsort(coordinates), _SAME_POINT * (points[1] - points[0])
    nearest = order[np.minimum(np.searchsorted(coordinates[order], points - slack), len(order) - 1)]
    return nearest if (np.abs(coordinates[nearest] - points) <= slack).all() else None


def even_spacing(coordinates: Array) -> float:
    """The step between the coordinates if they rise evenly, and else zero."""
    steps = np.diff(coordinates)
    return float(steps.mean()) if len(steps) and np.ptp(steps) < 2 * _SAME_POINT * steps.mean() else 0.0


def describe_mismatch(name: str, coordinates: Array, grid: Grid) -> str:
    points, remedy = grid.axes[name], "Sample the data at the grid's points"
    if spacing := even_spacing(ordered := np.sort(coordinates)):
        left = ordered[0] - spacing / 2 * (grid.boundary == NEUMANN)
        remedy += f", or give {name} the domain [{left:.8g}, {left + len(ordered) * spacing:.8g}]"
        remedy += f" and {len(ordered)} points" * (len(ordered) != len(points))
    return (
        f"its {name} runs from {coordinates[0]:.6g} to {coordinates[-1]:.6g}{'' if spacing else ' unevenly'}, but the "
        f"grid's points run from {points[0]:.6g} to {points[-1]:.6g}. {remedy}"
    )


def from_columns(table: Array, headings: tuple[str, ...], grid: Grid) -> tuple[Array, dict[str, StoredAxis]] | None:
    """Turns a table with a row for each point (coordinates, then value) into an array. None if it is no such table."""
    names, given = list(grid.axes), [heading.lower() for heading in headings]
    columns = [given.index(name) for name in names] if set(names) <= set(given) else list(range(len(names)))
    if table[:, columns].imag.any() or not np.isfinite(table[:, columns]).all():
        return None
    lines, indices = zip(*(np.unique(table[:, column].real, return_inverse=True) for column in columns), strict=True)
    shape = tuple(map(len, lines))
    if np.prod(shape) != len(table) or len(np.unique(np.ravel_multi_index(indices, shape))) != len(table):
        return None
    array = np.empty(shape, table.dtype)
    array[indices] = np.delete(table, columns, axis=1)[:, 0]
    return array, {name: StoredAxis(place, lines[place]) for place, name in enumerate(names)}
