"""Checkpoints: nested dataclasses of arrays and plain values, as HDF5 groups.

A class with `packed` and `unpacked` is stored as the named arrays that those give and take.
"""

import dataclasses
import json
from pathlib import Path
from typing import TypeVar, get_type_hints

import h5py
import numpy as np

from sprom_cli.store.files import again_if_stale, read_arrays, reading, write_arrays, writing
from sprom_cli.store.journal import Journal
from sprom_cli.tags import by_tag, from_tags, tags_of

CHECKPOINT = "checkpoint.h5"

T = TypeVar("T")


def _save(group: h5py.Group, record: object) -> None:
    plain = {}
    for name, value in by_tag(record).items():
        if hasattr(value, "packed"):
            write_arrays(group.create_group(name), value.packed())
        elif isinstance(value, dict) and any(isinstance(entry, np.ndarray) for entry in value.values()):
            write_arrays(group.create_group(name), value)
        elif dataclasses.is_dataclass(value):
            _save(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.size > 0)
        else:
            plain[name] = value
    text = json.dumps(plain, default=lambda number: number.item())
    group.create_dataset("json", data=np.frombuffer(text.encode(), np.uint8), fletcher32=True)


def _restored(stored: h5py.Group | h5py.Dataset, kind: type) -> object:
    if isinstance(stored, h5py.Dataset):
        return stored[()]
    if hasattr(kind, "unpacked"):
        return kind.unpacked(read_arrays(stored))
    return _restore(stored, kind) if dataclasses.is_dataclass(kind) else read_arrays(stored)


def _restore(group: h5py.Group, kind: type[T]) -> T:
    values, hints = json.loads(group["json"][()].tobytes()), get_type_hints(kind)
    for name, tag in tags_of(kind).items():
        if tag in group:
            values[tag] = _restored(group[tag], hints[name])
    return from_tags(kind, values)


def write_checkpoint(path: Path, identity: str, journal: Journal, state: object | None) -> None:
    with writing(path, "checkpoint") as file:
        file.attrs["identity"] = identity
        _save(file.create_group("journal"), journal)
        if state is not None:
            _save(file.create_group("state"), state)


@again_if_stale
def read_journal(path: Path) -> tuple[str, Journal]:
    with reading(path, "checkpoint") as file:
        return str(file.attrs["identity"]), _restore(file["journal"], Journal)


@again_if_stale
def has_state(path: Path) -> bool:
    with reading(path, "checkpoint") as file:
        return "state" in file


@again_if_stale
def read_state(path: Path, kind: type[T]) -> T | None:
    with reading(path, "checkpoint") as file:
        return _restore(file["state"], kind) if "state" in file else None
