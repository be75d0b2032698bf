"""Named arrays as ``.npz``, ``.mat``, ``.nc`` or ``.csv``."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError
from sprom_cli.store.files import replacing

_LONGEST_NAME = 63
_MATLAB_KEYWORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor persistent return "
    "spmd switch try while"
)
_FORMAT_LIMIT = 2**31
"""Bytes in one array of a MATLAB 5 or NetCDF 3 file."""


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    values: Array


Dataset = dict[str, Variable]


@dataclass(frozen=True)
class Export:
    """A CSV has a row for each combination along the dimensions `rows`."""

    data: Dataset
    rows: tuple[str, ...]
    notes: Sequence[str] = ()


def _sizes(data: Dataset) -> dict[str, int]:
    return {
        name: size
        for variable in data.values()
        for name, size in zip(variable.dimensions, variable.values.shape, strict=True)
    }


def _write_npz(stream: BinaryIO, export: Export) -> None:
    # numpy.savez would take a parameter named 'file' for its own argument.
    with zipfile.ZipFile(stream, "w") as archive:
        for name, variable in export.data.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, variable.values)


def _with_plain_names(export: Export, keywords: Sequence[str]) -> Export:
    """MATLAB and NetCDF 3 take short names of ASCII letters, digits and _ that start with a letter."""
    if any(variable.values.nbytes >= _FORMAT_LIMIT for variable in export.data.values()):
        raise InputError("An array is larger than the 2 GB that this format holds. Use .npz, or fewer --samples.")
    data, notes = dict[str, Variable](), list(export.notes)
    for name, variable in export.data.items():
        plain = re.sub(r"\W", lambda sign: f"u{ord(sign[0]):04x}" if sign[0] != " " else "_", name, flags=re.ASCII)
        stem = f"parameter{plain}" if plain[0] == "_" else f"parameter_{plain}" if plain in keywords else plain
        plain, number = stem[:_LONGEST_NAME], 1
        while plain != name and (plain in data or plain in export.data):
            ending = f"_{(number := number + 1)}"
            plain = stem[: _LONGEST_NAME - len(ending)] + ending
        data[plain] = variable
        notes += [f"{name} is written as {plain}, since this format does not take its name."] * (plain != name)
    return Export(data, export.rows, notes)


def _write_mat(stream: BinaryIO, export: Export) -> None:
    from scipy.io import savemat

    savemat(stream, {name: variable.values for name, variable in export.data.items()}, oned_as="column")


def _write_netcdf(stream: BinaryIO, export: Export) -> None:
    from scipy.io import netcdf_file

    # netcdf_file closes what it is given.
    with netcdf_file(io.FileIO(stream.fileno(), "w", closefd=False), "w", version=2) as file:
        for name, size in _sizes(export.data).items():
            file.createDimension(name, size)
        for name, variable in export.data.items():
            file.createVariable(name, "i" if name == "sample" else "d", variable.dimensions).data[...] = variable.values


def _write_csv(stream: BinaryIO, export: Export) -> None:
    data, rows, sizes = export.data, export.rows, _sizes(export.data)
    columns: dict[str, Array] = {}
    for name, variable in data.items():
        if variable.dimensions == ("sample", "probe"):
            columns |= {f"{name}_{index}": column for index, column in enumerate(variable.values.T)}
        elif set(variable.dimensions) <= set(rows):
            aligned = variable.values.reshape([sizes[row] if row in variable.dimensions else 1 for row in rows])
            columns[name] = np.broadcast_to(aligned, [sizes[row] for row in rows]).ravel()
    np.savetxt(
        stream,
        np.column_stack(list(columns.values())),
        fmt="%.17g",
        delimiter=",",
        header=",".join(columns),
        comments="",
        encoding="utf-8",
    )


WRITERS: dict[str, Callable[[BinaryIO, Export], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".nc": _write_netcdf,
    ".csv": _write_csv,
}


def writer_for(path: Path) -> Callable[[Export], Sequence[str]]:
    """The function that writes this kind of file. It returns notes on the names that it had to change."""
    if (suffix := path.suffix.lower()) not in WRITERS:
        raise InputError(f"{path}: the name must end in one of {', '.join(WRITERS)}.")

    def write(export: Export) -> Sequence[str]:
        if suffix in (".mat", ".nc"):
            export = _with_plain_names(export, _MATLAB_KEYWORDS.split() if suffix == ".mat" else ())
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                WRITERS[suffix](stream, export)
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
        return export.notes

    return write
