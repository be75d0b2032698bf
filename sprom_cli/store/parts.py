"""The working files of a run that streams: arrays by name, each file whole or absent."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sprom_cli.arrays import Array
from sprom_cli.store.files import read_arrays, reading, write_arrays, writing

BLOCKS = ".sprom-blocks"
TRACK = "track"


def rows_part(first: int, snapshot: int) -> str:
    """The states or coefficients of the block that begins at row `first`."""
    return f"rows-{first}-{snapshot}"


def basis_part(snapshot: int) -> str:
    return f"basis-{snapshot}"


def suspects_part(first: int) -> str:
    """A block's last file, so it also says that the block is done."""
    return f"suspects-{first}"


@dataclass(frozen=True)
class Parts:
    run_folder: Path

    @property
    def folder(self) -> Path:
        return self.run_folder / BLOCKS / "parts"

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.h5").exists()

    def save(self, name: str, arrays: Mapping[str, Array]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with writing(self.folder / f"{name}.h5", "part") as file:
            write_arrays(file, arrays)

    def load(self, name: str) -> dict[str, Array]:
        with reading(self.folder / f"{name}.h5", "part") as file:
            return read_arrays(file)

    def clear(self) -> None:
        if self.folder.exists():
            shutil.rmtree(self.folder)
