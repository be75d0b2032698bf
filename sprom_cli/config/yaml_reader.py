"""YAML to plain data. Scalars stay text, so the schema, not YAML 1.1, says what ``no`` or ``010`` means."""

import re
import textwrap
import unicodedata
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NoReturn

import yaml

from sprom_cli.errors import InputError

MAX_FILE_BYTES = 4 * 2**20
MAX_NESTING = 20
MAX_VALUES = 300_000

KeyPath = tuple[str | int, ...]

_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_USERS_NAMES = (("parameters",), *(("model", key) for key in ("options", "let", "data")), ("output", "observables"))
_BACKSLASH_REMEDY = "Put text that holds a backslash in single quotes, not double ones."
_REMEDIES = {
    "escape": _BACKSLASH_REMEDY,
    "quoted scalar": "Close the quote.",
    "duplicate anchor": "Give each anchor (&name) a name of its own.",
    "undefined alias": "Define it above with &, or put text that starts with * in quotes.",
    "block scalar|an alias|an anchor|a tag|tag handle": "Put text that starts with one of | > * & ! in quotes.",
    "directive|incompatible YAML": "Remove the line that starts with %, or begin a comment with #.",
}
"""By what PyYAML says of the error."""
_USUAL_REMEDY = (
    "Check the indentation (spaces or tabs, not both), the brackets and the space after each key's colon, "
    "and put text that holds ': ' or [ ], or starts with a symbol in quotes."
)


@dataclass
class Layer:
    """Settings, and for each key where it was written."""

    data: dict[str, Any]
    places: dict[KeyPath, str] = field(default_factory=dict)


def canonical_key(key: str, parent: KeyPath) -> str:
    """Keys are matched in any letter case, except the names that users choose."""
    key = unicodedata.normalize("NFKC", key).strip().strip(_QUOTES)
    plain = re.sub(r"[-\s]", "_", key.lower())
    if parent[:2] == ("model", "initial") and parent[-1] != "ground_state":  # the names of fields, or of parameters
        return plain if plain == "ground_state" and parent[-1] != "with" else key
    if parent == ("output", "outcomes"):
        return re.sub(r"[-\s]", "_", key)
    return key if parent in _USERS_NAMES else plain


def _is_plain(node: object) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


class _Builder:
    def __init__(self, source: str):
        self.source = source
        self.places: dict[KeyPath, str] = {}
        self.values = 0

    def place(self, node: yaml.Node) -> str:
        return self.source if self.source.startswith("--") else f"{self.source}, line {node.start_mark.line + 1}"

    def refuse(self, node: yaml.Node, problem: str) -> NoReturn:
        raise InputError(f"{self.place(node)}: {problem}")

    def build(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self.values += 1
        if self.values > MAX_VALUES:
            self.refuse(
                node, f"expands to more than {MAX_VALUES} values. Use fewer aliases, or sampling.file for a long table."
            )
        if depth > MAX_NESTING:
            self.refuse(node, f"is nested more than {MAX_NESTING} deep, or an alias contains itself. Flatten it.")
        if not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map)", node.tag):
            self.refuse(node, f"the tag {node.tag} is not supported. Remove it, or put the text in quotes.")
        if getattr(node, "flow_style", False):
            self.rejoin(node)
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, path, depth)
        if isinstance(node, yaml.SequenceNode):
            self.check_commas(node)
            return [self.build(item, (*path, i), depth + 1) for i, item in enumerate(node.value)]
        if getattr(node, "style", None):  # quoted
            return node.value
        if node.value in ("", "~", "null", "Null", "NULL"):
            return None
        return re.sub(f"^[{_QUOTES}](.*)[{_QUOTES}]$", r"\1", node.value)

    def rejoin(self, node: yaml.Node) -> None:
        """Inside brackets, YAML ends a value at any comma, even at that of ``max(0, x)``."""
        entries: list[Any] = []
        for entry in node.value:
            piece, rest = entry if isinstance(entry, tuple) else (entry, None)
            last: Any = entries and (entries[-1] if rest is None else entries[-1][1])
            if _is_plain(last) and _is_plain(piece) and (rest is None or (_is_plain(rest) and not rest.value)):
                if last.value.count("(") > last.value.count(")"):
                    last.value += f", {piece.value}"
                    continue
                if rest is not None and re.match(r"[-+.]?[0-9]", piece.value):
                    self.refuse(
                        last,
                        f"'{last.value:.40},{piece.value:.40}' has a comma, which ends a value inside {{ }}. "
                        "Write decimals with a point, thousands without a mark, and lists in [ ].",
                    )
            entries.append(entry)
        node.value = entries

    def check_commas(self, node: yaml.SequenceNode) -> None:
        """``[0,5, 1,5]`` is valid YAML, but hardly means four numbers."""
        if not node.flow_style or not all(isinstance(item, yaml.ScalarNode) for item in node.value):
            return
        pairs = [(a, b) for a, b in pairwise(node.value) if a.end_mark.line == b.start_mark.line]
        tight = [(a, b) for a, b in pairs if a.end_mark.index + 1 == b.start_mark.index]
        for a, b in tight:
            telling = len(tight) < len(pairs) or re.fullmatch("0[0-9]+", b.value)
            if telling and a.value.lstrip("+-").isdigit() and b.value.isdigit():
                self.refuse(
                    a,
                    f"'{a.value},{b.value}' may be one number or two. "
                    "Use a decimal point, or a space after each comma.",
                )

    def mapping(self, node: yaml.MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                self.refuse(key_node, "a key must be a plain name. Put text that holds { } or [ ] in quotes.")
            key = canonical_key(key_node.value, path)
            if key == "<<":
                for source in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    if not isinstance(source, yaml.MappingNode):
                        self.refuse(source, "'<<' merges mappings only. Point it at one.")
                    merged = self.build(source, path, depth + 1) | merged
                continue
            if key in lines:
                self.refuse(key_node, f"duplicate key '{key}', first set on line {lines[key]}. Remove one of the two.")
            lines[key] = key_node.start_mark.line + 1
            own[key] = self.build(value_node, (*path, key), depth + 1)
            self.places[(*path, key)] = self.place(key_node)
        return merged | own


def _tidy(text: str) -> str:
    level = min(map(len, re.findall(r"(?m)^ +(?=[^\s#])", text)), default=2)  # a tab counts as one level of indentation
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent.group().expandtabs(level), text).replace("\t", " ")
    text = re.sub("(?m)^( *)[\u2010-\u2014\u2212\u2022] ", r"\1- ", text)
    return textwrap.dedent(text)


def _syntax_error(error: yaml.MarkedYAMLError, source: str) -> InputError:
    """PyYAML notices an open quote or bracket only further down, so the line where it began is named too."""
    said = ", ".join(filter(None, (error.context, error.problem)))
    remedy = next((remedy for sign, remedy in _REMEDIES.items() if re.search(sign, said)), _USUAL_REMEDY)
    line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
    if error.context_mark and error.problem_mark and error.context_mark.line != error.problem_mark.line:
        said = f"{error.context} on line {error.context_mark.line + 1}, {error.problem}"
    return InputError(f"{source}{line}: not valid YAML ({said}). {remedy}")


def _require_shallow(text: str, source: str) -> None:
    """Composing recurses, so the depth is measured first."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_NESTING:
            line = f", line {event.start_mark.line + 1}" if event.start_mark else ""
            raise InputError(f"{source}{line}: is nested more than {MAX_NESTING} deep. Flatten it.")


def _compose(text: str, source: str) -> yaml.Node | None:
    try:
        _require_shallow(text, source)
        documents = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value != ""]
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, source) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{source}, line {line}: not valid YAML ({str(error).splitlines()[0]}). Remove that character."
        ) from None
    except (ValueError, OverflowError):  # PyYAML converts these two numbers unchecked
        raise InputError(
            f"{source}: not valid YAML (the number after a \\U or a %YAML is too large). {_BACKSLASH_REMEDY}"
        ) from None
    if len(documents) > 1:
        raise InputError(f"{source}: holds {len(documents)} YAML documents. Keep one a file.")
    return documents[0] if documents else None


def parse_yaml(text: str, source: str, path: KeyPath = ()) -> tuple[Any, dict[KeyPath, str]]:
    """The data in `text`, to be placed at `path` of a config, and where each key stands."""
    node, builder = _compose(_tidy(text), source), _Builder(source)
    return None if node is None else builder.build(node, path), builder.places


class _Dumper(yaml.SafeDumper):
    """Lists, and mappings of a few short values, on one line."""

    def represent_list(self, items: Any) -> Any:
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=True)

    def represent_dict(self, data: Any) -> Any:
        flat = not any(isinstance(value, dict | list) for value in data.values())
        return self.represent_mapping("tag:yaml.org,2002:map", data, flow_style=flat and len(str(data)) < 60)

    def represent_str(self, text: str) -> Any:
        # Escapes carry unusual spaces and quotes past the tidying that reading applies.
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if text.isascii() else '"')

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(dict, _Dumper.represent_dict)
_Dumper.add_representer(str, _Dumper.represent_str)


class _TextDumper(_Dumper):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012  (so that no text needs quotes to stay text)


def to_yaml(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, width=100)


def to_plain_yaml(data: Any) -> str:
    """For data that is all text, as `parse_yaml` returns it: numbers are written without quotes."""
    return yaml.dump(data, Dumper=_TextDumper, sort_keys=False, width=100)
