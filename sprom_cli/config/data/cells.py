"""The cells of a text file of data. A real number is read as in a table of parameters; here it may be complex too."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence

from sprom_cli.config.tables.numbers import ERROR_CELL, number, tidy

BLANKS, ANY_MARK, WHOLE_LINE = " ", "any", ""
"""Beside the marks themselves, these are the ways in which a line may be divided into cells."""
_REAL = r"[-+]?(?:[\d.]+(?:[eEdD][-+]?\d+)?|(?i:nan|inf))"
_PAIR = re.compile(rf"\([ \t]*({_REAL})[ \t]*,[ \t]*({_REAL})[ \t]*\)")
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) +([-+]) +(?={_REAL} ?\*?(?:im|[ijI])\b)")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.]) ?\*?(?:im|[iI])\b")
_TWO_SIGNS = re.compile(rf"\+(?=[-+]{_REAL}j)")
_COMMENT = re.compile(rf'(?!{ERROR_CELL})#.*|^\s*%.*|(?<=\s)%(?!\s*(?:[,;\t|"]|$)).*|%(?= *[^\W\d]).*')
"""A percent sign that ends a cell belongs to its number."""
_NO_VALUE = re.compile(rf"(?i:[-+]?(nan|inf|infinity)|n/?a|null|none|missing|-+|\*+|)|{ERROR_CELL}")
IN_BRACKETS = re.compile(r"\([^()j]*\)")
"""Python takes (8.0) for 8, but a spreadsheet means -8 by it."""
_BEGINS_WITH_NUMBER = re.compile(r"[\W_]*\d")
_TRIED_LINES, _TRIED_CHARACTERS = 60, 20_000
"""So much of a file shows its delimiter. With a wrong one, some cell is no number, and the file is refused."""
_SOUND_LINE = 4
"""A line of numbers alone counts as so many lines that also have other cells."""
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eEdD][-+]?\d+|[-+\d,eE]*j)?")


def in_pythons_notation(text: str) -> str:
    """Each substitution is tried only if it can apply, since a large file takes a second for each."""
    text = text.replace("\u2212", "-").replace("*^", "e")
    if "(" in text and "," in text:
        text = _PAIR.sub(r" \1+\2j ", text)
    if any(mark in text for mark in "iIj"):
        text = _TWO_SIGNS.sub("", _IMAGINARY_UNIT.sub("j", _SPACED_SIGN.sub(r"\1", text)))
    if "d" in text or "D" in text:
        text = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", text)
    return text


def without_comment(line: str) -> str:
    """A line of delimiters alone is an empty row of a spreadsheet."""
    line = _COMMENT.sub("", line) if "#" in line or "%" in line else line
    return line if line.strip(' \t;,"|') else ""


def split(line: str, delimiter: str) -> list[str]:
    """The cells, without any empty ones at the end."""
    line = line.rstrip().removesuffix(";")  # MATLAB ends a row so
    if delimiter == WHOLE_LINE:
        cells = [line.strip().strip('"')]
    elif delimiter == ANY_MARK:
        cells = re.split(r"\s*[,;]\s*|\s+", line.strip())
    elif '"' in line:
        line = line.replace("\t", " ").strip() if delimiter != "\t" else line
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    else:
        cells = line.split() if delimiter == BLANKS else [cell.strip() for cell in line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def value(cell: str, mark: str) -> complex:
    """NaN if the cell is no number."""
    try:
        if (mark == "." or "." not in cell) and not IN_BRACKETS.match(cell):
            return complex(cell.replace(mark, "."))
    except ValueError:
        pass
    return number(tidy(cell), mark)


def is_value(cell: str) -> bool:
    return any(math.isfinite(value(cell, mark).real) for mark in ".,")


def is_entry(cell: str) -> bool:
    """Whether the cell is a number, or stands where one is missing."""
    return is_value(cell) or bool(_NO_VALUE.fullmatch(cell))


def _may_all_be_decimal_commas(lines: Sequence[str]) -> bool:
    words = (word for line in lines for word in line.replace(";", " ").split() if "," in word or "." in word)
    return all(map(_WITH_DECIMAL_COMMA.fullmatch, words))


def best_delimiter(lines: Sequence[str], is_one_column: bool) -> str:
    """The first that divides the most `lines` into equally many numbers."""
    lines = [line for line in lines if _BEGINS_WITH_NUMBER.match(line)] or lines
    count = min(_TRIED_LINES, _TRIED_CHARACTERS // len(lines[-1]) + 1) if lines else 1
    tried = lines[:: -max(1, len(lines) // count)]
    text = "\n".join(tried)
    candidates = [mark for mark in "\t;|" if mark in text]
    commas = [","] if "," in text and not _may_all_be_decimal_commas(lines) else []
    candidates += [BLANKS, *commas] if is_one_column and ", " not in text else [*commas, BLANKS]
    if not re.search(r"\d,\d", text):  # or else a comma within a number could be taken for a delimiter
        candidates.append(ANY_MARK)
    candidates.append(WHOLE_LINE)  # for one column, with its digits in groups
    fitting = {}
    for delimiter in candidates:
        rows = [split(line, delimiter) for line in tried]
        scores = Counter[int]()
        for row in rows:
            scores[len(row)] += _SOUND_LINE if all(map(is_entry, row)) else any(map(is_value, row))
        fitting[delimiter] = max(scores.values(), default=0)
        if fitting[delimiter] == _SOUND_LINE * len(tried):
            break
    return max(fitting, key=fitting.__getitem__)
