"""Arrays in HDF5 files that other programs wrote, NetCDF 4 and MATLAB 7.3 among them."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array

_SPARSE_ROWS = "MATLAB_sparse"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


class Header(NamedTuple):
    """`dimensions` has the name of each axis, or the empty name."""

    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    attributes: dict[str, Any]


def is_hdf5(path: Path) -> bool:
    return bool(h5py.is_hdf5(path))


def _dimension_names(dataset: h5py.Dataset) -> tuple[str, ...]:
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.lstrip("/"),)
    with suppress(RuntimeError, KeyError):  # an array that was copied without its scales still refers to them
        return tuple(axis[0].name.lstrip("/") if len(axis) else axis.label for axis in dataset.dims)
    return ()


def _plain_attributes(dataset: h5py.Dataset) -> dict[str, Any]:
    found = {}
    for name in dataset.attrs.keys() - {"DIMENSION_LIST", "REFERENCE_LIST"}:
        with suppress(OSError, TypeError):  # a type that NumPy lacks
            found[name] = dataset.attrs[name]
    return found


def foreign_headers(path: Path) -> dict[str, Header]:
    headers: dict[str, Header] = {}

    def add(name: str, item: h5py.Group | h5py.Dataset) -> None:
        if name.startswith("#") or _SPARSE_ROWS in item.parent.attrs:  # MATLAB's own bookkeeping
            return
        if _SPARSE_ROWS in item.attrs:
            headers[name] = Header((len(item["jc"]) - 1, int(item.attrs[_SPARSE_ROWS])), (), {})
        elif isinstance(item, h5py.Dataset) and _BARE_DIMENSION not in str(item.attrs.get("NAME")):
            headers[name] = Header(item.shape or (), _dimension_names(item), _plain_attributes(item))

    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        file.visititems(add)
    return headers


def foreign_array(path: Path, name: str, decode: Callable[[Array], Array]) -> Array:
    """`decode` turns the stored values into numbers."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        if isinstance(item := file[name], h5py.Dataset):
            return decode(np.asarray(item[()]))
        starts = item["jc"][()]
        shape = len(starts) - 1, int(item.attrs[_SPARSE_ROWS])
        if "data" not in item:
            return np.zeros(shape)
        matrix = sparse.csr_array((decode(item["data"][()]), item["ir"][()], starts), shape=shape)
        matrix.check_format()
        return np.asarray(matrix.toarray())
