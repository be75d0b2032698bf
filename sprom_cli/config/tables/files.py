"""Parameter tables from delimited text, ``.xlsx`` and ``.npy`` files."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.tables import layout
from sprom_cli.config.tables.layout import Row, Wanted
from sprom_cli.config.tables.numbers import Lacking, decimal_mark, number, tidy
from sprom_cli.config.tables.sheets import sheet_rows
from sprom_cli.config.tables.summaries import summary_labels, summary_notes
from sprom_cli.config.tables.text import text_rows
from sprom_cli.config.text import MAX_TEXT_BYTES, decode, read_bytes
from sprom_cli.errors import InputError, counted

_WORKBOOK = re.compile(r"(?is)(.*\.xls[xm])(?::(.+))?")


def _numbers(rows: list[Row], columns: Mapping[str, int], wanted: Wanted, source: str) -> dict[str, Array]:
    texts = {name: [tidy(row.cells[column]) for row in rows] for name, column in columns.items()}
    given = {"comma": ",", "point": "."}.get(wanted.decimal or "")
    if (mark := given or decimal_mark([cell for column in texts.values() for cell in column])) is None:
        line, cell = next(
            (row.line, cell) for own in texts.values() for row, cell in zip(rows, own, strict=True) if "," in cell
        )
        raise InputError(
            f"{source}, line {line}: the comma in '{cell}' may mark decimals or thousands. "
            f"Set {wanted.prefix}decimal to comma or point."
        )
    table = {name: np.array([number(cell, mark) for cell in column]) for name, column in texts.items()}
    for name, values in table.items():
        if not np.isfinite(values).all():
            index = int(np.argmin(np.isfinite(values)))
            cell = texts[name][index]
            problem = (
                f"'{cell:.40}' is not a finite number with '{mark}' as decimal mark" if cell else "the value is missing"
            )
            problem = cell.reason if isinstance(cell, Lacking) else f"{problem}. Correct it, or delete the row"
            raise InputError(f"{source}, line {rows[index].line} (row {index + 1}), column {name}: {problem}.")
    return table


def _from_rows(
    header: Row | None, rows: list[Row], by_commas: bool, wanted: Wanted, source: str, notes: list[str]
) -> dict[str, Array]:
    if header is not None:
        rows = [row for row in rows if row.cells != header.cells]
    if wanted.columns:
        if header is not None:
            wanted.require_same_order(header, source)
        elif rows:
            rows = layout.without_numbered_header(rows, len(wanted.columns), source, notes)
        header, place = Row(0, list(wanted.columns)), f"{source} ({wanted.prefix}columns)"
    elif header is None:
        raise wanted.no_header(source)
    else:
        place = f"{source}, line {header.line}"
    indexed = bool(rows) and layout.has_unnamed_index(header, rows, wanted, by_commas)
    if not indexed:
        layout.refuse_transposed(header, rows, wanted, source)
    if not rows:
        raise InputError(f"{source}: has no rows of values. Add one row a sample.")
    headings = [""] * indexed + header.cells
    columns = wanted.locate(headings, place)
    if indexed:
        notes.append(f"{source}: its first column has no heading, and was taken for the rows' names.")
    if ignored := [heading for column, heading in enumerate(headings) if heading and column not in columns.values()]:
        notes.append(f"{source}: ignoring the columns that no formula uses: {', '.join(ignored):.200}.")
    for name, column in columns.items():
        if wanted.renamed(headings[column]) and name in headings:
            notes.append(f"{source}: {name} is read from the column {headings[column]}, as `sprom export` names it.")
        elif layout.in_other_case(headings[column], name):
            notes.append(f"{source}: {name} is read from the column {headings[column]}, which differs in letter case.")
    if units := [headings[column] for column in columns.values() if layout.UNIT.search(headings[column])]:
        notes.append(
            f"{source}: the numbers under {', '.join(units):.200} are used as they stand; no unit is converted."
        )
    for row in rows:
        layout.check_row(row, headings, source, by_commas)
        row.cells.extend([""] * (len(headings) - len(row.cells)))
    labels = summary_labels(rows, columns.values(), source)
    table = _numbers(rows, columns, wanted, source)
    notes += summary_notes(rows, labels, table, source)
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
        if len(headings) != len(columns) and len(array) == len(headings or wanted.required):
            raise InputError(f"{path}: has the shape {array.shape}, so it looks transposed. Save one row a sample.")
        if len(headings) != len(columns):
            raise InputError(
                f"{path}: has {counted(len(columns), 'column')} without names. "
                f"List one name for each, in order, in {wanted.prefix}columns."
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
    """The columns that `wanted` names, in the file's order. A workbook may name its sheet after a colon."""
    if path.suffix.lower() == ".npy":
        return _read_npy(path, wanted)
    if path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{path}: sprom does not read this kind of spreadsheet. Save it as .xlsx or CSV.")
    if workbook := _WORKBOOK.fullmatch(str(path)):
        header, rows, title = sheet_rows(Path(workbook[1]), workbook[2], wanted, notes)
        return _from_rows(header, rows, False, wanted, f"{workbook[1]}:{title}", notes)
    try:
        header, rows, delimiter = text_rows(decode(read_bytes(path, MAX_TEXT_BYTES), path, notes), wanted, str(path))
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as a table ({error}). Save it as CSV.") from None
    return _from_rows(header, rows, delimiter == ",", wanted, str(path), notes)


def describe_table(path: Path, table: Mapping[str, Array]) -> str:
    """One line on what was read, so that the user notices a table that was misread."""
    ranges = ", ".join(f"{name} from {values.min():.6g} to {values.max():.6g}" for name, values in table.items())
    return f"Read {counted(len(next(iter(table.values()))), 'row')} from {path}: {ranges}."
