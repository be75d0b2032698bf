"""Names keep their letter case. Where a config spells one name in two cases, this finds the one that is meant."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import yaml

from sprom_cli.config.formula_places import (
    FORMULA_KEYS,
    LAW_KEYS,
    OUTCOMES,
    declared_names,
    formula_places,
    value_at,
    words_in,
)
from sprom_cli.config.yaml_reader import KeyPath
from sprom_cli.formulas.formula import CONSTANTS, names_in
from sprom_cli.formulas.pasted import WORD, fields_in
from sprom_cli.store.names import ByOutcome

Note = tuple[KeyPath, str]
_GROUND = ("model", "initial", "ground_state")
_BY_FIELD = (("model", "initial"), *((*_GROUND, key) for key in ("guess", "mass", "imprint")))

for _dumper in (yaml.SafeDumper, yaml.Dumper):  # a script may save a result's summary as YAML
    _dumper.add_representer(ByOutcome, yaml.SafeDumper.represent_dict)


def _mapping_at(data: Any, path: tuple[str, ...]) -> dict[str, Any]:
    mapping = value_at(data, path)
    return mapping if isinstance(mapping, dict) and all(isinstance(key, str) for key in mapping) else {}


def _rename(mapping: dict[str, Any], spellings: Mapping[str, str]) -> None:
    """The entries keep their order, on which a run's identity depends."""
    entries = [(spellings.get(key, key), value) for key, value in mapping.items()]
    mapping.clear()
    mapping.update(entries)


def _fields_of(data: Any) -> set[str]:
    listed = value_at(data, ("model", "fields"))
    equations = (place.text for place in formula_places(data, *LAW_KEYS))
    return set(map(str, listed)) if isinstance(listed, list) else fields_in(equations, declared_names(data))


def _twins(upper: Collection[str], lower: Collection[str]) -> dict[str, str]:
    """For each name that only `upper` has, the name that only `lower` has and that differs from it in case alone."""
    by_lower_case = {name.lower(): name for name in lower if name not in upper}
    return {name: by_lower_case[name.lower()] for name in upper if name not in lower and name.lower() in by_lower_case}


def match_layers(lower: Any, upper: Any) -> Iterator[Note]:
    """Lets an outcome, or the q or p of a start, override the one beneath it that is spelled in another case."""
    outcomes = _mapping_at(upper, OUTCOMES)
    _rename(outcomes, twins := _twins(outcomes, _mapping_at(lower, OUTCOMES)))
    for name, twin in twins.items():
        yield (*OUTCOMES, name), f"overrides the outcome {twin}. To have both, give it another name"
    for path in _BY_FIELD:
        beneath = _mapping_at(lower, path)
        for name, twin in _twins(_mapping_at(upper, path), beneath).items():
            if name.lower() in ("q", "p") and not {name, twin} <= _fields_of(lower) | _fields_of(upper):
                _rename(beneath, {twin: name})


def _settle_parts(data: Any) -> None:
    """Q and P stand for q and p, unless they are fields themselves."""
    for path in _BY_FIELD:
        parts = _mapping_at(data, path)
        for name in ("Q", "P"):
            if name in parts and name.lower() not in parts and name not in _fields_of(data):
                _rename(parts, {name: name.lower()})


def with_spellings(text: Any, spellings: Mapping[str, str]) -> Any:
    """A formula, with some of the names that it reads spelled otherwise."""
    if not isinstance(text, str):
        return text

    def respelled(word: re.Match[str]) -> str:
        is_called = text[word.end() :].lstrip().startswith(("(", "["))
        return word[0] if is_called else spellings.get(word[0], word[0])

    return WORD.sub(respelled, text)


def by_lower_case(outcomes: Collection[str], taken: Collection[str]) -> dict[str, str]:
    """The `outcomes` by their names in lower case, where those have no other meaning."""
    return {name.lower(): name for name in outcomes if name.lower() not in {*outcomes, *taken}}


def names_beside_outcomes(data: Any) -> set[str]:
    """The names that have a meaning in a config, whatever its outcomes are called."""
    read = words_in(data, *(key for key in FORMULA_KEYS if key != OUTCOMES))
    return {*CONSTANTS, "x", "y", "z", "t", "q", "p", "u", *declared_names(data), *read, *_fields_of(data)}


def _settle_outcomes(data: Any) -> Iterator[Note]:
    """An outcome may be read in lower case. It is stored so if its own spelling has another meaning."""
    outcomes = _mapping_at(data, OUTCOMES)
    if all(name == name.lower() for name in outcomes):
        return
    taken = names_beside_outcomes(data)
    read = {name: names_in(str(text)) for name, text in outcomes.items()}
    read_by_any = set[str]().union(*read.values())
    for small, name in by_lower_case(outcomes, taken).items():
        # The config does not list the columns of a table, so one shows only in how it is read.
        is_column = value_at(data, ("sampling", "file")) and (name in read[name] or {name, small} <= read_by_any)
        if name in taken or is_column:
            _rename(outcomes, {name: small})
            yield (*OUTCOMES, name), f"that name has another meaning here, so the outcome is stored as {small}"
    spellings = by_lower_case(outcomes, taken)
    for name, text in outcomes.items():
        # No outcome can read itself, so in its own formula the name is another's.
        outcomes[name] = with_spellings(text, {small: kept for small, kept in spellings.items() if kept != name})


def settle_case(data: Any) -> list[Note]:
    """Gives each name in the `data` of a config one spelling."""
    _settle_parts(data)
    return list(_settle_outcomes(data))


def respelled_outcomes(stored: Mapping[str, str], wanted: Collection[str]) -> dict[str, str]:
    """The `stored` outcomes of a run, in the letter case of the `wanted` ones. Earlier releases stored lower case."""
    spellings = {twin: name for name, twin in _twins(wanted, stored).items()}
    return {spellings.get(name, name): with_spellings(text, spellings) for name, text in stored.items()}
