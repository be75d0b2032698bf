"""The arrays in a data file, with what the file says of their axes. Values are read only when they are asked for."""

import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.data.text import Text, text_arrays
from sprom_cli.store.foreign import foreign_array, foreign_headers, is_hdf5

_NETCDF_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i4": -2147483647}
"""What NetCDF leaves where nothing was written. Those of shorter integers may well be values."""
_COMPLEX_PARTS = re.compile(r"(r|re|real) (i|im|imag)")


@dataclass(frozen=True)
class StoredArray:
    """`dimensions` are the names of its axes, where the file has any. Missing values are read as NaN."""

    shape: tuple[int, ...]
    read: Callable[[], Array]
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    text: Text | None = None


def _decoded(raw: Array, attributes: Mapping[str, Any], is_netcdf: bool) -> Array:
    """Applies the attributes of the CF conventions, which mark missing values and pack real numbers into integers."""
    if _COMPLEX_PARTS.fullmatch(" ".join(parts := raw.dtype.names or ()).lower()):
        return np.asarray(raw[parts[0]] + 1j * raw[parts[1]])
    if raw.dtype.kind not in "iuf":
        return raw
    default = _NETCDF_DEFAULT_FILLS.get(raw.dtype.str[1:], ()) if is_netcdf else ()
    fills = np.hstack([attributes.get("_FillValue", default), attributes.get("missing_value", ())])
    missing = np.isin(raw, fills.astype(raw.dtype) if raw.dtype.kind == "f" else fills)
    if raw.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    low, high = attributes.get(
        "valid_range", (attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf))
    )
    values = raw.astype(float) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return np.where(missing | (raw < low) | (raw > high), np.nan, values)


def _npy_shape(stream: Any) -> tuple[int, ...]:
    major, _ = np.lib.format.read_magic(stream)
    return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(stream)[0]


def _npz_arrays(path: Path) -> dict[str, StoredArray]:
    def read(name: str) -> Array:
        with np.load(path, allow_pickle=False) as archive:
            return np.asarray(archive[name])

    found = {}
    with zipfile.ZipFile(path) as archive:
        for name in filter(lambda name: name.endswith(".npy"), archive.namelist()):
            with archive.open(name) as member:
                found[name.removesuffix(".npy")] = StoredArray(_npy_shape(member), partial(read, name))
    return found


def _hdf5_arrays(path: Path) -> dict[str, StoredArray]:
    order = -1 if path.suffix.lower() == ".mat" else 1  # MATLAB 7.3 stores its axes in reverse

    def read(name: str, attributes: Mapping[str, Any], is_netcdf: bool) -> Array:
        array = foreign_array(path, name, partial(_decoded, attributes=attributes, is_netcdf=is_netcdf))
        return array.T if order == -1 else array

    return {
        name: StoredArray(shape[::order], partial(read, name, attributes, any(dimensions)), dimensions, attributes)
        for name, (shape, dimensions, attributes) in foreign_headers(path).items()
    }


def _classic_netcdf_arrays(path: Path) -> dict[str, StoredArray]:
    from scipy.io import netcdf_file

    def read(name: str, attributes: Mapping[str, Any]) -> Array:
        with netcdf_file(path, mmap=True) as file:
            raw = np.array(file.variables[name].data)
        return _decoded(raw, attributes, is_netcdf=True)

    with netcdf_file(path, mmap=True) as file:
        return {
            name: StoredArray(own.shape, partial(read, name, own._attributes), own.dimensions, own._attributes)
            for name, own in file.variables.items()
        }


def _matlab_arrays(path: Path) -> dict[str, StoredArray]:
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    def read(name: str) -> Array:
        array = loadmat(path, variable_names=[name])[name]
        return np.asarray(array.toarray() if issparse(array) else array)

    return {
        name: StoredArray(shape, partial(read, name)) for name, shape, _ in whosmat(path) if not name.startswith("__")
    }


def stored_arrays(path: Path, notes: list[str]) -> dict[str, StoredArray]:
    """The arrays by their names in the file. A format without names has one array, under the empty name."""
    suffix = path.suffix.lower()
    with path.open("rb") as stream:
        if suffix == ".npy":
            return {"": StoredArray(_npy_shape(stream), partial(np.load, path, allow_pickle=False))}
        first_bytes = stream.read(4)
    if suffix == ".npz":
        return _npz_arrays(path)
    if is_hdf5(path):
        return _hdf5_arrays(path)
    if first_bytes == b"CDF\x05":
        raise ValueError("it is NetCDF's variant CDF-5, which `nccopy -k nc4` converts")
    if first_bytes in (b"CDF\x01", b"CDF\x02"):
        return _classic_netcdf_arrays(path)
    if suffix == ".mat" and not first_bytes.startswith(b"#"):  # Octave saves text under that suffix too
        return _matlab_arrays(path)
    return {name: StoredArray(text.shape, text.read, text=text) for name, text in text_arrays(path, notes).items()}
