"""The reference cache on disk: one checksummed file for each problem and time."""

import os
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.store.files import replacing


def cache_folder(run_folder: Path) -> Path:
    return Path(os.environ.get("SPROM_CACHE") or run_folder.absolute().parent / ".references")


class ReferenceCache:
    """Entries are replaced atomically and verified when read, so any number of runs may share them."""

    def __init__(self, root: Path, key: str):
        self.folder, self.key = root / key[:32], key
        self.failure: OSError | None = None

    def _path(self, record: int) -> Path:
        return self.folder / f"{record:06d}.npz"

    def load(self, record: int) -> Array | None:
        """The states at `record`; None if they are missing, damaged or another problem's."""
        try:
            with self._path(record).open("rb") as stream, np.lib.npyio.NpzFile(stream) as entry:
                states = entry["states"]
                # Zip's own checksum is skipped if a damaged header makes NumPy stop reading early.
                return states if str(entry["seal"]) == self._seal(record, states) else None
        except Exception:  # noqa: BLE001  (damage can make the zip and npy readers raise almost anything)
            return None

    def _seal(self, record: int, states: Array) -> str:
        return f"{self.key} {record} {states.dtype.str} {states.shape} {states.flags.c_contiguous}"

    def save(self, record: int, states: Array) -> None:
        """A cache that cannot be written costs time only, so the failure is kept and not raised."""
        if self.failure is not None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self._path(record), durable=False) as stream:
                np.savez(stream, states=states, seal=self._seal(record, states))
        except OSError as error:
            self.failure = error
