"""The header and the rows of an ``.xlsx`` workbook."""

import warnings
import zipfile
from pathlib import Path

from sprom_cli.config.table_layout import HEADER_WITHIN, Row, Wanted
from sprom_cli.config.table_numbers import Exact
from sprom_cli.errors import InputError, suggest

_MOST_UNPACKED = 2**30


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value))
    return "" if value is None else str(value).strip()


def _sheets(path: Path) -> dict[str, list[Row]]:
    """Without their empty rows and columns. A formula counts by the value that was saved with it."""
    import openpyxl

    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > _MOST_UNPACKED:
                raise ValueError("it unpacks to over 1 GiB")
            sheets = {}
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                sheets[sheet.title] = [list(map(_cell, values)) for values in sheet.iter_rows(values_only=True)]
    except Exception as error:  # noqa: BLE001  (a damaged workbook can make its reader raise almost anything)
        raise InputError(f"{path}: cannot be read as a workbook ({error!s:.200}). Save it again, or as CSV.") from None
    found = {}
    for title, rows in sheets.items():
        filled = sorted({column for cells in rows for column, cell in enumerate(cells) if cell})
        found[title] = [
            Row(line, [cells[column] if column < len(cells) else "" for column in filled])
            for line, cells in enumerate(rows, 1)
            if any(cells)
        ]
    return found


def _divided(rows: list[Row], wanted: Wanted) -> tuple[Row | None, list[Row]]:
    first = len(rows[:HEADER_WITHIN])
    if wanted.columns:
        first = next((index for index, row in enumerate(rows) if wanted.holds_values(row.cells)), len(rows))
    counts = [(wanted.named_in(row.cells), -index) for index, row in enumerate(rows[:first])]
    most, place = max(counts, default=(0, 0))
    header = rows[-place] if most else None
    return header, rows[first:] if wanted.columns else rows[1 - place :] if most else []


def sheet_rows(path: Path, title: str | None, wanted: Wanted) -> tuple[Row | None, list[Row], str]:
    """Of the sheet with that `title`, or else of the only one that has such a table; and its title."""
    sheets = _sheets(path)
    if title is not None and title not in sheets:
        raise InputError(f"{path}: has no sheet '{title}'. {suggest(title, sheets)}")
    tables = {name: _divided(rows, wanted) for name, rows in sheets.items() if title in (None, name)}
    tables = {name: table for name, table in tables.items() if table[0] or table[1]}
    whole = [
        name
        for name, (header, _) in tables.items()
        if not header or wanted.columns or wanted.named_in(header.cells) >= len(wanted.required)
    ]
    if len(whole) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(whole)} each have a table. Name one, as in {path.name}:{whole[0]}."
        )
    return next(((*tables[name], name) for name in (*whole, *tables)), (None, [], next(iter(sheets), "")))
