"""Arrays for ``model.data``, from the files that people have them in."""

import re
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.text import MAX_TEXT_BYTES, decode, read_bytes
from sprom_cli.errors import InputError, suggest
from sprom_cli.store.files import foreign_array, foreign_names, is_hdf5

_ARCHIVES = re.compile(r"(?is)(.*\.(?:npz|mat|h5|hdf5|hdf|nc)):(.+)")


def _chosen(path: Path, names: Collection[str], member: str | None, wanted: str) -> str:
    """The `member` that was asked for; or the only one, or the one named like the data."""
    if member is None and len(names) == 1:
        return next(iter(names))
    if (name := (member or wanted).lstrip("/")) not in names:
        raise InputError(f"{path} has no array '{name}'. {suggest(name, names)} Name one as in {path.name}:array.")
    return name


def _from_text(path: Path, notes: list[str]) -> Array:
    text = decode(read_bytes(path, MAX_TEXT_BYTES), path, notes)
    lines = [line.strip() for line in re.sub(r"(?m)[#%].*", "", text).splitlines() if line.strip()]
    if any(re.search(r"\d,\d", line) and re.search(r"[\d.][ \t;]+[-+.\d]", line) for line in lines):
        raise InputError(f"{path}: has commas within its numbers. Write decimals with a point.")
    first = re.split(r"[,;\s]+", lines[0].strip(",; ")) if len(lines) > 1 and "." in lines[1] else []
    if len(first) > 1 and first == [str(column) for column in range(len(first))]:
        raise InputError(
            f"{path}: its first line may be data, or the header that pandas writes. Delete it, or write 0.0 for 0."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an empty file is refused by its shape
        cells = [
            re.sub(r"(?<=[\d.])i\b", "j", re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", re.sub("[,;]", " ", line)))
            for line in lines
        ]
        return np.loadtxt(cells, dtype=complex, ndmin=1)


def _read(path: Path, member: str | None, wanted: str, notes: list[str]) -> Array:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return np.asarray(np.load(path, allow_pickle=False))
    if suffix == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return np.asarray(archive[_chosen(path, archive.files, member, wanted)])
    if is_hdf5(path):
        array = foreign_array(path, _chosen(path, foreign_names(path), member, wanted))
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        return array.T if suffix == ".mat" else array  # MATLAB 7.3 stores its axes in reverse
    if suffix == ".mat":
        from scipy.io import loadmat

        variables = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
        return np.asarray(variables[_chosen(path, variables, member, wanted)])
    return _from_text(path, notes)


def fitted(array: Array, points: tuple[int, ...], source: object) -> Array:
    """With the grid's shape, or with an axis of samples before that; real if it can be."""
    if array.dtype.kind not in "biufc":
        raise InputError(f"{source} holds {array.dtype} values. Save plain numbers.")
    shape = tuple(length for length in array.shape if length != 1)  # a column or a row is a line
    if shape[-len(points) :] != points or len(shape) > len(points) + 1:
        hint = "Transpose it" if points in (shape[::-1], shape[::-1][1:]) else "Sample it at the grid's points"
        if shape[-len(points) :] == tuple(length + 1 for length in points):
            hint = "Leave out the right end of each axis, which is no point of the grid"
        raise InputError(
            f"{source} has the shape {array.shape}, but the grid needs {points}, "
            f"or that after an axis of samples. {hint}."
        )
    if not (finite := np.isfinite(array)).all():
        index = tuple(map(int, np.unravel_index(np.argmin(finite), array.shape)))
        raise InputError(
            f"{source} has {array[index].real} at the index {index}, counted from 0. Replace it by a number."
        )
    real = array.dtype.kind != "c" or not array.imag.any()
    return np.ascontiguousarray(array.real if real else array, dtype=float if real else complex).reshape(shape)


def read_data(location: str, name: str, points: tuple[int, ...], notes: list[str]) -> Array:
    """`location` is a path, which for a file of several arrays may be followed by a colon and the array's name."""
    named = _ARCHIVES.fullmatch(location)
    path, member = Path(named[1] if named else location), named and named[2]
    if not path.is_file():
        raise InputError(f"there is no file {path}. The path is relative to the config that names it.")
    try:
        array = _read(path, member, name, notes)
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001  (a damaged file can make its reader raise almost anything)
        raise InputError(
            f"{path} cannot be read as numbers ({error!s:.200}). "
            "Save it as .npy, .npz, .mat, HDF5, or text without a header."
        ) from None
    return fitted(array, points, path)
