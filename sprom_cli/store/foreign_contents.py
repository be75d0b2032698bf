"""Arrays in HDF5 files that other programs wrote, NetCDF 4 and MATLAB 7.3 among them."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array
from sprom_cli.store.foreign_storage import open_foreign, stored_values

_SPARSE_ROWS = "MATLAB_sparse"
_MATLAB_BOOKKEEPING = ("#refs#", "#subsystem#")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


@dataclass(frozen=True)
class BrokenLink:
    """`problem` is meant to follow the link's name."""

    problem: str


_Item: TypeAlias = h5py.Group | h5py.Dataset | BrokenLink


@dataclass(frozen=True)
class ForeignArray:
    """It can be read while its file is open. Arrays that are links to one another have the same `first_name`."""

    item: h5py.Group | h5py.Dataset
    first_name: str
    dimensions: tuple[str, ...]
    """The name of each axis, or the empty name."""

    @property
    def shape(self) -> tuple[int, ...]:
        if isinstance(self.item, h5py.Dataset):
            return tuple((self.item.shape or ()) + self.item.dtype.shape)
        return len(self.item["jc"]) - 1, int(self.item.attrs[_SPARSE_ROWS])

    @property
    def attributes(self) -> dict[str, Any]:
        attributes = {}
        for name in self.item.attrs.keys() - {"DIMENSION_LIST", "REFERENCE_LIST"}:
            with suppress(OSError, TypeError):  # a type that NumPy lacks
                attributes[name] = self.item.attrs[name]
        return attributes

    @property
    def is_netcdf(self) -> bool:
        """Old NetCDF libraries mark the dimensions alone, and some new ones only the file."""
        marked = (self.item.file, self.item, *filter(None, _scales(self.item)))
        return any(name.startswith(("_Netcdf4", "_NCProperties")) for item in marked for name in item.attrs)

    @property
    def fill(self) -> object:
        """What HDF5 leaves where nothing was written."""
        return self.item.fillvalue if isinstance(self.item, h5py.Dataset) else 0

    def read(self, decode: Callable[[Array], Array], doubts: list[str]) -> Array:
        """`decode` turns the stored values into numbers."""
        if isinstance(self.item, h5py.Dataset):
            return decode(stored_values(self.item, doubts))
        if "data" not in self.item:
            return np.zeros(self.shape)
        values, rows, starts = (stored_values(self.item[name], doubts) for name in ("data", "ir", "jc"))
        matrix = sparse.csr_array((decode(values), rows, starts), shape=self.shape)
        matrix.check_format()
        return np.asarray(matrix.toarray())


def is_hdf5(path: Path) -> bool:
    return bool(h5py.is_hdf5(path))


def _followed(group: h5py.Group, name: str) -> _Item:
    link = group.get(name, getlink=True)
    try:
        return group[name]
    except (KeyError, OSError, RuntimeError) as error:
        if isinstance(link, h5py.HardLink):
            raise
        target = f"{link.filename}:{link.path}" if isinstance(link, h5py.ExternalLink) else link.path
        fault = "leads in a circle" if "too many links" in str(error) else "is missing or cannot be opened"
        return BrokenLink(f"is a link to {target}, which {fault}. Restore that, or name another array.")


def _holds_references(item: _Item) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _members(name: str, item: _Item) -> Iterator[tuple[str, _Item]]:
    """What a group, a struct or a cell holds. MATLAB keeps the elements of cells and struct arrays by reference."""
    if isinstance(item, h5py.Dataset):
        for index, reference in enumerate(np.ravel(item[()]), 1):
            yield f"{name}{{{index}}}", item.file[reference]
    elif isinstance(item, h5py.Group):
        for key in filter(lambda key: isinstance(key, str) and key not in _MATLAB_BOOKKEEPING, item):
            member: Any = _followed(item, key)
            if "MATLAB_class" in item.attrs and _holds_references(member) and "MATLAB_class" not in member.attrs:
                for index, reference in enumerate(np.ravel(member[()]), 1):
                    yield f"{name}({index})/{key}", item.file[reference]
            else:
                yield f"{name}/{key}".lstrip("/"), member


def _is_container(item: _Item) -> bool:
    if isinstance(item, h5py.Group):
        return _SPARSE_ROWS not in item.attrs
    return isinstance(item, h5py.Dataset) and "MATLAB_class" in item.attrs and _holds_references(item)


def _walk(file: h5py.File, asked: str) -> dict[str, _Item]:
    """Links may lead in circles, so each group is entered once; and again if the name `asked` for leads through it."""
    items: dict[str, _Item] = {}
    waiting, entered = deque([("", file["/"])]), {file["/"]}
    while waiting:
        for name, item in _members(*waiting.popleft()):
            if isinstance(item, h5py.Datatype):  # such as NetCDF's type for complex numbers
                continue
            if not _is_container(item):
                items[name] = item
            elif item not in entered or asked.startswith(f"{name}/"):
                entered.add(item)
                waiting.append((name, item))
    return items


def _scales(item: h5py.Group | h5py.Dataset) -> list[h5py.Dataset | None]:
    """The dataset that holds the coordinates of each axis."""
    if isinstance(item, h5py.Dataset):
        if item.is_scale and item.ndim == 1:
            return [item]
        with suppress(RuntimeError, KeyError):  # an array that was copied without its scales still refers to them
            return [axis[0] if len(axis) else None for axis in item.dims]
    return []


def _contents(file: h5py.File, asked: str) -> dict[str, ForeignArray | BrokenLink]:
    items = _walk(file, asked)
    first_names = {item: name for name, item in reversed(items.items())}
    for name, item in list(items.items()):
        if isinstance(item, BrokenLink):
            continue
        for scale in filter(None, _scales(item)):
            if scale not in first_names:  # the coordinates of an array from another file stay there
                first_names[scale] = f"{name}/{Path(scale.name or '').name}"
                items[first_names[scale]] = scale
            elif scale == item and isinstance(file.get(name, getlink=True), h5py.HardLink):
                first_names[scale] = name  # which tells the axis, whatever a link to it is called
    contents: dict[str, ForeignArray | BrokenLink] = {}
    for name, item in items.items():
        if isinstance(item, BrokenLink):
            contents[name] = item
        elif _BARE_DIMENSION not in str(item.attrs.get("NAME")):
            dimensions = tuple(
                first_names.get(scale, "") if scale else item.dims[axis].label
                for axis, scale in enumerate(_scales(item))
            )
            contents[name] = ForeignArray(item, first_names[item], dimensions)
    return contents


@contextmanager
def foreign_contents(path: Path, asked: str) -> Iterator[dict[str, ForeignArray | BrokenLink]]:
    """The arrays by each of their names. Links are followed, into other files too."""
    with open_foreign(path) as file:
        yield _contents(file, asked)
