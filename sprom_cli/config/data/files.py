"""Arrays for ``model.data``: chosen from a file, and laid on the grid."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.data.axes import (
    StoredAxis,
    axis_order,
    describe_mismatch,
    even_spacing,
    from_columns,
    matching_indices,
    stored_axes,
    without_unit_axes,
)
from sprom_cli.config.data.choice import chosen_name
from sprom_cli.config.data.conventions import with_parts_joined
from sprom_cli.config.data.formats import stored_arrays
from sprom_cli.config.data.stored import StoredArray
from sprom_cli.errors import InputError
from sprom_cli.formulas.non_local import WAVE_NUMBERS
from sprom_cli.runtime.memory import machine_memory, readable
from sprom_cli.space.grid import Grid
from sprom_cli.space.multipliers import wave_number_meshes

_WITH_MEMBER = re.compile(r"(?s)(.*\.\w+):(.+)")
_BEYOND_TABLE = 1e-6
"""The grid's wave numbers may exceed a table's by this share, as when the table's have been rounded."""
_BYTES_A_VALUE = 32
"""The memory that a value takes while it is read, decoded and reordered."""
_WHAT_IS_MISSING = (
    "It is NaN, lies outside the valid range, or is a fill value: the array's own, or else NetCDF's default. "
    "Replace it by a number; or if it is one, correct the array's _FillValue or valid_range."
)


@dataclass(frozen=True)
class _Placement:
    """Lays one stored array on the `grid`."""

    source: str
    grid: Grid
    notes: list[str]

    def _fits(self, shape: tuple[int, ...], axes: Mapping[str, StoredAxis]) -> bool:
        """Whether the shape suits the grid. An axis may include its right end, if its coordinates show that."""
        if len(shape) - len(self.grid.shape) not in (0, 1):
            return False
        for (name, points), length in zip(self.grid.axes.items(), shape[-len(self.grid.shape) :], strict=True):
            own = axes.get(name, StoredAxis()).coordinates
            has_end = own is not None and len(own) == length == len(points) + 1
            if length != len(points) and not (
                own is not None and has_end and matching_indices(own, points) is not None
            ):
                return False
        return True

    def _wrong_shape(
        self, stored: tuple[int, ...], shape: tuple[int, ...], axes: Mapping[str, StoredAxis]
    ) -> InputError:
        points, hint = self.grid.shape, "Sample it at the grid's points"
        if named := [f"its axis {own.place} is {name}" for name, own in axes.items() if own.place is not None]:
            hint = f"By the file, {' and '.join(named)}, counted from 0. {hint}"
        elif shape[:-1] == points:
            hint = (
                "Transpose it, so that the axis of samples comes first"
                if len(points) == 1
                else ("Move the axis of samples to the front")
            )
            hint += "; for complex values, write one number such as 1+2i in place of two" * (shape[-1] == 2)
        elif points in (shape[::-1], shape[::-1][1:], shape[::-1][:-1]):
            hint = f"Transpose it, so that its axes are {', '.join(self.grid.axes)}"
        if shape[-len(points) :] == tuple(length + 1 for length in points):
            hint = "Leave out the right end of each axis, which is no point of the grid"
        how_read = "".join(f" {note}" for note in self.notes if note.startswith(f"{self.source}: "))
        return InputError(
            f"{self.source} has the shape {stored}, but the grid needs {points}, "
            f"or that after an axis of samples. {hint}.{how_read}"
        )

    def values(self, stored: StoredArray) -> Array:
        if (size := _BYTES_A_VALUE * math.prod(stored.shape)) > machine_memory():
            raise InputError(
                f"{self.source} has the shape {stored.shape}, which needs {readable(size)} of memory. "
                "Split its samples among several runs."
            )
        try:
            array = stored.read()
        except InputError as error:
            raise InputError(f"{self.source} {error}") from None
        if array.dtype.names:
            raise InputError(
                f"{self.source} holds records with the members {', '.join(array.dtype.names):.200}. Save plain or "
                "complex numbers. In HDF5 and NetCDF, two members named real and imag are read as complex."
            )
        if array.dtype.kind not in "biufc":
            raise InputError(f"{self.source} holds {array.dtype} values. Save plain numbers.")
        if not (finite := np.isfinite(array)).all():
            index = tuple(map(int, np.unravel_index(np.argmin(finite), array.shape)))
            is_marked = np.isnan(array[index]) and (stored.attributes or stored.dimensions)
            raise InputError(
                f"{self.source} has {'a missing value' if is_marked else array[index]} at the index {index}, "
                f"counted from 0. {_WHAT_IS_MISSING if is_marked else 'Replace it by a number.'}"
            )
        return np.squeeze(array if array.dtype.kind == "c" and array.imag.any() else array.real)

    def _from_columns(self, stored: StoredArray) -> tuple[Array, dict[str, StoredAxis]] | None:
        """The array and its axes, if the stored one is a table of coordinates and values; else None."""
        shape, dimensions = without_unit_axes(stored.shape), len(self.grid.shape)
        rows = (self.grid.size, math.prod(length + 1 for length in self.grid.shape))
        if len(shape) != 2 or shape[0] not in rows or shape[1] <= dimensions or self._fits(shape, {}):
            return None
        table = self.values(stored)
        found = from_columns(table[:, : dimensions + 1], stored.headings[: dimensions + 1], self.grid)
        if found is None or not all(
            own.coordinates is not None and even_spacing(own.coordinates) for own in found[1].values()
        ):
            return None
        for name, own in found[1].items():
            if own.coordinates is not None and matching_indices(own.coordinates, self.grid.axes[name]) is None:
                problem = describe_mismatch(name, own.coordinates, self.grid)
                raise InputError(f"{self.source} seems to have a column of {name}, but {problem}.")
        if shape[1] > dimensions + 1:
            raise InputError(
                f"{self.source} has {shape[1] - dimensions} columns of values after its {', '.join(self.grid.axes)}, "
                "which may be samples, or real and imaginary parts. Save one column, with complex numbers such as "
                "1+2i; or save one row a sample, without the coordinates."
            )
        return found

    def _at_grid_points(self, array: Array, axes: Mapping[str, StoredAxis]) -> Array:
        for place, (name, points) in enumerate(self.grid.axes.items(), array.ndim - len(self.grid.shape)):
            if (own := axes.get(name, StoredAxis()).coordinates) is None or len(own) != array.shape[place]:
                continue
            if (indices := matching_indices(own, points)) is None:
                problem = describe_mismatch(name, own, self.grid)
                self.notes.append(f"{self.source}: its values are used point by point, though {problem}.")
            elif not np.array_equal(indices, range(len(own))):
                self.notes.append(f"{self.source}: its values were picked by its stored {name}, in the grid's order.")
                array = np.take(array, indices, axis=place)
        return array

    def _note_doubts(self, array: Array, axes: Mapping[str, StoredAxis]) -> None:
        """Adds notes on the orders of axes, and the rows of coordinates, that the shape alone cannot reveal."""
        places = dict(zip(self.grid.axes, range(array.ndim - len(self.grid.shape), array.ndim), strict=True))
        unnamed = [name for name in places if axes.get(name, StoredAxis()).place is None]
        for first, second in combinations(unnamed, 2):
            swapped, slack = np.swapaxes(array, places[first], places[second]), 1e-9 * np.abs(array).max()
            if swapped.shape == array.shape and not np.allclose(swapped, array, rtol=0, atol=slack):
                self.notes.append(
                    f"{self.source}: does not name its axes, so they are taken as {', '.join(self.grid.axes)}. "
                    "NumPy's and MATLAB's meshgrid put y first: transpose such an array, or make it with "
                    "indexing='ij' or ndgrid."
                )
                break
        if array.ndim == 2 and list(places) == ["x"] and not array[0].imag.any():
            points, spacing = self.grid.axes["x"], even_spacing(array[0].real)
            if spacing and np.abs(array[0].real - points).max() <= 2 * self.grid.spacings[0]:
                self.notes.append(
                    f"{self.source}: its first row is taken as a sample, but it looks like the grid's x. "
                    "If it is, delete it, or save x and the values as two columns."
                )

    def _refuse_two_readings(self, stored: StoredArray) -> None:
        other = stored.as_two_columns
        if other is not None and matching_indices(other[:, 0], self.grid.axes["x"]) is not None:
            raise InputError(
                f"{self.source}: its commas may mark decimals, or separate x from the values. "
                "Write decimals with a point, or separate the columns with spaces."
            )

    def _unless_unrelated(self, stored: StoredArray, axes: Mapping[str, StoredAxis]) -> Mapping[str, StoredAxis]:
        """Drops `axes` that do not fit. Arrays x, y and z that merely stand beside this one may belong to another."""
        shape = without_unit_axes(stored.shape)
        ordered = tuple(shape[place] for place in axis_order(axes, len(shape), self.grid))
        if any(stored.dimensions) or self._fits(ordered, axes) or not self._fits(shape, {}):
            return axes
        self.notes.append(f"{self.source}: the file's {' and '.join(axes)} would not fit the grid, and went unused.")
        return {}

    def placed(self, stored: StoredArray, axes: Mapping[str, StoredAxis]) -> Array:
        """The shape is checked before any value is read, since a wrong array may be huge."""
        axes = self._unless_unrelated(stored, axes)
        if not axes and (found := self._from_columns(stored)):
            array, axes = found
        else:
            order = axis_order(axes, len(shape := without_unit_axes(stored.shape)), self.grid)
            if not self._fits(ordered := tuple(shape[place] for place in order), axes):
                raise self._wrong_shape(stored.shape, ordered, axes)
            self._refuse_two_readings(stored)
            array = self.values(stored).transpose(order)
            if order != sorted(order):
                names = ["samples", *self.grid.axes][-len(order) :]
                listed = ", ".join(names[place] for place in np.argsort(order))
                self.notes.append(f"{self.source}: by the file, its axes are ({listed}), so they were reordered.")
        array = np.ascontiguousarray(self._at_grid_points(array, axes), complex if np.iscomplexobj(array) else float)
        self._note_doubts(array, axes)
        return array


def _at_wave_numbers(placement: _Placement, stored: StoredArray) -> Array:
    """A symbol's table at the grid's wave numbers, in the order of the FFT."""
    grid, shape = placement.grid, without_unit_axes(stored.shape)
    if shape == grid.shape:
        placement.notes.append(
            f"{placement.source}: is in a symbol, so its values are taken in the order of numpy.fft.fftfreq, with the "
            "wave number zero first. If they are sorted by wave number, apply ifftshift to them."
        )
        return np.ascontiguousarray(placement.values(stored) * 1.0)
    if len(grid.shape) > 1 or len(shape) != 2 or shape[1] != 2 or shape[0] < 2:
        columns = "two columns, with kx and the value; or " * (len(grid.shape) == 1)
        raise InputError(
            f"{placement.source} has the shape {stored.shape}. "
            f"In a symbol, it needs {columns}the grid's shape, {grid.shape}."
        )
    from scipy.interpolate import CubicSpline

    table, (wanted,) = placement.values(stored), wave_number_meshes(grid)
    numbers, values = table[np.argsort(table[:, 0].real)].T
    if np.iscomplex(numbers).any() or not np.diff(numbers).all():
        raise InputError(
            f"{placement.source}: its first column is kx, so its entries must be real and differ. Correct them."
        )
    if max(numbers[0].real - wanted.min(), wanted.max() - numbers[-1].real) > _BEYOND_TABLE * np.ptp(wanted):
        raise InputError(
            f"{placement.source} covers kx from {numbers[0].real:g} to {numbers[-1].real:g}, but the grid has it from "
            f"{wanted.min():g} to {wanted.max():g}. Extend the table, or use fewer grid.points."
        )
    return np.asarray(CubicSpline(numbers.real, values)(wanted))


def _read(path: Path, member: str | None, name: str, grid: Grid, notes: list[str], in_symbol: bool) -> Array:
    asked = (member or name).lstrip("/")
    with stored_arrays(path, asked, notes) as arrays:
        chosen = chosen_name(path, arrays, asked, member is not None, notes)
        placement = _Placement(f"{path}:{chosen}" if len(arrays) > 1 else str(path), grid, notes)
        if problem := arrays[chosen].problem:
            raise InputError(f"{placement.source} {problem}")
        stored = arrays[chosen] = with_parts_joined(arrays[chosen], arrays)
        if in_symbol:
            values = _at_wave_numbers(placement, stored)
        else:
            values = placement.placed(stored, stored_axes(chosen, arrays, grid))
    for other, array in arrays.items():
        notes.extend(f"{path}:{other}: {doubt}" for doubt in dict.fromkeys(array.doubts))
    return values


def read_data(location: str, name: str, grid: Grid, notes: list[str], in_symbol: bool = False) -> Array:
    """An array with the grid's shape, or with an axis of samples before that; real if it can be.

    `location` is a path, which for a file of several arrays may be followed by a colon and the array's name. An array
    `in_symbol` is a function of the wave numbers, and any other one of the place.
    """
    named = None if Path(location).is_file() else _WITH_MEMBER.fullmatch(location)
    path, member = (Path(named[1]), named[2]) if named else (Path(location), None)
    if not path.is_file():
        raise InputError(f"there is no file {path}. The path is relative to the config that names it.")
    try:
        return _read(path, member, name, grid, notes, in_symbol)
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001  (a damaged file can make its reader raise almost anything)
        raise InputError(
            f"{path} cannot be read as numbers ({error!s:.200}). Save it as .npy, .npz, .mat, HDF5, NetCDF or text."
        ) from None


def describe_data(location: str, name: str, array: Array, grid: Grid, in_symbol: bool = False) -> str:
    """One line on what was read, so that the user notices an array that was misread."""
    own_samples, sizes = array.ndim > len(grid.shape), np.abs(array)
    axes = {"sample": np.arange(len(array))} if own_samples else {}
    axes |= dict(zip(WAVE_NUMBERS, map(np.ravel, wave_number_meshes(grid)), strict=False)) if in_symbol else grid.axes
    peak = np.unravel_index(np.argmax(sizes), array.shape)
    where = ", ".join(f"{axis} = {points[index]:.6g}" for (axis, points), index in zip(axes.items(), peak, strict=True))
    kind, values = ("complex, with moduli", sizes) if np.iscomplexobj(array) else ("real,", array)
    return (
        f"Read {name} from {location}: shape {array.shape}, with the axes ({', '.join(axes)}); {kind} from "
        f"{values.min():.6g} to {values.max():.6g}; its peak lies at {where}."
    )
