"""States and statistics as ``.npz``, ``.mat``, ``.nc`` or ``.csv``."""

import io
import math
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sprom_cli.analysis.statistics import mean_and_variance, quantities
from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import InputError
from sprom_cli.planning.resources import machine_memory, readable
from sprom_cli.store.files import replacing
from sprom_cli.store.result import Result

_FORMAT_LIMIT = 2**31
"""Bytes in one array of a MATLAB 5 or NetCDF 3 file."""


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    values: Array


Dataset = dict[str, Variable]


def _split(name: str, dimensions: tuple[str, ...], values: Array) -> Dataset:
    return {f"{name}q": Variable(dimensions, values.real), f"{name}p": Variable(dimensions, values.imag)}


def _per_sample(result: Result, samples: Indices, rest: Dataset) -> Dataset:
    """Parameters keep their names, unless another variable has taken one."""
    taken = {"sample", "time", "probe", "axis", *rest}
    names = {name: f"parameter_{name}" if name in taken else name for name in result.parameters}
    parameters = {names[name]: Variable(("sample",), values[samples]) for name, values in result.parameters.items()}
    return {"sample": Variable(("sample",), samples), **parameters, **rest}


def gather(
    result: Result, what: str, time: float | None, samples: Indices, probes: Sequence[Sequence[float]]
) -> Dataset:
    """`what` is states, fields, or statistics (the fields, and the quantities of each sample)."""
    space = tuple(result.axes)
    data = {name: Variable((name,), values) for name, values in result.axes.items()}
    data["time"] = Variable((), np.array(result.snapshot_times[result.snapshot_index(time)]))
    if what == "states":
        if (size := 48 * len(samples) * math.prod(result.shape)) > machine_memory():
            raise InputError(
                f"{len(samples)} full states need {readable(size)} of memory. "
                "Choose fewer with --samples, as in --samples 0:100."
            )
        return _per_sample(result, samples, data | _split("", ("sample", *space), result.state(time, samples)))
    mean, variance = mean_and_variance(result, time)
    data |= _split("mean_", space, mean) | {"variance": Variable(space, variance)}
    if what == "fields":
        return data
    found = quantities(result, time, probes)
    data |= {"mass": Variable(("sample",), found.mass[samples]), "energy": Variable(("sample",), found.energy[samples])}
    for number, name in enumerate(result.fields):
        data[f"mass_{name}"] = Variable(("sample",), found.masses[samples, number])
    if len(found.points):
        for number, name in enumerate([f"{name}_" for name in result.fields] or [""]):
            data |= _split(f"probe_{name}", ("sample", "probe"), found.probes[samples, number])
        data["probe_points"] = Variable(("probe", "axis"), found.points)
    return _per_sample(result, samples, data)


def _sizes(data: Dataset) -> dict[str, int]:
    return {
        name: size
        for variable in data.values()
        for name, size in zip(variable.dimensions, variable.values.shape, strict=True)
    }


def _write_npz(stream: BinaryIO, data: Dataset) -> None:
    # numpy.savez would take a parameter named 'file' for its own argument.
    with zipfile.ZipFile(stream, "w") as archive:
        for name, variable in data.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, variable.values)


def _ascii_names(data: Dataset) -> Dataset:
    """MATLAB and NetCDF 3 take names of ASCII letters, digits and _ that start with a letter."""
    if any(variable.values.nbytes >= _FORMAT_LIMIT for variable in data.values()):
        raise InputError("An array is larger than the 2 GB that this format holds. Use .npz, or fewer --samples.")
    spelled = ("".join(c if c.isascii() else f"u{ord(c):04x}" for c in name) for name in data)
    return {
        f"parameter{name}" if name[0] == "_" else name: variable
        for name, variable in zip(spelled, data.values(), strict=True)
    }


def _write_mat(stream: BinaryIO, data: Dataset) -> None:
    from scipy.io import savemat

    savemat(stream, {name: variable.values for name, variable in _ascii_names(data).items()}, oned_as="column")


def _write_netcdf(stream: BinaryIO, data: Dataset) -> None:
    from scipy.io import netcdf_file

    # netcdf_file closes what it is given.
    with netcdf_file(io.FileIO(stream.fileno(), "w", closefd=False), "w", version=2) as file:
        for name, size in _sizes(data).items():
            file.createDimension(name, size)
        for name, variable in _ascii_names(data).items():
            file.createVariable(name, "i" if name == "sample" else "d", variable.dimensions).data[...] = variable.values


def _write_csv(stream: BinaryIO, data: Dataset) -> None:
    """One row a sample if there are quantities by sample; else one row a point, or a sample and point."""
    sizes = _sizes(data)
    is_statistics = "mass" in data and "variance" in data
    rows = ("sample",) if is_statistics else max((variable.dimensions for variable in data.values()), key=len)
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


WRITERS: dict[str, Callable[[BinaryIO, Dataset], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".nc": _write_netcdf,
    ".csv": _write_csv,
}


def writer_for(path: Path) -> Callable[[Dataset], None]:
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"{path}: the name must end in one of {', '.join(WRITERS)}.")

    def write(data: Dataset) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                WRITERS[path.suffix.lower()](stream, data)
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None

    return write
