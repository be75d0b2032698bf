"""The values of another program's HDF5 dataset, wherever they are stored.

Where HDF5 cannot open the source of a virtual dataset, or a raw file is too short, it returns a fill value without a
word. So such values are gathered here.
"""

import importlib
import io
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
from h5py import h5s, h5z

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError

_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32013: "ZFP", 32015: "zstd"}
"""By their registered numbers, since a file need not hold a filter's name."""
_SAVE_PLAINLY = "Save the values as an ordinary dataset."


def open_foreign(path: Path) -> h5py.File:
    """HDF5 needs the path, not a stream, to find other files. With this driver, it shares nothing with the handles
    that a user's script has on the same file, whose flags would have to match."""
    try:
        return h5py.File(path, "r", driver="stdio", locking=False)
    except OSError:  # the usual driver says why
        return h5py.File(path, "r", locking=False)


def _lacking_filters(dataset: h5py.Dataset) -> set[str]:
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index) for index in range(properties.get_nfilters())]
    if not all(h5z.filter_avail(number) for number, *_ in filters):
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")  # which registers its filters
    return {
        _FILTERS.get(number) or f"the filter {number} {name.decode(errors='replace')}".strip()
        for number, _, _, name in filters
        if not h5z.filter_avail(number)
    }


def _raw_bytes(dataset: h5py.Dataset) -> bytearray:
    """HDF5 itself looks in the working folder alone, but raw files usually lie beside the file that names them."""
    beside, content = Path(dataset.file.filename).parent, bytearray()
    for name, offset, size in dataset.external:
        if not (needed := min(size, dataset.nbytes - len(content))):
            continue
        if (place := next(filter(Path.is_file, (beside / name, Path(name))), None)) is None:
            raise InputError(f"keeps its values in the raw file {beside / name}, which is missing. Restore it.")
        if place.stat().st_size < offset + needed:
            raise InputError(f"keeps its values in the raw file {place}, which is too short. Copy that file again.")
        content += np.fromfile(place, np.uint8, needed, offset=offset).data
    return content


def _source_file(dataset: h5py.Dataset, name: str) -> Path:
    """The file of a source of the virtual `dataset`, sought in the order that HDF5 defines."""
    holder = Path(dataset.file.filename)
    if name == ".":
        return holder
    is_absolute = Path(name).is_absolute()
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(holder.parent)).split(":")
    folders = [*map(Path, filter(None, prefixes)), holder.parent, Path(), holder.resolve().parent]
    places = [Path(name)] * is_absolute + [folder / (Path(name).name if is_absolute else name) for folder in folders]
    if (place := next(filter(Path.is_file, places), None)) is None:
        raise InputError(f"is a virtual dataset, whose source {name} is missing. Put that file beside {holder}.")
    return place


def _grows(selection: h5s.SpaceID) -> bool:
    if selection.get_select_type() != h5s.SEL_HYPERSLABS or not selection.is_regular_hyperslab():
        return False
    _, _, counts, blocks = selection.get_regular_hyperslab()
    return h5s.UNLIMITED in (*counts, *blocks)


def _holds(source: h5py.Dataset, selection: h5s.SpaceID, count: int) -> bool:
    """Whether the `source` still has the `count` values that a virtual dataset selects from it."""
    if selection.get_select_type() == h5s.SEL_ALL:
        return bool(source.size == count)
    _, last = selection.get_select_bounds()
    return len(last) == source.ndim and all(np.less(last, source.shape))


def _require_no_gap(dataset: h5py.Dataset, selections: list[h5s.SpaceID]) -> None:
    if any(selection.get_select_type() == h5s.SEL_ALL for selection in selections):
        return
    covered = np.zeros(dataset.shape, bool)
    for selection in selections:
        for first, last in selection.get_select_hyper_blocklist().tolist():
            covered[tuple(slice(start, end + 1) for start, end in zip(first, last, strict=True))] = True
    if not covered.all():
        index = tuple(map(int, np.unravel_index(np.argmin(covered), covered.shape)))
        raise InputError(f"is a virtual dataset with no source for the index {index}, counted from 0. Give it one.")


def _in_space_of(selection: h5s.SpaceID, dataset: h5py.Dataset) -> h5s.SpaceID:
    """A stored selection does not know the shape that it selects from."""
    space = selection.copy()
    space.extent_copy(dataset.id.get_space())
    return space


def _assembled(dataset: h5py.Dataset, within: tuple[h5py.Dataset, ...], doubts: list[str]) -> Array:
    """The values of a virtual `dataset`, which is a source of those that it lies `within`."""
    if dataset in within:
        raise InputError(f"is a virtual dataset that is its own source. {_SAVE_PLAINLY}")
    mappings, values = dataset.virtual_sources(), np.zeros(dataset.shape, dataset.dtype)
    for selection, file_name, name, source_selection in mappings:
        if _grows(selection):
            raise InputError(f"is a virtual dataset of unlimited size, whose gaps cannot be found. {_SAVE_PLAINLY}")
        # HDF5 stores a percent sign in these names twice.
        with open_foreign(_source_file(dataset, file_name.replace("%%", "%"))) as file, ExitStack() as stack:
            source = file.get(name.replace("%%", "%"))
            described = f"is a virtual dataset, whose source {file.filename}:{name}"
            if not isinstance(source, h5py.Dataset):
                raise InputError(f"{described} is missing. Restore that array.")
            if not _holds(source, source_selection, selection.get_select_npoints()):
                raise InputError(f"{described} has another shape than it expects, {source.shape}. Make it again.")
            try:
                if source.is_virtual or source.external:
                    whole = stored_values(source, doubts, (*within, dataset))
                    source = stack.enter_context(h5py.File(io.BytesIO(), "w")).create_dataset("copy", data=whole)
                with _reading(source, doubts):
                    source.id.read(_in_space_of(selection, dataset), _in_space_of(source_selection, source), values)
            except InputError as error:
                raise InputError(f"{described} {error}") from None
    _require_no_gap(dataset, [mapping.vspace for mapping in mappings])
    return values


@contextmanager
def _reading(dataset: h5py.Dataset, doubts: list[str]) -> Iterator[None]:
    """Surrounds the reading of an ordinary dataset."""
    if dataset.size and not dataset.id.get_storage_size():
        raise InputError("was created, but its values were never written. Write them.")
    if dataset.chunks:
        chunks = math.prod(-(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        if dataset.id.get_num_chunks() < chunks:
            doubts.append(f"parts of it were never written, and are read as its fill value, {dataset.fillvalue}.")
    lacking = _lacking_filters(dataset)
    try:
        yield
    except OSError:
        if not lacking:  # only a failure shows that a filter is needed: a writer may skip an optional one
            raise
        raise InputError(
            f"is compressed with {' and '.join(sorted(lacking))}, which h5py alone cannot read. "
            "Run `pip install hdf5plugin`, or save it with gzip (zlib) or no compression."
        ) from None


def stored_values(dataset: h5py.Dataset, doubts: list[str], within: tuple[h5py.Dataset, ...] = ()) -> Array:
    """The text of an error, and of each of the `doubts` that it adds, is meant to follow the dataset's name."""
    if dataset.is_virtual:
        return _assembled(dataset, within, doubts)
    if dataset.external:
        return np.frombuffer(_raw_bytes(dataset), dataset.dtype).reshape(dataset.shape + dataset.dtype.shape)
    with _reading(dataset, doubts):
        return np.asarray(dataset[()])
