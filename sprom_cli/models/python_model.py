"""A discretisation that a user wrote as a Python class. docs/models.md describes what it provides."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Protocol, TypeAlias, cast

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import InputError, suggest
from sprom_cli.models.local import LocalTerm, Rows
from sprom_cli.models.model import Model
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.space.grid import Grid
from sprom_cli.space.operators import SparseOperator
from sprom_cli.space.stencil import SparseStencil

_REQUIRED = ("quadratic", "entries", "initial", "density", "gradient")
_SYMMETRIC = 1e-12
"""The asymmetry that is accepted, relative to the largest entry: ``B^T D B`` is symmetric only to round-off."""
_CURVATURE_STEP = 1e-6
"""The relative step of a Hessian by finite differences. Only Newton's method needs one, and a rough one will do."""

Matrix: TypeAlias = Array | sparse.sparray
Nested = Array | float | Sequence["Nested"]


class Definition(Protocol):
    """The data that every user's class has. Its methods and optional parts are looked up by name."""

    quadratic: Matrix | Sequence[Matrix]
    entries: Array


@contextmanager
def _users_code(file: str) -> Iterator[None]:
    """Report a failure by its line in the user's file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place}: {type(error).__name__}: {error}. Correct the model's code.") from error


def load_definition(
    source: bytes, file: Path, class_name: str, grid: Grid | None, options: Mapping[str, float]
) -> Definition:
    """Run the file, and make an instance of its class with the `options`, and the grid if it takes one."""
    module = ModuleType("sprom_user_" + hashlib.sha256(source).hexdigest()[:16])
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(file.parent))
    try:
        with _users_code(str(file)):
            exec(compile(source, str(file), "exec"), vars(module))  # noqa: S102  (what kind: python is for)
            classes = {name: value for name, value in vars(module).items() if inspect.isclass(value)}
            if class_name not in classes:
                raise InputError(f"{file} has no class '{class_name}'. {suggest(class_name, classes)}")
            arguments: dict[str, float | Grid | None] = {
                name: int(value) if value.is_integer() else value for name, value in options.items()
            }
            if "grid" in inspect.signature(classes[class_name]).parameters:
                arguments["grid"] = grid
            return cast(Definition, classes[class_name](**arguments))
    finally:
        sys.path.remove(str(file.parent))


@dataclass(frozen=True)
class _UsersCode:
    """Calls the methods of the user's class, and names its `file` in errors. `names` are the table's columns."""

    definition: Definition
    names: Sequence[str]
    file: str

    def check(self, holds: object, rule: str) -> None:
        if not holds:
            raise InputError(f"{self.file}: {type(self.definition).__name__}: {rule}.")

    def call(self, method: str, shape: tuple[int, ...], nesting: int, values: Array, *arguments: Array) -> Array:
        """Call a method, and broadcast its numbers, arrays or `nesting` levels of lists to `shape`."""
        parameters = {name: values[:, [column]] for column, name in enumerate(self.names)}
        out = np.empty(shape, dtype=complex if method == "initial" else float)

        def fill(target: Array, given: Nested, levels: int) -> None:
            if not levels:
                target[...] = given
                return
            given = cast(Sequence[Nested], given)
            self.check(len(given) == len(target), f"{method} must return {len(target)} arrays, not {len(given)}")
            for row, entry in zip(target, given, strict=True):
                fill(row, entry, levels - 1)

        with _users_code(self.file):
            result = getattr(self.definition, method)(*arguments, parameters)
            try:
                fill(out, result, nesting)
            except InputError:
                raise
            except (ValueError, TypeError):
                self.check(False, f"{method} must return values that broadcast to the shape {shape}")
        return out


class _PythonLocalTerm(LocalTerm):
    stencil: SparseStencil

    def __init__(self, code: _UsersCode, size: int, places: Indices):
        """`places` says where each entry of the user's stacked state is in the solvers' interleaved one."""
        self._code, entries = code, np.asarray(code.definition.entries)
        is_table = entries.ndim == 2 and entries.size and entries.dtype.kind in "iu"
        code.check(is_table, "entries must be an integer array of shape (terms, k)")
        code.check(
            0 <= entries.min() <= entries.max() < 2 * size, f"entries must lie from 0 to 2N - 1 = {2 * size - 1}"
        )
        taps = np.ones(entries.size), (np.arange(entries.size), places[entries.T.ravel()])
        self.weights = np.array(getattr(code.definition, "weights", np.ones(len(entries))), dtype=float)
        code.check(self.weights.shape == (len(entries),), "weights must have one value for each row of entries")
        self.stencil = SparseStencil(sparse.csr_array(taps, shape=(entries.size, 2 * size)), self.weights)
        self.on_site = not np.ptp(entries % size, axis=1).any()
        self.components = "q" * bool(entries.min() < size) + "p" * bool(entries.max() >= size)
        self.couples = bool(np.ptp(entries // size, axis=1).any())

    def _local(self, method: str, order: int, features: Array, rows: Rows, values: Array) -> Array:
        count, width, length = features.shape
        numbers = np.arange(self.summands)[rows] if isinstance(rows, slice) else rows
        return self._code.call(
            method, (*[width] * order, count, length), order, values, features.transpose(1, 0, 2), numbers
        )

    def density_at(self, features: Array, rows: Rows, values: Array) -> Array:
        return self._local("density", 0, features, rows, values)

    def gradient_at(self, features: Array, rows: Rows, values: Array) -> Array:
        return np.ascontiguousarray(self._local("gradient", 1, features, rows, values).transpose(1, 0, 2))

    def hessian_at(self, features: Array, rows: Rows, values: Array) -> Array:
        if hasattr(self._code.definition, "hessian"):
            return self._local("hessian", 2, features, rows, values).transpose(2, 0, 1, 3)
        step = _CURVATURE_STEP * (np.abs(features).max() or 1.0)
        shifts = step * np.eye(self.width)[:, None, :, None]
        columns = [
            self.gradient_at(features + shift, rows, values) - self.gradient_at(features - shift, rows, values)
            for shift in shifts
        ]
        return np.stack(columns, axis=2) / (2 * step)


class PythonModel(Model):
    """Adapts the user's layout, ``w = (q, p)`` stacked and features first, to the solvers'."""

    local: _PythonLocalTerm

    def __init__(self, definition: Definition, names: Sequence[str], grid: Grid | None, file: str):
        self._code = code = _UsersCode(definition, names, file)
        if missing := [name for name in _REQUIRED if not hasattr(definition, name)]:
            raise InputError(
                f"{type(definition).__name__} lacks {', '.join(missing)}. A model needs {', '.join(_REQUIRED)}."
            )
        with _users_code(file):
            parametric = hasattr(definition, "factors")
            given = definition.quadratic if isinstance(definition.quadratic, list | tuple) else [definition.quadratic]
            matrices = [sparse.csr_array(matrix, dtype=float) for matrix in given]
            size = matrices[0].shape[0] // 2
            interleaved = np.arange(2 * size).reshape(2, size).T.ravel()
            for matrix in matrices:
                code.check(matrix.shape == (2 * size, 2 * size), "quadratic must be a square matrix of even size 2N")
                code.check(
                    abs(matrix - matrix.T).max() <= _SYMMETRIC * abs(matrix).max(),
                    "quadratic must be symmetric and finite",
                )
            self.quadratic = Quadratic(
                [SparseOperator(matrix[interleaved][:, interleaved]) for matrix in matrices],
                self._factors if parametric else None,
            )
            self.local = _PythonLocalTerm(code, size, np.argsort(interleaved))
            self._read_mesh(size, grid)

    def _read_mesh(self, size: int, grid: Grid | None) -> None:
        code = self._code
        self.axes = {"x": np.arange(size, dtype=float)}
        self.cell_sizes = np.ones(size)
        if (coordinates := getattr(code.definition, "coordinates", None)) is not None:
            self.axes = {"x": np.array(coordinates, dtype=float)}
        elif grid is not None and grid.size == size:
            self.axes, self.cell_sizes = grid.axes, np.full(size, 1 / np.prod(grid.inverse_spacings))
        self.cell_sizes = np.array(getattr(code.definition, "cell_sizes", self.cell_sizes), dtype=float)
        code.check(
            all(axis.ndim == 1 for axis in self.axes.values()) and np.prod(self.shape) == size,
            f"coordinates must have shape ({size},)",
        )
        code.check(self.cell_sizes.shape == (size,), f"cell_sizes must have shape ({size},)")

    @property
    def fingerprint(self) -> str:
        arrays = [self.local.weights, self.local.stencil.matrix.indices, *self.axes.values()]
        arrays += [part for matrix in self.quadratic.matrices for part in (matrix.data, matrix.indices)]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()

    def _factors(self, values: Array) -> Array:
        return self._code.call("factors", (len(self.quadratic.matrices), len(values), 1), 1, values)[:, :, 0].T

    def initial(self, values: Array, points: Indices | None = None) -> Array:
        points = np.arange(self.size) if points is None else points
        return self._code.call("initial", (len(values), len(points)), 0, values, points)
