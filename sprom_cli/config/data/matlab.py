"""The arrays in MATLAB's files before version 7.3, with those inside structs and cells."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque
from scipy.sparse import issparse

from sprom_cli.arrays import Array
from sprom_cli.config.data.stored import StoredArray, no_numbers


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if issparse(value) else value)


def _variable(path: Path, name: str) -> Any:
    return loadmat(path, variable_names=[name])[name]


def _flattened(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
    """Names are as MATLAB's, which counts from 1 along the columns, but with a slash before a field."""
    if isinstance(value, MatlabOpaque | MatlabFunction):
        yield name, no_numbers("object" if isinstance(value, MatlabOpaque) else "function")
    elif value is None or 0 in value.shape:
        yield name, no_numbers("empty")
    elif value.dtype.names:
        for index, element in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _flattened(
                    f"{name}({index})/{field}" if value.size > 1 else f"{name}/{field}", element[field]
                )
    elif value.dtype.kind == "O":
        for index, element in enumerate(value.ravel("F"), 1):
            yield from _flattened(f"{name}{{{index}}}", element)
    elif value.dtype.kind == "U":
        yield name, no_numbers("char")
    else:
        yield name, StoredArray(value.shape, partial(_dense, value))


def matlab_arrays(path: Path) -> dict[str, StoredArray]:
    arrays: dict[str, StoredArray] = {}
    try:
        listed = whosmat(path)
    except TypeError:  # SciPy cannot list a file that has an object, such as a string or a table, but it can load one
        with warnings.catch_warnings(action="ignore"):
            variables = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
        return dict(entry for name, value in variables.items() for entry in _flattened(name, value))
    for name, shape, kind in listed:
        if kind in ("struct", "cell", "object", "char", "function") or 0 in shape:
            arrays.update(_flattened(name, _variable(path, name)))
        elif not name.startswith("__"):
            arrays[name] = StoredArray(shape, partial(lambda name: _dense(_variable(path, name)), name))
    return arrays
