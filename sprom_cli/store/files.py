"""Files that are whole or absent at every instant, and HDF5 without its own locking."""

import errno
import io
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, ParamSpec, TypeVar

import h5py

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

FORMAT_VERSION = 1
DRAFTS = ".*.sprom-draft"

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_STORAGE_FAULTS = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.ENOENT, errno.EACCES)
_STALE_PAUSES = (0.01, 0.1, 0.5, 2.0)

P = ParamSpec("P")
R = TypeVar("R")


class StaleError(InputError):
    """On NFS: another machine has replaced the file since its name was looked up."""


def _inaccessible(path: Path, error: OSError) -> InputError:
    if error.errno == errno.ESTALE:
        return StaleError(f"{path}: was replaced while it was read, and is not damaged. Try again.")
    return InputError(f"{path}: cannot be read ({error.strerror}). Check the path, its permissions and the storage.")


def again_if_stale(read: Callable[P, R]) -> Callable[P, R]:
    @wraps(read)
    def patient(*arguments: P.args, **named: P.kwargs) -> R:
        for pause in _STALE_PAUSES:
            with suppress(StaleError):
                return read(*arguments, **named)
            time.sleep(pause)
        return read(*arguments, **named)

    return patient


class UnreadableError(InputError):
    """A stored file that cannot be used: `kind` is damaged, foreign, unknown or newer."""

    def __init__(self, message: str, kind: str = "damaged"):
        super().__init__(message)
        self.kind = kind


class _DeferredErrors(io.FileIO):
    """Keeps a failed write to itself until HDF5 has closed the file, which it could not do otherwise."""

    error: OSError | None = None

    def write(self, data: "ReadableBuffer") -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while len(remaining) and self.error is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """Write beside `path`, and rename only when all is on the disk."""
    draft = path.with_name(f".{uuid.uuid4().hex}.sprom-draft")
    try:
        with _DeferredErrors(draft, "w+") as stream:
            try:
                yield stream
            finally:
                if stream.error is not None:
                    raise stream.error
            if durable:
                os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def writing(path: Path, content: str) -> Iterator[h5py.File]:
    with replacing(path) as stream, h5py.File(stream, "w", track_order=True) as file:
        file.attrs.update(sprom=content, format_version=FORMAT_VERSION)
        yield file


def _not_hdf5(path: Path) -> bool:
    with path.open("rb") as stream:
        return not _SIGNATURE.startswith(stream.read(len(_SIGNATURE)))


@contextmanager
def reading(path: Path, content: str) -> Iterator[h5py.File]:
    """Open one of sprom's files. Any failure, while reading too, becomes an `InputError`."""
    try:
        if _not_hdf5(path):
            raise UnreadableError(
                f"{path}: is foreign, or damaged beyond recognition: it is no HDF5 file. "
                "Choose another folder with --out; --force sets the file aside and starts again.",
                "unknown",
            )
    except OSError as error:
        raise _inaccessible(path, error) from None
    try:
        # Through a stream, HDF5 takes no lock, and shares nothing with other handles in this process.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if str(file.attrs.get("sprom")) != content:
                raise UnreadableError(
                    f"{path}: is foreign: it is no sprom {content}. Move it, or choose another folder with --out.",
                    "foreign",
                )
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise UnreadableError(
                    f"{path}: has format {version}, newer than this sprom's {FORMAT_VERSION}. Upgrade sprom.", "newer"
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno in _STORAGE_FAULTS:
            raise _inaccessible(path, error) from None
        raise UnreadableError(
            f"{path}: is damaged ({error}). Restore it from a backup, or run again with --force."
        ) from None


def checked_dataset(group: h5py.Group, name: str, like: Array, rows: int) -> h5py.Dataset:
    """A dataset for so many `rows` that are `like` the given ones, with a checksum for each megabyte or so."""
    chunks = (max(1, min(rows, 2**20 // like[:1].nbytes)), *like.shape[1:]) if like.size else None
    return group.create_dataset(name, (rows, *like.shape[1:]), like.dtype, chunks=chunks, fletcher32=chunks is not None)


def write_arrays(group: h5py.Group, arrays: Mapping[str, Array]) -> None:
    for name, values in arrays.items():
        checked_dataset(group, name, values, len(values))[...] = values


def read_arrays(group: h5py.Group) -> dict[str, Array]:
    return {name: dataset[()] for name, dataset in group.items()}
