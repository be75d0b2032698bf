"""From files, dicts and ``--set`` to a validated config, with errors that name file, line and key."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sprom_cli.config.letter_case import match_layers, settle_case
from sprom_cli.config.notation import doubtful_columns, written_plainly
from sprom_cli.config.schema import Config
from sprom_cli.config.solver_schema import CHOSEN_BY_TOLERANCE
from sprom_cli.config.text import decode, read_bytes
from sprom_cli.config.value_types import SettingError
from sprom_cli.config.yaml_reader import MAX_FILE_BYTES, KeyPath, Layer, canonical_key, parse_yaml
from sprom_cli.errors import InputError

MAX_EXTENDS = 20

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config

_ALTERNATIVES = [
    ("time.steps", "time.dt"),
    ("solver.rank.initial", "solver.rank.tolerance"),
    ("solver.rank.grow", "solver.rank.grow_tolerance"),
    *(("sampling.file", f"sampling.{key}") for key in ("method", "count", "seed")),
]
# Setting the first key in one layer removes the second from the layers beneath.
_DISPLACES = [
    *_ALTERNATIVES,
    *((second, first) for first, second in _ALTERNATIVES),
    *(("solver.tolerance", f"solver.{key}") for key in CHOSEN_BY_TOLERANCE),
    *(("solver.tolerance", f"time.{key}") for key in ("substeps", "sample_tolerance")),
]
# These keys may stand beside a tolerance. Those of a file were chosen without one, so they are dropped; those of a
# --set stay.
_BESIDE_TOLERANCE = [("solver.tolerance", key) for key in ("solver.scheme", "time.steps", "time.dt")]


@dataclass
class Origin:
    """Where a config came from, and what reading it has to tell the user."""

    source: str = "config"
    places: dict[KeyPath, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    read: dict[str, str] = field(default_factory=dict)
    """By key, a line on what was read from a table or a data file. These are no warnings, so no result keeps them."""

    def describe(self, key: str | KeyPath, problem: str) -> str:
        path: KeyPath = tuple(key.split(".")) if isinstance(key, str) else key
        place = next(
            (self.places[path[:end]] for end in range(len(path), 0, -1) if path[:end] in self.places), self.source
        )
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
        stop = "" if problem.endswith((".", "?", "^")) else "."
        return f"{place}: {dotted + ': ' if dotted else ''}{problem}{stop}"

    def error(self, key: str, problem: object) -> InputError:
        return InputError(self.describe(key, str(problem)))


def _holder(data: Any, dotted: str) -> tuple[dict[str, Any], str]:
    *parents, key = dotted.split(".")
    for parent in parents:
        data = data.get(parent) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}, key


def _merge(lower: Any, upper: Any) -> Any:
    if not isinstance(upper, Mapping):
        return upper
    merged = dict(lower) if isinstance(lower, Mapping) else {}
    for key, value in upper.items():
        if value is None and key in merged:
            del merged[key]
        else:
            merged[key] = _merge(merged.get(key), value)
    return merged


def _has(data: Any, dotted: str) -> bool:
    holder, key = _holder(data, dotted)
    return holder.get(key) is not None


def _overlay(lower: Layer, upper: Layer, notes: list[str], asked: Any = None) -> Layer:
    """Puts the `upper` layer over the `lower`. `asked` holds the settings of the overrides so far."""
    for winner, loser in (*_DISPLACES, *(pair for pair in _BESIDE_TOLERANCE if not _has(asked, pair[1]))):
        if _has(upper.data, winner) and _has(lower.data, loser):
            holder, key = _holder(lower.data, loser)
            del holder[key]
            if _has(asked, loser):
                notes.append(f"--set {winner} cannot stand beside the earlier --set {loser}, so that one is dropped.")
    notes += [Origin(places=upper.places).describe(*note) for note in match_layers(lower.data, upper.data)]
    return Layer(_merge(lower.data, upper.data), lower.places | upper.places)


def _settle(layer: Layer, folder: Path, source: str, chain: tuple[Path, ...], notes: list[str]) -> Layer:
    """Make the layer's paths absolute, and put it on top of the file that it extends."""
    data = _holder(layer.data, "model.data.")[0]
    for holder, key in [
        _holder(layer.data, "sampling.file"),
        _holder(layer.data, "model.path"),
        *((data, key) for key in data),
    ]:
        if isinstance(holder.get(key), str | os.PathLike):
            holder[key] = os.path.abspath(folder / _native(holder[key]))
    base = layer.data.pop("extends", None)
    if base is None:
        return layer
    place = layer.places.get(("extends",), source)
    if not isinstance(base, str | os.PathLike):
        raise InputError(f"{place}: extends: must be the path of one file.")
    path = folder / _native(base)
    if not os.path.isfile(path):
        raise InputError(f"{place}: extends: there is no file {path}. The path is relative to the file that names it.")
    if path.resolve() in chain or len(chain) > MAX_EXTENDS:
        route = " -> ".join(link.name for link in (*chain, path))
        raise InputError(f"{place}: extends: a cycle, or over {MAX_EXTENDS} files: {route}. Remove one 'extends'.")
    lower = _read(path, chain, notes)
    lower.data.pop("name", None)
    return _overlay(lower, layer, notes)


def _native(path: str | os.PathLike[str]) -> str:
    return os.path.expanduser(os.fspath(path).replace("\\", "/").replace("\0", ""))


def _read(path: Path, chain: tuple[Path, ...], notes: list[str]) -> Layer:
    data, places = parse_yaml(decode(read_bytes(path, MAX_FILE_BYTES), path, notes), str(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}: holds no 'key: value' settings. `sprom init quickstart` writes an example.")
    return _settle(Layer(data, places), path.parent, str(path), (*chain, path.resolve()), notes)


def flattened(path: Path) -> dict[str, Any]:
    """The settings of a file and of those that it extends, still as text."""
    return _read(path, (), []).data


def _override(setting: str) -> Layer:
    dotted, equals, text = setting.partition("=")
    if not equals or not all(dotted.split(".")):
        raise InputError(f"--set {setting}: expected key=value, as in --set solver.rank.initial=24.")
    path: tuple[str, ...] = ()
    for key in dotted.split("."):
        path = (*path, canonical_key(key, path))
    source = f"--set {setting:.60}"
    is_path = path in (("model", "path"), ("sampling", "file")) or path[:-1] == ("model", "data")
    is_text = (is_path or path == ("name",)) and text[:1] not in "'\""
    data: Any
    data, places = (text, {}) if is_text else parse_yaml(text, source, path)
    for key in reversed(path):
        data = {key: data}
    return _settle(Layer(data, {path: source, **places}), Path(), source, (), [])


def _explain(error: Any, origin: Origin) -> str:
    path: KeyPath = tuple(part for part in error["loc"] if not str(part).startswith("<"))
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        path += tuple(cause.key.split("."))
    if "tolerance" in path and path[-2:] == (0, "value"):
        path = path[:-2]
    problem = error["msg"].replace("Input should", "must").replace(" after validation", "")
    if cause is not None:
        problem = str(cause)
    elif error["type"] == "missing":
        problem = "is required. Add it"
    elif isinstance(error["input"], str | int | float):
        problem += f", not {error['input']!s:.60}"
    return origin.describe(path, problem)


def validate(data: Mapping[str, Any], origin: Origin) -> Config:
    try:
        return Config.model_validate(data)
    except ValidationError as invalid:
        raise InputError("\n".join(_explain(error, origin) for error in invalid.errors()[:8])) from None


def with_plain_formulas(config: Config, columns: Collection[str], origin: Origin) -> Config:
    """`columns` are the parameters that the config need not list."""
    data = written_plainly(config, columns, origin.describe, origin.notes)
    if data is None:
        return config
    if "records" not in config.output.model_fields_set:  # typed records are kept exactly, and the default is not
        del data["output"]["records"]
    return validate(data, origin)


def load_config(source: ConfigSource, overrides: Iterable[str] = ()) -> tuple[Config, Origin]:
    origin = Origin()
    if isinstance(source, Config | Mapping):
        data = source.as_data() if isinstance(source, Config) else _merge({}, source)
        layer = _settle(Layer(data), Path(), origin.source, (), origin.notes)
    else:
        origin.source = os.fspath(source)
        layer = _read(Path(source), (), origin.notes)
        if layer.data.get("name") is None:
            layer.data["name"] = Path(source).stem
    asked: Any = {}
    for upper in map(_override, overrides):
        layer, asked = _overlay(layer, upper, origin.notes, asked), _merge(asked, upper.data)
    origin.places = layer.places
    origin.notes += [origin.describe(*note) for note in settle_case(layer.data)]
    config = validate(layer.data, origin)
    return with_plain_formulas(config, doubtful_columns(config), origin), origin
