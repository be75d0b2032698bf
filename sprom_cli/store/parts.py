"""A run's working files: arrays by name, each file whole or absent."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from sprom_cli.arrays import Array
from sprom_cli.store.files import again_if_stale, read_arrays, reading, write_arrays, writing

BLOCKS = ".sprom-blocks"
TRACK = "track"
WAITING_BYTES = 2**28


def rows_part(first: int, snapshot: int) -> str:
    """The name for the states or coefficients of the batch that begins at row `first`."""
    return f"rows-{first}-{snapshot}"


def observed_part(first: int) -> str:
    """The name for the observables of that batch, at all records."""
    return f"observed-{first}"


def record_part(record: int) -> str:
    """The name for the observables of all samples at one record, in a run that does not stream."""
    return f"record-{record}"


def basis_part(snapshot: int) -> str:
    return f"basis-{snapshot}"


def flagged_part(first: int) -> str:
    """The name for a batch's flagged samples. It is written last, so it also says that the batch is done."""
    return f"suspects-{first}"


class Parts:
    """Parts wait in memory until they are many or `flush` is called, so a short run writes its numbers only once."""

    def __init__(self, run_folder: Path):
        self.folder = run_folder / BLOCKS / "parts"
        self._waiting: dict[str, dict[str, Array]] = {}
        self._waiting_bytes = 0

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.h5"

    def has(self, name: str) -> bool:
        return name in self._waiting or self.path(name).exists()

    def save(self, name: str, arrays: Mapping[str, Array]) -> None:
        """The `arrays` must not change afterwards."""
        self._waiting[name] = dict(arrays)
        self._waiting_bytes += sum(array.nbytes for array in arrays.values())
        if self._waiting_bytes > WAITING_BYTES:
            self.flush()

    def save_batch(self, first: int, snapshots: Sequence[Array], observed: Array) -> None:
        """The states or coefficients at each snapshot, and the observables, of the samples from row `first` on."""
        for index, rows in enumerate(snapshots):
            self.save(rows_part(first, index), {"rows": rows})
        if observed.size:
            self.save(observed_part(first), {"observed": observed})

    def flush(self) -> None:
        """Writes the waiting parts in the order in which they came. A checkpoint may rely only on written ones."""
        for name, arrays in list(self._waiting.items()):
            self.folder.mkdir(parents=True, exist_ok=True)
            with writing(self.path(name), "part") as file:
                write_arrays(file, arrays)
            del self._waiting[name]
        self._waiting_bytes = 0

    @again_if_stale
    def load(self, name: str) -> dict[str, Array]:
        if name in self._waiting:
            return self._waiting[name]
        with reading(self.path(name), "part") as file:
            return read_arrays(file)

    def forget_waiting(self) -> None:
        self._waiting.clear()
        self._waiting_bytes = 0

    def clear(self) -> None:
        self.forget_waiting()
        if self.folder.exists():
            shutil.rmtree(self.folder)
