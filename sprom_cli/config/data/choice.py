"""Which of a file's arrays is meant."""

import math
from collections.abc import Mapping
from pathlib import Path

from sprom_cli.config.data.stored import StoredArray
from sprom_cli.errors import InputError, suggest
from sprom_cli.formulas.features import AXES


def _is_coordinate(name: str, arrays: Mapping[str, StoredArray]) -> bool:
    return name.rpartition("/")[2].lower() in AXES or arrays[name].dimensions[:1] == (name,)


def _may_be_data(array: StoredArray) -> bool:
    return array.may_be_meant and (array.problem is not None or math.prod(array.shape) > 1)


def _distinct(names: list[str], arrays: Mapping[str, StoredArray]) -> list[str]:
    return [name for name in names if arrays[name].same_as not in names]


def chosen_name(path: Path, arrays: Mapping[str, StoredArray], asked: str, is_member: bool, notes: list[str]) -> str:
    """The array with the name `asked` for, in whichever group or struct. If that is not a member that the user gave
    after a colon, the only array that is no coordinate will do too."""
    spellings = asked, asked.replace(".", "/")  # MATLAB has a point before a field
    for name in spellings:
        if name in arrays:
            return name
    for name, array in arrays.items():
        if array.problem and spellings[1].startswith(f"{name}/"):  # a broken link to the group
            return name
    within = [name for name in arrays if name.startswith(tuple(spellings[1] + mark for mark in "/({"))]
    named = _distinct([name for name in arrays if name.endswith(f"/{asked}")], arrays)
    pool = within if within or is_member else list(arrays)
    data = _distinct([name for name in pool if _may_be_data(arrays[name]) and not _is_coordinate(name, arrays)], arrays)
    if len(candidates := named or data or pool) == 1:
        if not (named or data) and _is_coordinate(candidates[0], arrays):
            notes.append(f"{path}: has no array '{asked}', so its only one, {candidates[0]}, was read.")
        return candidates[0]
    if named or within:
        listed = ", ".join(candidates)
        raise InputError(f"{path}: '{asked}' may mean {listed:.200}. Name one, as in {path.name}:{candidates[0]}.")
    raise InputError(f"{path} has no array '{asked}'. {suggest(asked, arrays):.300} Name one as in {path.name}:array.")
