"""The arrays in a data file of any format."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.data.conventions import ATTRIBUTES, decoded
from sprom_cli.config.data.stored import StoredArray, no_numbers, unreadable
from sprom_cli.config.data.text import text_arrays
from sprom_cli.store.foreign_contents import BrokenLink, ForeignArray, foreign_contents, is_hdf5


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


def _hdf5_array(name: str, array: ForeignArray | BrokenLink, is_matlab: bool) -> StoredArray:
    if isinstance(array, BrokenLink):
        return unreadable(array.problem)
    attributes, doubts = array.attributes, list[str]()
    # MATLAB stores letters, the shape of an empty array and the number of an object all as plain integers.
    kind = (
        "empty" if attributes.get("MATLAB_empty") else np.array(attributes.get("MATLAB_class", "")).astype(str).item()
    )
    if kind in ("char", "empty") or "MATLAB_object_decode" in attributes:
        return no_numbers(kind)

    def decode(raw: Array) -> Array:
        values = decoded(raw, attributes, array.is_netcdf, doubts)
        if raw.dtype.kind in "iuf" and array.fill and not array.is_netcdf and (count := np.sum(raw == array.fill)):
            doubts.append(
                f"{count} of its values are its fill value, {array.fill}, so they may never have been written."
            )
        return values

    def read() -> Array:
        values = array.read(decode, doubts)
        return values.T if is_matlab else values  # MATLAB stores its axes in reverse

    shape = array.shape[::-1] if is_matlab else array.shape
    same_as = array.first_name if array.first_name != name else None
    return StoredArray(shape, read, array.dimensions, attributes, doubts, same_as)


def _classic_netcdf_arrays(path: Path) -> dict[str, StoredArray]:
    from scipy.io import netcdf_file

    class File(netcdf_file):
        def _read_att_array(self) -> dict[str, Any]:
            """SciPy sets each attribute on its own objects, where one named `mode` or `data` does harm."""
            return {name: value for name, value in super()._read_att_array().items() if name in ATTRIBUTES}

    def read(name: str, attributes: Mapping[str, Any], doubts: list[str]) -> Array:
        with File(path, mmap=True) as file:
            raw = np.array(file.variables[name].data)
        return decoded(raw, attributes, True, doubts)

    def stored(name: str, variable: Any) -> StoredArray:
        attributes = {key: value for key, value in variable._attributes.items() if key in ATTRIBUTES}
        doubts: list[str] = []
        return StoredArray(
            variable.shape, partial(read, name, attributes, doubts), variable.dimensions, attributes, doubts
        )

    with File(path, mmap=True) as file:
        return {name: stored(name, variable) for name, variable in file.variables.items()}


def _arrays(path: Path, asked: str, notes: list[str], open_files: ExitStack) -> dict[str, StoredArray]:
    suffix = path.suffix.lower()
    with path.open("rb") as stream:
        if suffix == ".npy":
            return {"": StoredArray(_npy_shape(stream), partial(np.load, path, allow_pickle=False))}
        first_bytes = stream.read(6)
    if suffix == ".npz":
        return _npz_arrays(path)
    if is_hdf5(path):
        is_matlab = suffix == ".mat" or first_bytes == b"MATLAB"
        contents = open_files.enter_context(foreign_contents(path, asked))
        return {name: _hdf5_array(name, array, is_matlab) for name, array in contents.items()}
    if first_bytes.startswith(b"CDF\x05"):
        raise ValueError("it is NetCDF's variant CDF-5, which `nccopy -k nc4` converts")
    if first_bytes.startswith((b"CDF\x01", b"CDF\x02")):
        return _classic_netcdf_arrays(path)
    if suffix == ".mat" and not first_bytes.startswith(b"#"):  # Octave saves text under that suffix too
        from sprom_cli.config.data.matlab import matlab_arrays  # which loads SciPy's readers

        return matlab_arrays(path)
    return text_arrays(path, asked, notes)


@contextmanager
def stored_arrays(path: Path, asked: str, notes: list[str]) -> Iterator[dict[str, StoredArray]]:
    """The arrays by their names in the file. A format without names has one array, under the empty name.

    The name that is `asked` for tells which links to follow, and which column of a table to take.
    """
    with ExitStack() as open_files:
        yield _arrays(path, asked, notes, open_files)
