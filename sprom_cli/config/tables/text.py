"""The header and the rows of delimited text."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from sprom_cli.config.tables.layout import HEADER_WITHIN, Row, Wanted
from sprom_cli.errors import InputError

_MARKS = "\t;,|"
_COMMENT = re.compile(r"\s*(#(?![A-Z/]+[!?0A])|%)")  # '#N/A' is a value
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+\u2212]?[.,]?[0-9]')
LABELLED = re.compile(r'\s*"[^"]*"\W?\s*[-+.0-9]')
_LINES_OF_A_HEADER, _TRIED_ROWS = 8, 20


def _records(lines: Sequence[str], first: int, delimiter: str, source: str) -> Iterator[tuple[Row, int]]:
    """Yields the rows from the line with the index `first` on, each with the index of the line after it."""
    following, began = first, None

    def feed() -> Iterator[str]:
        nonlocal following, began
        while following < len(lines):
            line, following = lines[following], following + 1
            if began is None and (not line.strip(' \t;,"|') or _COMMENT.match(line)):
                continue
            began = began or following
            yield (line.replace("\t", " ").strip() if delimiter == " " else line) + "\n"
        if began is not None:
            raise InputError(f"{source}, line {began}: a quote is opened and never closed. Close it, or remove it.")

    for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
        assert began is not None
        yield Row(began, [cell.strip() for cell in cells], bool(LABELLED.match(lines[began - 1]))), following
        began = None


def _delimiters(line: str) -> list[str]:
    return [*(mark for mark in _MARKS if mark in line.strip()), " "]


def _readings(lines: Sequence[str], index: int) -> Iterator[tuple[Row, str, int]]:
    """For each delimiter that a possible header may have: its cells, the delimiter, and the index of the next line."""
    own = [re.sub(r"^\s*[#%]+ *", "", lines[index]), *lines[index + 1 : index + _LINES_OF_A_HEADER]]
    for delimiter in _delimiters("".join(own[: 1 + own[0].count('"') % 2])):
        try:
            row, after = next(_records(own, 0, delimiter, ""))
        except (InputError, StopIteration):
            continue
        cells = row.cells
        if delimiter == " " and '"' not in own[0]:  # a unit in brackets belongs to the heading before it
            cells = re.findall(r"[^\s(\[]+(?:\s*(?:\[[^\]]*\]|\([^)]*\))\S*)?|\S+", own[0])
        if row.line == 1:
            yield Row(index + 1, cells), delimiter, index + after


def _find_header(lines: Sequence[str], wanted: Wanted) -> tuple[Row, str, int] | None:
    """The last line that names the most parameters, so that a title which names some is passed over."""
    best, most = None, 0
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        if most and not re.search(r"[^\W\deE]|\b[eE]\b", line) and re.search("[0-9]", line):
            break  # the numbers have begun
        for reading in _readings(lines, index) if best is None or index >= best[2] else ():
            count = wanted.named_in(reading[0].cells)
            later = best is not None and best[0].line < reading[0].line
            if count > most or (count == most > 0 and later):
                best, most = reading, count
    return best


def _delimiter_of_rows(lines: Sequence[str], first: int, columns: int, headers: str | None, source: str) -> str:
    """The header's delimiter, unless it does not fit the rows and another one does."""
    line = next((line for line in lines[first:] if line.strip() and not _COMMENT.match(line)), "")
    candidates = list(dict.fromkeys([*(headers or ""), *(_delimiters(line) if columns > 1 else " ")]))

    def fits(delimiter: str) -> bool:
        try:
            rows = [row.cells for row, _ in islice(_records(lines, first, delimiter, source), _TRIED_ROWS)]
        except InputError:
            return False
        marks_inside = delimiter == " " and any(cell.endswith((",", ";")) for cells in rows for cell in cells)
        widths = (columns, columns + 1) if delimiter == candidates[0] else (columns,)
        return not marks_inside and all(len(cells) in widths for cells in rows)

    return next(filter(fits, candidates), candidates[0])


def _first_values(lines: Sequence[str], wanted: Wanted) -> int:
    for index, line in enumerate(lines):
        readings = _readings(lines, index) if index < HEADER_WITHIN and not _COMMENT.match(line) else ()
        if _STARTS_WITH_NUMBER.match(line) or any(wanted.holds_values(row.cells) for row, _, _ in readings):
            return index
    return len(lines)


def text_rows(text: str, wanted: Wanted, source: str) -> tuple[Row | None, list[Row], str]:
    """Its header, if that names a parameter; the rows of values; and their delimiter."""
    lines = text.split("\n")
    if wanted.columns:
        first = _first_values(lines, wanted)
        found = _find_header(lines[:first], wanted)
        # A title may name a parameter too, but has not a cell for each column.
        header = found[0] if found and len(found[0].cells) - len(wanted.columns) in (0, 1) else None
        delimiter = _delimiter_of_rows(lines, first, len(wanted.columns), None, source)
    elif found := _find_header(lines, wanted):
        header, own, first = found
        delimiter = _delimiter_of_rows(lines, first, len(header.cells), own, source)
    else:
        return None, [], ""
    return header, [row for row, _ in _records(lines, first, delimiter, source)], delimiter
