"""The arrays in the text that Octave's ``save`` writes, with those inside structs and cells."""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.data.cells import in_pythons_notation
from sprom_cli.config.data.stored import StoredArray, no_numbers

_VARIABLE = re.compile(r"(?ms)^# name: (\S+)\n# type: (?:global )?([^\n]*)\n(.*?)(?=^# name:|\Z)")
_FULL_MATRIX = re.compile(r"(float |bool |u?int\d+ )?(complex )?matrix")


def _numbers(body: str) -> Array:
    words = in_pythons_notation(re.sub(r"#.*", "", body)).replace("NA", "nan").split()
    return np.array(words, complex)


def _size(body: str, key: str) -> int:
    found = re.search(rf"# {key}: (\d+)", body)
    return int(found[1]) if found else 0


def _shape(body: str) -> tuple[int, ...]:
    lengths = re.search(r"# ndims: \d+\n(.*)", body)
    return tuple(map(int, lengths[1].split())) if lengths else (_size(body, "rows"), _size(body, "columns"))


def _matrix(body: str) -> Array:
    """Octave writes rows; or else the lengths of the axes, and then the values along the columns."""
    dimensions = _size(body, "ndims")
    return _numbers(body)[dimensions:].reshape(_shape(body), order="F" if dimensions else "C")


def _range(body: str) -> StoredArray:
    first, limit, step = _numbers(body).real[:3]
    count = math.floor((limit - first) / step + 1e-9) + 1  # round-off must not cost the last point
    return StoredArray((count,), lambda: first + step * np.arange(count))


def _flattened(
    name: str, kind: str, body: str, following: Iterator[re.Match[str]]
) -> Iterator[tuple[str, StoredArray]]:
    """The members of a struct or a cell are the variables that follow it."""
    if kind in ("scalar struct", "struct"):
        for _ in range(_size(body, "length")):
            field, field_kind, field_body = next(following).groups()
            yield from _flattened(f"{name}/{field}", field_kind, field_body, following)
    elif kind == "cell":
        for index in range(1, math.prod(_shape(body)) + 1):
            _, element_kind, element_body = next(following).groups()
            yield from _flattened(f"{name}{{{index}}}", element_kind, element_body, following)
    elif _FULL_MATRIX.fullmatch(kind):
        yield name, StoredArray(_shape(body), partial(_matrix, body))
    elif kind.endswith("range"):
        yield name, _range(body)
    elif kind.endswith(("scalar", "bool")):
        yield name, StoredArray((), partial(_numbers, body))
    else:
        yield name, no_numbers(re.sub(r"^.*string$", "string", kind).replace(" handle", ""))


def octave_arrays(text: str) -> dict[str, StoredArray]:
    variables = _VARIABLE.finditer(text)
    return dict(entry for found in variables for entry in _flattened(found[1], found[2], found[3], variables))
