"""Arrays of real or complex numbers in text, as NumPy, MATLAB, Octave, Julia, Fortran and C++ write them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.tables.numbers import decimal_mark
from sprom_cli.config.text import MAX_TEXT_BYTES, decode, read_bytes
from sprom_cli.errors import InputError

_MOST_NUMBERS = 2**24
_USE_BINARY = "Save it as .npy or HDF5, and name that file in model.data."
_REAL = r"[-+]?(?:[\d.]+(?:[eEdD][-+]?\d+)?|(?i:nan|inf))"
_PAIR = re.compile(rf"\(\s*({_REAL})\s*,\s*({_REAL})\s*\)")
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) +([-+]) +(?={_REAL} ?\*?(?:im|[ijI])\b)")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.]) ?\*?(?:im|[iI])\b")
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?")
_QUOTED = re.compile(r'(?<![^\s,;])"([^",;\s]+)"')
_NAME = re.compile(r'"?(?!(?i:nan|inf))[^\W\d].*')


@dataclass(frozen=True)
class Text:
    """`lines` hold the numbers, with spaces between them. `headings` name the columns, if the file does.

    If each line was two whole numbers with a comma between them, `lines` takes that for a decimal comma, and
    `as_two_columns` is the other reading.
    """

    lines: list[str]
    shape: tuple[int, ...]
    headings: tuple[str, ...] = ()
    as_two_columns: "Text | None" = None

    def read(self) -> Array:
        return np.loadtxt(self.lines, dtype=complex, ndmin=2).reshape(self.shape) if self.lines else np.empty(0)


def _in_pythons_notation(text: str) -> str:
    """Each substitution is tried only if it can apply, since a large file takes a second for each."""
    if '"' in text:
        text = _QUOTED.sub(r"\1", text)
    if "(" in text and "," in text:
        text = _PAIR.sub(r" \1+\2j ", text)
    if any(mark in text for mark in "iIj"):
        text = _IMAGINARY_UNIT.sub("j", _SPACED_SIGN.sub(r"\1", text))
    if "d" in text or "D" in text:
        text = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", text)
    return text.replace("*^", "e").replace("+-", "-").replace("++", "+")


def _has_decimal_commas(text: str, path: Path) -> bool:
    if "," not in text:
        return False
    if "." not in text and all(map(_WITH_DECIMAL_COMMA.fullmatch, cells := text.replace(";", " ").split())):
        if decimal_mark(cells) is None:
            raise InputError(f"{path}: its commas may mark decimals or thousands. Write decimals with a point.")
        return True
    if any(re.search(r"\d,\d", line) and re.search(r"[\d.][ \t;]+[-+.\d]", line) for line in text.splitlines()):
        raise InputError(f"{path}: has commas within its numbers. Write decimals with a point.")
    return False


def _lines_and_shape(text: str) -> tuple[list[str], tuple[int, ...]]:
    lines = list(filter(str.strip, text.replace(",", " ").replace(";", " ").split("\n")))
    return lines, (len(lines), len(lines[0].split())) if lines else (0,)


def _headings_and_numbers(text: str) -> tuple[list[str], str]:
    """The headings are in a first line of names, or else in the last comment above the numbers."""
    top = re.match(r"(?:\s*[#%]+(.*))*\s*(.*)", text)
    assert top is not None
    comment, first = (
        [cell for cell in re.split(r"[,;\s]+", re.sub(r"\[.*?\]|\(.*?\)", "", line or "")) if cell]
        for line in top.groups()
    )
    if first and all(map(_NAME.fullmatch, first)):
        comment, text = first, text[top.end() :]
    return comment, re.sub(r"[#%].*", "", text) if "#" in text or "%" in text else text


def _parsed(text: str, path: Path, notes: list[str]) -> Text:
    headings, text = _headings_and_numbers(text)
    text, other = _in_pythons_notation(text), None
    if _has_decimal_commas(text, path):
        notes.append(f"{path}: its commas were read as decimal marks.")
        other = Text(*_lines_and_shape(text)) if re.fullmatch(r"\s*(?:[-+]?\d+,\d+ *(?:\n\s*|\Z))++", text) else None
        text = text.replace(",", ".")
    lines, shape = _lines_and_shape(text)
    if lines and (not re.search(r"\d|(?i:nan|inf)", lines[0]) or any(map(_NAME.fullmatch, lines[0].split()))):
        raise InputError(
            f"{path}: has text where its numbers should begin. One line of names may stand above them. "
            "Begin any other line of text with #."
        )
    if len(lines) > 1 and shape[1] > 1 and "." in lines[1] and lines[0].split() == list(map(str, range(shape[1]))):
        raise InputError(
            f"{path}: its first line may be data, or the header that pandas writes. Delete it, or write 0.0 for 0."
        )
    names = tuple(heading.strip('"') for heading in headings)
    if shape[1:] == (1,) and names[:1] in (("x",), ("y",), ("z",)):
        notes.append(f"{path}: its only column of numbers was read as the values, though it is headed {names[0]}.")
    return Text(lines, shape, names if len(names) == shape[-1] else (), other)


def _count_numbers(data: bytes) -> int:
    """An upper bound on how many numbers the text holds: each follows a blank, a comma or a semicolon."""
    count = 0
    for start in range(0, len(data), 2**24):
        codes = np.frombuffer(data[start : start + 2**24 + 1], np.uint8)
        between = ((codes <= ord(" ")) & (codes > 0)) | (codes == ord(",")) | (codes == ord(";"))
        count += int(np.count_nonzero(between[:-1] & ~between[1:]))
    return count


def text_arrays(path: Path, notes: list[str]) -> dict[str, Text]:
    """Octave's text has a name above each of its arrays. Any other holds one array, which gets the empty name."""
    data = read_bytes(path, MAX_TEXT_BYTES, _USE_BINARY)
    if _count_numbers(data) > _MOST_NUMBERS:
        raise InputError(f"{path}: has more than the {_MOST_NUMBERS:,} numbers that are read from text. {_USE_BINARY}")
    text = decode(data, path, notes)
    if not text.startswith("# Created by Octave"):
        return {"": _parsed(text, path, notes)}
    found = re.findall(
        r"(?ms)^# name: (\w+)\n(# type: (?:float |bool )?(?:complex )?matrix\n# rows:.*?)(?=^# name:|\Z)", text
    )
    return {name: _parsed(numbers, path, notes) for name, numbers in found}
