"""Writes the formulas of a config plainly, if they were pasted from a paper. That takes all of its names."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from sprom_cli.config.formula_places import FORMULA_KEYS, LAW_KEYS, Place, declared_names, formula_places, words_in
from sprom_cli.config.letter_case import by_lower_case, names_beside_outcomes, with_spellings
from sprom_cli.config.schema import Config
from sprom_cli.config.tables.files import read_table
from sprom_cli.config.tables.layout import Wanted
from sprom_cli.config.yaml_reader import KeyPath
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import state_names
from sprom_cli.formulas.formula import MAX_LENGTH
from sprom_cli.formulas.pasted import DELTA, NABLA, WORD, Names, fields_in, has_notation, plain_formula

Describer = Callable[[KeyPath, str], str]


def _pasted_places(data: Any, *keys: tuple[str, ...]) -> list[Place]:
    """A formula that is too long is left for the parser to refuse."""
    places = formula_places(data, *keys)
    return [place for place in places if len(place.text) <= MAX_LENGTH and has_notation(place.text)]


def doubtful_columns(config: Config) -> set[str]:
    """Those columns of ``sampling.file`` whose names the formulas spell as if they were a paper's notation."""
    if config.sampling is None or config.sampling.file is None:
        return set()
    words = {word for place in _pasted_places(config.as_data(), *FORMULA_KEYS) for word in WORD.findall(place.text)}
    if not (doubtful := [word for word in words if word == "i" or "_" in word or has_notation(word)]):
        return set()
    names = {DELTA, "i", *(unicodedata.normalize("NFKC", word).lstrip("0123456789") for word in doubtful)}
    wanted = Wanted(names, (), config.sampling.columns, config.sampling.decimal, exact=names)
    try:
        return set(read_table(Path(config.sampling.file), wanted, []))
    except InputError:  # it has none of them, or a fault that is reported when it is read
        return set()


def names_of(config: Config, columns: Collection[str]) -> Names:
    """`columns` are the parameters that the config need not list."""
    data, model = config.as_data(), config.model
    declared = {*declared_names(data), *(config.output.outcomes or ()), *columns} - set(model.fields or ())
    if model.equation is None:
        fields = set(state_names(declared, model.fields or ())) - declared
    else:
        fields = fields_in((place.text for place in formula_places(data, *LAW_KEYS)), declared)
    dimensions = len(config.grid.points) if config.grid else 1
    return Names(declared, fields, dimensions, subscripts=model.equation is not None)


def _rewrite(places: Iterable[Place], names: Names, describe: Describer) -> None:
    for place in places:
        try:
            place.holder[place.path[-1]] = plain_formula(place.text, names)
        except InputError as error:
            raise InputError(describe(place.path, str(error))) from None


def written_plainly(config: Config, columns: Collection[str], describe: Describer, notes: list[str]) -> Any:
    """The data of the config, with plain formulas; or None if they are all plain already."""
    data = config.as_data()
    if not (places := _pasted_places(data, *FORMULA_KEYS)):
        return None
    names = names_of(config, columns)
    _rewrite(places, names, describe)
    for name in sorted(words_in(data, *LAW_KEYS) & set(names.declared)):
        if name[0] == DELTA and name[1:] in names.fields:
            problem = f"{name} is a name of this config, so it is no Laplacian. If you mean one, rename it"
            notes.append(describe(("model",), f"{problem}, or write {NABLA}^2 {name[1:]}"))
    return data


def as_if_in_config(
    formulas: Mapping[str, str], config: Config, columns: Collection[str], describe: Describer
) -> dict[str, str]:
    """Further `formulas` for a stored run, as its `config` would have read them."""
    names, data = names_of(config, [*columns, *formulas]), {"output": dict(formulas)}
    _rewrite(_pasted_places(data, ("output",)), names, describe)
    taken = {*names_beside_outcomes(config.as_data()), *columns, *formulas}
    spellings = by_lower_case(config.output.outcomes or (), taken)
    return {name: with_spellings(text, spellings) for name, text in data["output"].items()}
