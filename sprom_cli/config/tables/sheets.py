"""The header and the rows of an ``.xlsx`` workbook."""

from pathlib import Path

from sprom_cli.config.tables.layout import HEADER_WITHIN, Row, Wanted
from sprom_cli.config.tables.workbooks import Sheet, read_workbook
from sprom_cli.errors import InputError, suggest


def _divided(rows: list[Row], wanted: Wanted) -> tuple[Row | None, list[Row]]:
    first = len(rows[:HEADER_WITHIN])
    if wanted.columns:
        first = next((index for index, row in enumerate(rows) if wanted.holds_values(row.cells)), len(rows))
    counts = [(wanted.named_in(row.cells), -index) for index, row in enumerate(rows[:first])]
    most, place = max(counts, default=(0, 0))
    header = rows[-place] if most else None
    return header, rows[first:] if wanted.columns else rows[1 - place :] if most else []


def _remarks(sheet: Sheet, rows: list[Row]) -> list[str]:
    """Notes on where the table differs from what a spreadsheet program shows."""
    remarks, lines = [], {row.line for row in rows}
    if sheet.is_hidden:
        remarks.append("this sheet is hidden, but the table was read from it. If another is meant, check its header.")
    if hidden := lines & sheet.hidden_lines:
        remarks.append(
            f"{len(hidden):,} of the {len(rows):,} rows are hidden or filtered out, first line {min(hidden)}, but they "
            "are samples too. Delete them if they are not meant."
        )
    if merged := lines & sheet.merged_lines:
        remarks.append(f"the number in a merged cell was taken for each of its rows, first for line {min(merged)}.")
    if sheet.may_be_stale:
        remarks.append("its formulas are recalculated only on request, so their saved values may be out of date.")
    return remarks


def sheet_rows(path: Path, title: str | None, wanted: Wanted, notes: list[str]) -> tuple[Row | None, list[Row], str]:
    """The header, rows and title of the sheet with that `title`, or else of the only one that has such a table."""
    sheets = read_workbook(path, title)
    if title is not None and title not in sheets:
        raise InputError(f"{path}: has no sheet '{title}'. {suggest(title, sheets)}")
    tables = {name: _divided(sheet.rows(), wanted) for name, sheet in sheets.items()}
    tables = {name: table for name, table in tables.items() if table[0] or table[1]}
    whole = [
        name
        for name, (header, _) in tables.items()
        if not header or wanted.columns or wanted.named_in(header.cells) >= len(wanted.required)
    ]
    if len(whole) > 1:
        listed = ", ".join(name + " (hidden)" * sheets[name].is_hidden for name in whole)
        raise InputError(f"{path}: the sheets {listed} each have a table. Name one, as in {path.name}:{whole[0]}.")
    if not tables:
        return None, [], title or next(iter(sheets), "")
    header, rows = tables[title := next(iter(whole or tables))]
    notes += [f"{path}:{title}: {remark}" for remark in _remarks(sheets[title], rows)]
    return header, rows, title
