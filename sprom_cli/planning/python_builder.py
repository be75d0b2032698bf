"""From a class in the user's own file to a Model, and what that class has read."""

import hashlib
import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.config.text import read_bytes
from sprom_cli.models.local import ALL_ROWS
from sprom_cli.models.python_model import Definition, PythonModel, load_definition
from sprom_cli.planning.builders import ModelBuilder, Names, stacked_table
from sprom_cli.randomness import Stream
from sprom_cli.runtime.cache import kernel_folder

_LARGEST_SOURCE = 2**24
_SIGNATURE_SAMPLES, _SIGNATURE_ENTRIES = 64, 2**18
_CODE = (".py", ".pyc", ".so")

_opened: ContextVar[set[Path] | None] = ContextVar("opened", default=None)


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[object, ...]) -> None:
        if event == "open" and (opened := _opened.get()) is not None:
            path, _, flags = arguments
            if isinstance(path, str | os.PathLike) and isinstance(flags, int) and not flags & (os.O_WRONLY | os.O_RDWR):
                opened.add(Path(os.path.abspath(path)))

    sys.addaudithook(hear)


def _is_users(path: Path) -> bool:
    """Whether a file is the user's own, and not the system's, a library's or sprom's."""
    foreign: list[str | Path] = [
        sys.prefix,
        sys.base_prefix,
        *site.getsitepackages(),
        "/proc",
        "/sys",
        "/dev",
        "/etc",
        kernel_folder(),
        Path(__file__).parents[1],
    ]
    return path.is_file() and not any(path.is_relative_to(folder) for folder in foreign)


@contextmanager
def _noting_reads(files: set[Path], folder: Path) -> Iterator[None]:
    """Adds the data that Python opens meanwhile, and the modules that it imports from `folder`."""
    _listen()
    modules, token = set(sys.modules), _opened.set(opened := set[Path]())
    try:
        yield
    finally:
        _opened.reset(token)
        files |= {path for path in opened if path.suffix not in _CODE and _is_users(path)}
        for name in set(sys.modules) - modules:
            source = Path(getattr(sys.modules[name], "__file__", None) or "")
            if not name.startswith("sprom_") and source.is_relative_to(folder) and _is_users(source):
                files.add(source)
                del sys.modules[name]  # so that the next run reads it as it is then


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


class PythonBuilder(ModelBuilder):
    _names: Names
    _table: Array

    @property
    def _location(self) -> tuple[Path, str]:
        file, _, class_name = (self.config.path or "").rpartition(":")
        if not file or not class_name.isidentifier():
            raise self.origin.error("model.path", "must name a file and a class in it, as in my_model.py:MyModel")
        return Path(file), class_name

    @cached_property
    def _source(self) -> bytes:
        file = self._location[0]
        with self.blaming("model.path"):
            return read_bytes(file, _LARGEST_SOURCE)

    @cached_property
    def _files(self) -> set[Path]:
        return set()

    @cached_property
    def _definition(self) -> Definition:
        source, (file, class_name) = self._source, self._location
        with self.blaming("model.path"), _noting_reads(self._files, file.parent):
            return load_definition(source, file, class_name, self.grid, self.config.options or {})

    @cached_property
    def signature(self) -> Array:
        """Values reveal a file that a library such as h5py reads unseen. They differ by round-off between CPUs."""
        model = self.build(self._names)
        values = self._table[
            Stream.MODEL_SIGNATURE.rows(
                int(np.clip(_SIGNATURE_ENTRIES // model.size, 1, _SIGNATURE_SAMPLES)), len(self._table)
            )
        ]
        with (
            self.blaming("model.path"),
            _noting_reads(self._files, self._location[0].parent),
            np.errstate(all="ignore"),
        ):
            states = model.initial(values)
            moved = states + (np.abs(states).max() or 1.0) * np.exp(1j * np.arange(model.size)) / 10
            densities, factors = (
                model.local.density_at(model.local.features(moved), ALL_ROWS, values),
                model.quadratic.factors(values),
            )
        arrays = [as_real(states), densities, factors, model.local.weights, model.cell_sizes, *model.axes.values()]
        arrays += [matrix @ np.cos(np.arange(matrix.shape[0])) for matrix in model.quadratic.matrices]
        finite = [np.nan_to_num(array, posinf=0, neginf=0).ravel() for array in arrays]
        return np.array(
            [[Stream.MODEL_SIGNATURE.generator(1).random(len(own)) @ own, np.abs(own).sum()] for own in finite]
        )

    @property
    def source_digest(self) -> str:
        return hashlib.sha256(self._source).hexdigest()

    def _identity_from(self, source: str | bytes, contents: object) -> str:
        """Stored runs are recognised by this text, so its form must never change."""
        return (
            f"({source!r}, {self._location[1]!r}, {self.config.options}, {self.grid and self.grid.tag}, {contents!r})"
        )

    @cached_property
    def identity(self) -> str:
        _ = self.signature  # its methods may read files too
        read = sorted(map(_digest, self._files))
        return self._identity_from(self.source_digest, read)

    @property
    def former_identities(self) -> list[str]:
        arrays = self._build(self._declared).fingerprint
        return [self._identity_from(self._source, arrays)]

    @property
    def _declared(self) -> Names:
        declared = getattr(self._definition, "parameters", ())
        return (declared,) if isinstance(declared, str) else tuple(declared)

    def used_names(self) -> set[str]:
        return set(self._declared)

    def bind(self, table: dict[str, Array], count: int) -> tuple[Names, Array]:
        self._require(self._declared, tuple(table))
        self._names, self._table = tuple(table), stacked_table(table, count)
        return self._names, self._table

    def size(self, names: Names) -> int:
        return self.build(names).size

    def _build(self, names: Names) -> PythonModel:
        definition = self._definition
        with self.blaming("model.path"):
            return PythonModel(definition, names, self.grid, str(self._location[0]))
