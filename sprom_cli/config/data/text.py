"""Arrays of real or complex numbers in text, as spreadsheets, NumPy, MATLAB, Julia, Fortran and C++ write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.data import cells
from sprom_cli.config.data.octave import octave_arrays
from sprom_cli.config.data.stored import StoredArray
from sprom_cli.config.tables.layout import HEADER_WITHIN, UNIT
from sprom_cli.config.tables.numbers import Lacking, decimal_mark, tidy
from sprom_cli.config.tables.text import LABELLED
from sprom_cli.config.text import MAX_TEXT_BYTES, decode, read_bytes
from sprom_cli.errors import InputError, counted
from sprom_cli.formulas.features import AXES

_MOST_NUMBERS = 2**24
_USE_BINARY = "Save it as .npy or HDF5, and name that file in model.data."
_ROWS_FOR_WIDTH = 60
"""The most common number of cells in so many rows is the number of columns."""
_MARKS = ("\t", ";", "|", ",")
_SECOND_PART = re.compile(r"(?i)(?<![a-z])(im|arg)|imag|phase")


@dataclass(frozen=True)
class _Table:
    """`lines` are in Python's notation, without comments. `filled` has the index of each that is not empty."""

    path: Path
    typed: list[str]
    lines: list[str]
    filled: list[int]
    delimiter: str

    def row(self, index: int) -> list[str]:
        return cells.split(self.lines[index], self.delimiter)

    def names(self, index: int) -> list[str]:
        """The line as headings, without their units. Its delimiter may differ from that of the numbers."""
        line = re.sub(r"\[.*?\]|\(.*?\)", "", self.typed[index]).lstrip(" #%")
        mark = self.delimiter if self.delimiter.strip() and self.delimiter in line else cells.ANY_MARK
        return [UNIT.sub("", name.strip('"')) for name in cells.split(line, mark)]


def _table(path: Path, text: str, asked: str) -> _Table:
    lines = list(map(cells.without_comment, cells.in_pythons_notation(text).split("\n")))
    indices = [index for index, line in enumerate(lines) if line]
    filled = list(filter(None, lines))
    # Under a lone heading, 1.000,5 is one number. A title of one word may stand above two columns, though.
    is_one_column = len(filled) > 1 and filled[0].strip() == asked and not re.search(r"[^\W\deE]", filled[1])
    return _Table(path, text.split("\n"), lines, indices, cells.best_delimiter(filled, is_one_column))


def _first_row(table: _Table) -> int:
    """Where in `table.filled` the values begin. A row with a bad cell is one of them, and no title."""
    width = len(table.row(table.filled[-1])) if table.filled else 0
    first = None
    for place, index in enumerate(table.filled[:HEADER_WITHIN]):
        row = table.row(index)
        filled = [cell for cell in row if cell] if width > 1 else table.lines[index].split()
        if all(map(cells.is_entry, row)):
            return place if first is None else first
        if not any(map(cells.is_value, filled)):
            # Names, or a title: whatever stood above was no row of values.
            first = first if len(row) < width else None
        elif first is None and (width in (1, len(row)) or 2 * sum(map(cells.is_value, filled)) > len(filled)):
            first = place
    if first is None:
        raise InputError(f"{table.path}: has no row of numbers. Save it as plain numbers, with one row a line.")
    return first


def _header(table: _Table, start: int, width: int) -> tuple[int | None, list[str]]:
    """Its index and its names. It is the last line above `start` that has a name for each column, unless an earlier
    one names an axis, as above a line of units. A comment counts only as the last line above the numbers."""
    above = [index for index in range(start) if table.typed[index].strip()]
    headers = []
    for index in [index for index in above if table.lines[index]] or above[-1:]:
        names = table.names(index)
        if not table.lines[index] and not all(table.row(start)):  # a comment's words do not show the empty columns
            break
        if len(names) == width - 1 and table.lines[index] and LABELLED.match(table.lines[start]):
            names = ["", *names]  # R gives its rows' names no heading
        if len(names) == width or (len(names) > width and table.lines[index] and table.delimiter in _MARKS):
            headers.append((index, names))  # an empty last column has a name too
        elif len(names) > width and table.lines[index] and names[0] in AXES:
            headers.append((index, names[:width]))
    with_axis = [header for header in headers if any(name.lower() in AXES for name in header[1])]
    return (with_axis or headers)[-1] if headers else (None, [])


def _wanted_columns(headings: list[str], row: list[str], asked: str, path: Path, notes: list[str]) -> list[int] | None:
    """The coordinates and the column that is `asked` for, if the table has others too."""
    axes = [column for column, name in enumerate(headings) if name.lower() in AXES]
    named = [column for column, name in enumerate(headings) if name == asked]
    named = named or [column for column, name in enumerate(headings) if name.casefold() == asked.casefold()]
    others = [name for column, name in enumerate(headings) if name and column not in (*axes, *named)]
    if len(named) != 1 or named[0] in axes or any(map(_SECOND_PART.search, others)):
        return None
    if not axes and any(cells.is_entry(cell) for column, cell in enumerate(row) if cell and column not in named):
        return None  # they may be coordinates under other names, or further samples
    if others:
        notes.append(f"{path}: ignoring the columns beside {headings[named[0]]}: {', '.join(others):.200}.")
    return [*axes, *named]


def _filled_columns(table: _Table, rows: Sequence[int], headings: list[str], width: int) -> list[int]:
    """All but those that are empty throughout, and a first one without a heading that names or counts the rows."""
    # In a single row, an empty cell is a missing value, unless tabs serve to align the numbers.
    empty = set(range(width)) if len(rows) > 1 or table.delimiter == "\t" else set()
    for index in rows:
        if not empty:
            break
        empty -= {column for column, cell in enumerate(table.row(index)) if cell}
    columns = [column for column in range(width) if column not in empty]
    if headings[:1] == [""] and columns[0] == 0 and len(columns) > 1:
        firsts = [table.row(index)[0] for index in rows]
        counts = firsts in ([str(number + base) for number in range(len(rows))] for base in (0, 1))
        columns = columns[1:] if counts or not any(map(cells.is_entry, firsts)) else columns
    if len(columns) < len(headings) and all(headings[column].lower() in AXES for column in columns):
        return [column for column, name in enumerate(headings) if name]  # so that the missing values are named
    return columns


def _decimal_mark(table: _Table, rows: Sequence[int], columns: list[int], notes: list[str]) -> str:
    with_comma = [index for index in rows if "," in table.lines[index]]
    if table.delimiter in (",", cells.ANY_MARK):
        with_comma = [index for index in with_comma if '"' in table.lines[index]]
    if not with_comma:
        return "."
    for tried in (with_comma[:1], rows):  # one row usually tells, and a cell with the other mark is then refused
        texts = [tidy(row[column]) for row in map(table.row, tried) for column in columns if column < len(row)]
        numbers = list(filter(cells.is_value, texts))
        mark = decimal_mark(numbers)
        if mark and any("," in number for number in numbers):
            break
    if mark is None:
        example = next(text for text in texts if "," in text)
        raise InputError(
            f"{table.path}: its commas, as in '{example:.40}', may mark decimals or thousands. "
            "Write decimals with a point, and thousands without a mark."
        )
    if mark == ",":
        notes.append(f"{table.path}: its commas were read as decimal marks.")
    return mark


def _bad_cell(place: str, cell: str, mark: str) -> InputError:
    if isinstance(tidied := tidy(cell), Lacking):
        return InputError(f"{place}: {tidied.reason}.")
    if not cell:
        return InputError(f"{place}: the cell is empty, so the value is missing. Fill it in.")
    return InputError(
        f"{place}: '{cell:.40}' is not a finite number with '{mark}' as decimal mark. "
        "Correct it, or begin the line with # if it is a remark."
    )


def _plain_values(table: _Table, rows: Sequence[int], mark: str) -> Array | None:
    """NumPy is many times faster than reading cell by cell, but it knows fewer spellings and names no cell."""
    text = "\n".join(table.lines[index] for index in rows)
    if table.delimiter in (cells.ANY_MARK, mark) or (mark == "," and "." in text) or cells.IN_BRACKETS.search(text):
        return None
    lines, delimiter = text.replace(mark, ".").split("\n"), table.delimiter.strip(" ") or None
    try:
        values = np.loadtxt(lines, complex, comments=None, delimiter=delimiter, ndmin=2)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _values(
    table: _Table, rows: Sequence[int], headings: list[str], columns: list[int], width: int, mark: str
) -> Array:
    if (values := _plain_values(table, rows, mark)) is not None and values.shape == (len(rows), width):
        return values[:, columns]
    values = np.empty((len(rows), len(columns)), complex)
    for number, index in enumerate(rows):
        row, place = table.row(index), f"{table.path}, line {index + 1}"
        if len(row) > width:
            raise InputError(
                f"{place}: '{table.typed[index].strip():.60}' has {len(row)} cells for {counted(width, 'column')}. "
                "Give each line the same number, or begin the line with # if it is a remark."
            )
        row += [""] * (width - len(row))
        values[number] = [cells.value(row[column], mark) for column in columns]
        if not (finite := np.isfinite(values[number])).all():
            column = columns[np.argmin(finite)]
            raise _bad_cell(f"{place}, column {(headings and headings[column]) or column + 1}", row[column], mark)
    return values


def _without_numbered_header(table: _Table, rows: list[int]) -> tuple[list[int], list[str]]:
    """pandas heads unnamed columns with 0, 1, 2, ..., and leaves the cell above its index empty."""
    first = table.row(rows[0])
    counted_from_zero = list(map(str, range(len(first))))
    if len(rows) > 1 and first == ["", *counted_from_zero[:-1]] and table.row(rows[1])[0] == "0":
        return rows[1:], first
    if len(rows) > 1 and len(first) > 1 and first == counted_from_zero and "." in table.lines[rows[1]]:
        raise InputError(
            f"{table.path}: its first line may be data, or the header that pandas writes. "
            "Delete it, or write 0.0 for 0."
        )
    return rows, []


def _first_blank_line(table: _Table, rows: list[int], header: int | None) -> int | None:
    """In a single column, an empty cell is an empty line."""
    indices = range(header if header is not None and table.lines[header] else rows[0], rows[-1])
    return next((index + 1 for index in indices if not table.typed[index].strip(' \t"')), None)


def _parsed(text: str, path: Path, asked: str, notes: list[str]) -> StoredArray:
    table = _table(path, text, asked)
    first = _first_row(table)
    rows, headings = _without_numbered_header(table, table.filled[first:])
    widths = [len(table.row(index)) for index in rows[:_ROWS_FOR_WIDTH]]
    width = max(sorted(set(widths), reverse=True), key=widths.count)
    header = None
    if not headings:
        header, headings = _header(table, rows[0], width)
    if header is not None and table.lines[header]:
        rows = [index for index in rows if table.lines[index] != table.lines[header]]
    if titles := [str(index + 1) for index in table.filled[:first] if index != header]:
        notes.append(f"{path}: the text above its numbers was passed over, on line {', '.join(titles):.100}.")
    width = max(width, len(headings))
    if width == 1 and (blank := _first_blank_line(table, rows, header)):
        notes.append(f"{path}: line {blank} is empty, and was passed over. If a value is missing there, fill it in.")
    may_be_prose = header is not None and not table.lines[header] and headings[0].lower() not in AXES
    columns = None if may_be_prose else _wanted_columns(headings, table.row(rows[0]), asked, path, notes)
    columns = columns or _filled_columns(table, rows, headings, width)
    mark = _decimal_mark(table, rows, columns, notes)
    if table.delimiter == cells.WHOLE_LINE:
        notes.append(f"{path}: its lines differ in length, so each was read as one number, with its digits in groups.")
    values = _values(table, rows, headings, columns, width, mark)
    names = tuple(headings[column] for column in columns) if headings else ()
    if len(columns) == 1 and names and names[0] in AXES:
        notes.append(f"{path}: its only column of numbers was read as the values, though it is headed {names[0]}.")
    other = None
    if mark == "," and all(re.fullmatch(r"\s*[-+]?\d+,\d+\s*", table.lines[index]) for index in rows):
        other = np.loadtxt([table.lines[index] for index in rows], delimiter=",", ndmin=2)
    return StoredArray(values.shape, lambda: values, headings=names, as_two_columns=other)


def _count_numbers(data: bytes) -> int:
    """An upper bound on how many numbers the text holds: each follows a blank or a delimiter."""
    count = 0
    for start in range(0, len(data), 2**24):
        codes = np.frombuffer(data[start : start + 2**24 + 1], np.uint8)
        between = ((codes <= ord(" ")) & (codes > 0)) | (codes == ord(",")) | (codes == ord(";")) | (codes == ord("|"))
        count += int(np.count_nonzero(between[:-1] & ~between[1:]))
    return count


def text_arrays(path: Path, asked: str, notes: list[str]) -> dict[str, StoredArray]:
    """Octave's text has a name above each of its arrays. Any other holds one array, which gets the empty name; or
    the name `asked` for, if a column has that."""
    data = read_bytes(path, MAX_TEXT_BYTES, _USE_BINARY)
    if _count_numbers(data) > _MOST_NUMBERS:
        raise InputError(f"{path}: has more than the {_MOST_NUMBERS:,} numbers that are read from text. {_USE_BINARY}")
    text = decode(data, path, notes)
    if text.startswith("# Created by Octave"):
        return octave_arrays(text)
    array = _parsed(text, path, asked, notes)
    return {asked if asked.casefold() in map(str.casefold, array.headings) else "": array}
