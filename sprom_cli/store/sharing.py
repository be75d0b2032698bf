"""Files that another machine has written. NFS may deny them for a minute, or still show the one before."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sprom_cli.errors import InputError, RunError
from sprom_cli.store.result import Result
from sprom_cli.store.result_writer import RESULT

PATIENCE, _PAUSE = 90.0, 0.25
"""The seconds to wait, and between looks. By default, NFS remembers a folder's entries for up to 60."""


def appears(path: Path, is_there: Callable[[Path], bool] = Path.exists) -> bool:
    deadline = time.monotonic() + PATIENCE
    while True:
        with suppress(OSError, InputError):
            if is_there(path):
                return True
        if time.monotonic() > deadline:
            return False
        time.sleep(_PAUSE)
        for folder in path.parents[1::-1]:
            with suppress(OSError):
                os.scandir(folder).close()  # opening a folder makes NFS ask the server


def completed_elsewhere(folder: Path) -> Result:
    """The result that a worker has reported as complete."""
    if not appears(folder / RESULT, lambda path: Result(path).status == "complete"):
        raise RunError(
            f"{folder}: a worker has finished it, but its result cannot be seen from here. Check that the storage is "
            "shared; the same command then takes it up."
        )
    return Result(folder)
