"""A run's folder: its name, its one writer, and which of its files are sprom's."""

import errno
import fcntl
import hashlib
import os
import re
import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from pathlib import Path

from sprom_cli.errors import InputError
from sprom_cli.store.checkpoint import CHECKPOINT
from sprom_cli.store.files import DRAFTS, UnreadableError, reading
from sprom_cli.store.parts import BLOCKS
from sprom_cli.store.result_writer import RESULT

LOCK = ".sprom-lock"
ADDING_OBSERVABLES = ".sprom-observing"
"""The folder of the run that computes observables which are added later."""
RUNS = Path("runs")

_OWNER = ".sprom-owner"
_SNAPSHOTS = "snapshot-[0-9][0-9][0-9][0-9].h5"


def folder_name(name: str) -> str:
    """One harmless path component; different names never share it."""
    safe = re.sub(r"[^\w.-]", "_", name).lstrip(".-").encode()[:120].decode(errors="ignore")
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}".lstrip("-")


def _busy(folder: Path, remedy: str = "Wait for it, or choose another folder with --out.") -> InputError:
    return InputError(f"{folder}: another sprom process is writing here. {remedy}")


def _owner_is_dead(marker: Path) -> bool:
    host, _, process = os.readlink(marker).rpartition(":")
    try:
        if host == socket.gethostname():
            os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        pass
    return False


@contextmanager
def _owner_marker(folder: Path) -> Iterator[None]:
    """Exclusion without locks: a symbolic link is made atomically, with its owner as its target."""
    marker = folder / _OWNER
    if marker.is_symlink() and _owner_is_dead(marker):
        marker.unlink()
    try:
        marker.symlink_to(f"{socket.gethostname()}:{os.getpid()}")
    except FileExistsError:
        raise _busy(folder, f"It is {os.readlink(marker)}; if that has ended, delete {marker}.") from None
    try:
        yield
    finally:
        marker.unlink()


def _lock(descriptor: int, folder: Path, patience: float) -> bool:
    """Take the lock, which dies with the process. False if the file system has no locks."""
    deadline = time.monotonic() + patience
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return False
            if time.monotonic() >= deadline:
                raise _busy(folder) from None
            time.sleep(0.05)
        else:
            return True


@contextmanager
def sole_writer(folder: Path, patience: float = 0.0) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / LOCK).open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another folder with --out.") from None
    with lock, nullcontext() if _lock(lock.fileno(), folder, patience) else _owner_marker(folder):
        for draft in folder.glob(DRAFTS):
            draft.unlink()
        yield


def _remove_own(path: Path, content: str) -> None:
    """Delete a file of sprom's, even a damaged one. Never delete anything else."""
    try:
        with reading(path, content):
            pass
    except UnreadableError as error:
        if error.kind == "foreign":
            raise
        if error.kind == "unknown":
            names = (path.with_name(f"{path.name}.unreadable-{number}") for number in count(1))
            path.rename(next(name for name in names if not name.exists()))
            return
    path.unlink()


def has_working_files(folder: Path) -> bool:
    return (folder / CHECKPOINT).exists() or (folder / BLOCKS).exists()


def remove_working_files(folder: Path) -> None:
    """Remove what only an unfinished run needs."""
    if (folder / CHECKPOINT).exists():
        _remove_own(folder / CHECKPOINT, "checkpoint")
    for path in folder.glob(_SNAPSHOTS):
        _remove_own(path, "snapshot")
    if (blocks := folder / BLOCKS).is_dir() and not blocks.is_symlink():
        shutil.rmtree(blocks)


def remove_run(folder: Path) -> None:
    if (folder / RESULT).exists():
        _remove_own(folder / RESULT, "result")
    shutil.rmtree(folder / ADDING_OBSERVABLES, ignore_errors=True)
    remove_working_files(folder)
