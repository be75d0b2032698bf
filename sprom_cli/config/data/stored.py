"""An array in a data file, with what the file says of it. Values are read only when they are asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError


@dataclass(frozen=True)
class StoredArray:
    """`dimensions` are the names of its axes, where the file has any. Missing values are read as NaN.

    The text of an error from `read`, and of the `doubts` that it adds, is meant to follow the array's name.
    """

    shape: tuple[int, ...]
    read: Callable[[], Array]
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    same_as: str | None = None
    """The other name of an array that the file holds under two."""
    problem: str | None = None
    """Why it cannot be read."""
    may_be_meant: bool = True
    """False for a label or the like, which is never chosen unless it is named."""
    headings: tuple[str, ...] = ()
    as_two_columns: Array | None = None
    """The other reading of text whose every line is two whole numbers with a comma between them."""


def unreadable(problem: str, may_be_meant: bool = True) -> StoredArray:
    """It stays in the file's list, so that no other array is read in its place."""

    def refuse() -> NoReturn:
        raise InputError(problem)

    return StoredArray((), refuse, problem=problem, may_be_meant=may_be_meant)


def no_numbers(kind: str) -> StoredArray:
    """A variable of MATLAB or Octave, whose class is `kind`."""
    is_label = kind in ("char", "string", "empty", "function", "function_handle")
    return unreadable(f"is no array of numbers: its class is {kind}. Save plain numbers.", not is_label)
