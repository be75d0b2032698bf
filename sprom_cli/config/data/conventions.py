"""How NetCDF and HDF5 files mark missing values, pack real numbers into integers, and store complex numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.data.stored import StoredArray
from sprom_cli.errors import InputError

ATTRIBUTES = (
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"),
    *("scale_factor", "add_offset", "_Unsigned", "axis"),
)
"""All that have a meaning here."""
_DEFAULT_FILLS = {
    **{"i1": -127, "i2": -32767, "i4": -2147483647, "i8": -9223372036854775806},
    **{"u1": 255, "u2": 65535, "u4": 4294967295, "u8": 18446744073709551614},
    **{"f4": 9.969209968386869e36, "f8": 9.969209968386869e36},
}
"""What NetCDF leaves where nothing was written."""
_REAL_PART = re.compile(r"(?i)(.*[_ .])?(r|re|real)([_ ]?part)?|(re|real)[_ (].*")
_IMAGINARY_PART = re.compile(r"(?i)(.*[_ .])?(i|im|imag|imaginary)([_ ]?part)?|(im|imag)[_ (].*")
_AXIS_OF_PARTS = re.compile(r"(?i)(.*_)?(complex|cmplx|cplx)(_.*)?|ri|(r|re|real)[_-]?(i|im|imag|imaginary)")


def _order_of_parts(names: Sequence[str]) -> list[int] | None:
    """The places of the real and the imaginary part, if the `names` are those of the two."""
    for order in ([0, 1], [1, 0]) if len(names) == 2 else ():
        if _REAL_PART.fullmatch(names[order[0]]) and _IMAGINARY_PART.fullmatch(names[order[1]]):
            return order
    return None


def _parts(values: Array) -> tuple[Array, Array] | None:
    if values.dtype.kind == "c":
        return values.real, values.imag
    names = values.dtype.names or ()
    order = _order_of_parts(names)
    return (values[names[order[0]]], values[names[order[1]]]) if order else None


def _joined(real: Array, imaginary: Array) -> Array:
    values = np.array(real, complex)
    values.imag = imaginary
    return values


def _numbers(attributes: Mapping[str, Any], name: str, stored: np.dtype[Any], meant: np.dtype[Any]) -> Array:
    """An attribute as a line of numbers. One of the `stored` type changes its sign as the values do."""
    numbers = np.ravel(attributes.get(name, ()))
    if numbers.dtype.kind in "SUO":
        try:
            numbers = np.array(" ".join(numbers.astype(str)).replace(",", " ").split(), float)
        except ValueError:
            raise InputError(
                f"has the attribute {name} = {attributes[name]!r}, which is no number. Correct it."
            ) from None
    if stored != meant and numbers.dtype.kind == stored.kind:
        return numbers.astype(meant)
    return numbers.astype(meant) if meant.kind == "f" and name in ("_FillValue", "missing_value") else numbers


def _with_meant_sign(raw: Array, attributes: Mapping[str, Any]) -> Array:
    """NetCDF 3 has no unsigned types, so an attribute says that the bits are meant as one."""
    said = str(attributes.get("_Unsigned")).lower()
    kind = "u" if "true" in said else "i" if "false" in said else None
    return raw.astype(f"{kind}{raw.itemsize}") if kind and raw.dtype.kind in "iu" else raw


def _at_default_fill(raw: Array, is_netcdf: bool, changes_sign: bool, doubts: list[str]) -> Array:
    default = _DEFAULT_FILLS.get(raw.dtype.str[1:])
    if default is None or not (is_netcdf or raw.dtype.kind == "f"):
        return np.zeros(raw.shape, bool)
    filled = np.asarray(raw == raw.dtype.type(default))
    # Bytes use their whole range, and a change of sign moves the fill into the middle of the range.
    if filled.any() and (raw.itemsize == 1 or changes_sign):
        doubts.append(
            f"{filled.sum()} of its values are stored as {default}, which NetCDF also leaves where nothing was "
            "written. They were taken for data; a _FillValue would settle that."
        )
        return np.zeros(raw.shape, bool)
    return filled


def _decoded_complex(
    parts: tuple[Array, Array], attributes: Mapping[str, Any], is_netcdf: bool, doubts: list[str]
) -> Array:
    """A fill of two parts marks a value only if both agree with it, since either may be an ordinary number."""
    fills = {name: fill for name, value in attributes.items() if (fill := _parts(np.ravel(value)))}
    for_each_part = {**attributes, **dict.fromkeys(fills, ())}
    values = _joined(*(decoded(part, for_each_part, is_netcdf, doubts) for part in parts))
    for fill in fills.values():
        values[np.isin(_joined(*parts), _joined(*fill))] = np.nan
    return values


def decoded(raw: Array, attributes: Mapping[str, Any], is_netcdf: bool, doubts: list[str]) -> Array:
    """Applies the attributes of the CF conventions. Missing values become NaN."""
    if parts := _parts(raw):
        return _decoded_complex(parts, attributes, is_netcdf, doubts)
    if raw.dtype.kind not in "iuf":
        return raw
    values = _with_meant_sign(raw, attributes)
    numbers = partial(_numbers, attributes, stored=raw.dtype, meant=values.dtype)
    missing = np.isin(values, numbers("_FillValue")) | np.isin(values, numbers("missing_value"))
    if "_FillValue" not in attributes:
        missing |= _at_default_fill(raw, is_netcdf, raw.dtype.kind != values.dtype.kind, doubts)
    for low in (*numbers("valid_range")[:1], *numbers("valid_min")):
        missing |= values < low
    for high in (*numbers("valid_range")[1:], *numbers("valid_max")):
        missing |= values > high
    scale, offset = (_numbers(attributes, name, raw.dtype, raw.dtype) for name in ("scale_factor", "add_offset"))
    unpacked = values.astype(float) * (scale.item() if scale.size else 1) + (offset.item() if offset.size else 0)
    return np.where(missing, np.nan, unpacked)


def _parts_along(dimension: str, arrays: Mapping[str, StoredArray]) -> list[int] | None:
    """The places of the real and the imaginary part along a `dimension` of length two, if it holds those."""
    is_named = _AXIS_OF_PARTS.fullmatch(dimension.rpartition("/")[2])
    scale = arrays.get(dimension)
    if scale is None or scale.shape[:1] != (2,) or scale.dimensions[:1] != (dimension,):
        return [0, 1] if is_named else None
    try:
        labels = scale.read()
    except InputError:
        return [0, 1] if is_named else None
    if labels.dtype.kind in "SUO":  # NetCDF 3 stores a label as a row of letters
        words = [b"".join(map(_as_bytes, np.ravel(label))).decode(errors="replace").strip() for label in labels]
        return _order_of_parts(words) or ([0, 1] if is_named else None)
    counts = labels.tolist() in ([0, 1], [1, 2])  # other coordinates are those of a parameter, such as a radius ri
    return [0, 1] if is_named and counts else None


def _as_bytes(letters: str | bytes) -> bytes:
    return letters.encode() if isinstance(letters, str) else letters


def with_parts_joined(stored: StoredArray, arrays: Mapping[str, StoredArray]) -> StoredArray:
    """NetCDF has no complex type, so real and imaginary parts often lie along a dimension of their own."""
    pairs = [axis for axis, name in enumerate(stored.dimensions) if name and stored.shape[axis] == 2]
    orders = {axis: order for axis in pairs if (order := _parts_along(stored.dimensions[axis], arrays))}
    if not orders:
        last = len(stored.shape) - 1
        if last in pairs and stored.dimensions[last] not in arrays and last > 0:
            stored.doubts.append(
                f"its last dimension, {stored.dimensions[last]}, was not taken for real and imaginary parts. "
                "If it holds those, name it complex."
            )
        return stored
    axis = max(orders)

    def read() -> Array:
        return _joined(*np.moveaxis(stored.read(), axis, 0)[orders[axis]])

    return replace(
        stored,
        shape=stored.shape[:axis] + stored.shape[axis + 1 :],
        dimensions=stored.dimensions[:axis] + stored.dimensions[axis + 1 :],
        read=read,
    )
