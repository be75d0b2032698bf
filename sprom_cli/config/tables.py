"""Parameter tables from delimited text and ``.npy`` files."""

import csv
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.text import decode, read_bytes, ungrouped
from sprom_cli.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20
_HEADER_WITHIN = 200
_SUMMARY = re.compile(r"(grand |sub)?total:?|sum|mean|average", re.IGNORECASE)
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Wanted:
    """The names to look for; those among them that nothing else defines; and the user's hints."""

    names: Collection[str]
    required: Collection[str]
    columns: Sequence[str] | None = None
    decimal: str | None = None
    prefix: str = "sampling."

    def match(self, heading: str) -> str | None:
        heading = unicodedata.normalize("NFKC", heading).strip().lstrip("#%").strip()
        if heading in self.names:
            return heading
        alike = [name for name in self.names if name.casefold() == re.sub(r"[\s-]+", "_", heading).casefold()]
        return alike[0] if len(alike) == 1 else None

    def locate(self, headings: Sequence[str], place: str) -> dict[str, int]:
        found: dict[str, int] = {}
        for column, heading in enumerate(headings):
            if (name := self.match(heading)) is not None and found.setdefault(name, column) != column:
                raise InputError(f"{place}: two columns are named '{name}'. Remove or rename one.")
        if missing := sorted(set(self.required) - set(found)):
            raise InputError(
                f"{place}: no column is named {', '.join(missing)}; the columns are {', '.join(headings):.200}. "
                "Rename a column, or give the value under parameters."
            )
        if not found:
            raise InputError(f"{place}: no column is named after a parameter. Name them as in the formulas.")
        return found


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;,|" if mark in line.strip()), " ")


def _find_header(lines: list[str], wanted: Wanted, path: Path) -> tuple[int, str, list[str]]:
    """The last line that names the most parameters, so that a title which names some is passed over."""
    best, most = None, 0
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        if most and not re.search(r"[^\W\deE]|\b[eE]\b", line) and re.search("[0-9]", line):
            break  # the numbers have begun
        line = re.sub(r"^\s*[#%]+ +", "", line)
        for delimiter in dict.fromkeys([*(mark for mark in "\t;,|" if mark in line), " "]):
            cells = _cells(line, delimiter)
            count = len({wanted.match(cell) for cell in cells} - {None})
            if count > most or (count == most > 0 and best is not None and best[0] < number):
                best, most = (number, delimiter, cells), count
    if best is None:
        raise InputError(
            f"{path}: found no header that names a parameter ({', '.join(sorted(wanted.names))}). "
            "Add a header line, or list the names in order in sampling.columns."
        )
    return best


def _data_rows(lines: list[str], first: int, delimiter: str, header: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines[first:], first + 1):
        if line.strip(' \t;,"|') and not re.match(r"\s*(#(?![A-Z/]+[!?0A])|%)", line):  # '#N/A' is a value
            cells = _cells(line, delimiter)
            if cells != header:
                yield number, cells


def _decimal_mark(cells: list[tuple[int, str]], wanted: Wanted, path: Path) -> str:
    if wanted.decimal:
        return "," if wanted.decimal == "comma" else "."
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    if not with_comma:
        return "."
    for _, cell in (*with_comma, *cells):
        if ("," in cell or "." in cell) and not any(pattern.fullmatch(cell) for pattern in _THOUSANDS.values()):
            mark = max(".,", key=cell.rfind)
            if mark == "," or any("." in other for _, other in with_comma):
                return mark
    line, cell = with_comma[0]
    raise InputError(
        f"{path}, line {line}: the comma in '{cell}' may mark decimals or thousands. "
        "Set sampling.decimal to comma or point."
    )


def _number(cell: str, mark: str) -> float:
    other = "," if mark == "." else "."
    if other in cell:
        if not _THOUSANDS[other].fullmatch(cell.partition(mark)[0]):
            return math.nan
        cell = cell.replace(other, "")
    cell = re.sub(r" ?[*x] ?10\^\(?([-+]?[0-9]+)\)?$", r"e\1", cell) if "^" in cell else cell
    try:
        return float(cell.replace(mark, "."))
    except ValueError:
        return math.nan


def _check_row(row: Row, header: list[str], path: Path) -> None:
    line, cells = row
    if any(cells[len(header) :]):
        raise InputError(
            f"{path}, line {line}: has {len(cells)} values for {len(header)} columns. "
            "If it has decimal commas, separate the columns with semicolons."
        )
    if len(cells) < len(header) and header[len(cells)]:
        raise InputError(
            f"{path}, line {line}: has {len(cells)} values for {len(header)} columns, so one is missing. "
            "Fill it in, or delete the row."
        )
    if _SUMMARY.fullmatch(cells[0]):
        raise InputError(f"{path}, line {line}: '{cells[0]}' looks like a summary, not a sample. Delete the row.")


def _read_text(path: Path, wanted: Wanted, notes: list[str]) -> dict[str, Array]:
    lines = decode(read_bytes(path, MAX_TEXT_BYTES), path, notes).split("\n")
    if wanted.columns:
        numeric = (number for number, line in enumerate(lines) if re.match(r'[\s"]*[-+\u2212]?[.,]?[0-9]', line))
        first = next(numeric, len(lines))
        delimiter = _delimiter(lines[first]) if first < len(lines) and len(wanted.columns) > 1 else " "
        header, place = list(wanted.columns), f"{path} (sampling.columns)"
    else:
        number, delimiter, header = _find_header(lines, wanted, path)
        first, place = number + 1, f"{path}, line {number + 1}"
    rows = list(_data_rows(lines, first, delimiter, header))
    if not rows:
        raise InputError(f"{path}: has no rows of values. Add one row a sample.")
    counts_up = [cells[0] for _, cells in rows] in ([str(i + base) for i in range(len(rows))] for base in (0, 1))
    if (
        counts_up
        and (len(rows) > 2 or delimiter != ",")
        and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in rows)
    ):
        header = ["", *header]  # an index column without a heading
    columns = wanted.locate(header, place)
    if ignored := [heading for column, heading in enumerate(header) if heading and column not in columns.values()]:
        notes.append(f"{path}: the model does not use the column(s) {', '.join(ignored):.200}.")
    for row in rows:
        _check_row(row, header, path)

    def tidy(cell: str) -> str:
        return cell if re.fullmatch(r"[-+0-9.,eE]*", cell) else ungrouped(cell.lstrip("'"))

    texts = {name: [(line, tidy(cells[column])) for line, cells in rows] for name, column in columns.items()}
    mark = _decimal_mark([cell for column in texts.values() for cell in column], wanted, path)
    table = {name: np.array([_number(cell, mark) for _, cell in column]) for name, column in texts.items()}
    for name, values in table.items():
        if not np.isfinite(values).all():
            row_index = int(np.argmin(np.isfinite(values)))
            line, cell = texts[name][row_index]
            problem = (
                f"'{cell:.40}' is not a finite number with '{mark}' as decimal mark" if cell else "the value is missing"
            )
            raise InputError(
                f"{path}, line {line} (row {row_index + 1}), column {name}: {problem}. Correct it, or delete the row."
            )
    return table


def _read_npy(path: Path, wanted: Wanted) -> dict[str, Array]:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # noqa: BLE001  (a damaged header can raise almost anything)
        raise InputError(
            f"{path}: is not a readable .npy file of numbers ({error}). Save it with numpy.save."
        ) from None
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{path}: has the shape {array.shape}. Save one row a sample and one column a parameter.")
    if array.dtype.names:
        headings, columns = list(array.dtype.names), [array[name] for name in array.dtype.names]
    else:
        columns = list(array.reshape(len(array), -1).T)
        headings = list(wanted.columns or (wanted.required if len(wanted.required) == 1 else ()))
        if len(headings) != len(columns):
            raise InputError(
                f"{path}: has {len(columns)} column(s) without names. "
                "List one name for each, in order, in sampling.columns."
            )
    table = {name: columns[column] for name, column in wanted.locate(headings, str(path)).items()}
    for name, values in table.items():
        if values.dtype.kind not in "iuf" or values.ndim != 1:
            raise InputError(f"{path}, column {name}: holds {values.dtype} values. Save one real number a sample.")
        if not np.isfinite(values).all():
            raise InputError(
                f"{path}, row {np.argmin(np.isfinite(values)) + 1}, column {name}: is not finite. "
                "Correct it, or delete the row."
            )
    return {name: np.array(values, dtype=float) for name, values in table.items()}


def read_table(path: Path, wanted: Wanted, notes: list[str]) -> dict[str, Array]:
    """The columns that `wanted` names, in the file's order."""
    if path.suffix.lower() == ".npy":
        return _read_npy(path, wanted)
    try:
        return _read_text(path, wanted, notes)
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as a table ({error}). Save it as CSV.") from None
