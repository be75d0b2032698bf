"""Where a config has its formulas, and which names it gives them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sprom_cli.formulas.formula import plain_text

LAW_KEYS = (("model", "equation"), ("model", "energy"), ("model", "let"))
OBSERVABLES, OUTCOMES = ("output", "observables"), ("output", "outcomes")
FORMULA_KEYS = (*LAW_KEYS, ("model", "initial"), OBSERVABLES, OUTCOMES)
_NAMING_KEYS = (("parameters",), ("model", "fields"), ("model", "data"), ("model", "let"), OBSERVABLES)


class Place(NamedTuple):
    """The formula at `path` of a config is ``holder[path[-1]]``."""

    path: tuple[str | int, ...]
    holder: Any

    @property
    def text(self) -> str:
        return str(self.holder[self.path[-1]])


def value_at(data: Any, path: tuple[str, ...]) -> Any:
    """None if the `data`, which need not be valid, have nothing there."""
    for key in path:
        data = data.get(key) if isinstance(data, Mapping) else None
    return data


def _places_below(holder: Any, path: tuple[str | int, ...]) -> Iterator[Place]:
    value = holder[path[-1]]
    if isinstance(value, str):
        yield Place(path, holder)
    elif isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _places_below(value, (*path, key))


def formula_places(data: Any, *keys: tuple[str, ...]) -> Iterator[Place]:
    for path in keys:
        if value_at(data, path) is not None:
            yield from _places_below(value_at(data, path[:-1]), path)


def words_in(data: Any, *keys: tuple[str, ...]) -> set[str]:
    """The names and functions in the formulas under those `keys`, which need not be valid."""
    texts = (plain_text(place.text) for place in formula_places(data, *keys))
    return {word for text in texts for word in re.findall(r"\b[^\W\d]\w*", text)}


def declared_names(data: Any) -> set[str]:
    """The names that the config itself defines, apart from its outcomes and the fields of an equation."""
    sections = (value_at(data, path) for path in _NAMING_KEYS)
    return {str(name) for section in sections if isinstance(section, dict | list) for name in section}
