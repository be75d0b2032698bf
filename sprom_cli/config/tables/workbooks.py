"""The cells of an ``.xlsx`` workbook, with what a spreadsheet hides, merges or has yet to compute."""

import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sprom_cli.config.tables.layout import Row
from sprom_cli.config.tables.numbers import Exact, Lacking
from sprom_cli.errors import InputError

_MOST_UNPACKED, _MOST_COLUMNS, _MOST_CELLS = 2**30, 4096, 5 * 10**7
_TRUE = ("1", "true")
_NOT_COMPUTED = Lacking(
    "#N/A",
    "its formula has no saved value, so the value is missing. "
    "Recalculate the workbook in a spreadsheet program and save it, or write values in place of formulas",
)
_MERGED = Lacking("", "the value is missing, as the cell is merged with another. Unmerge the cells, and fill in each")


@dataclass
class Sheet:
    """`cells` holds the filled ones, by line and then by column, both counted from 1."""

    is_hidden: bool
    cells: dict[int, dict[int, str]] = field(default_factory=dict)
    hidden_lines: set[int] = field(default_factory=set)
    merged_lines: set[int] = field(default_factory=set)
    """The lines that took a value from a merged cell above them."""
    may_be_stale: bool = False
    """Whether it has formulas, in a workbook that computes them only on request."""

    def rows(self) -> list[Row]:
        """The sheet as rows, without the empty rows and columns."""
        columns = sorted(set().union(*self.cells.values()))
        return [Row(line, [cells.get(column, "") for column in columns]) for line, cells in sorted(self.cells.items())]


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value))
    return "" if value is None else str(value).strip()


def _parser(worksheet: Any, source: Any) -> Any:
    """openpyxl's public reader pads each row to its last styled cell, and drops what is hidden or merged."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell: dict[str, Any] = super().parse_cell(element)
            # A formula that gives text, even empty text, has been computed.
            cell["formula"] = element.find(FORMULA_TAG) is not None and element.get("t") != "str"
            return cell

    book = worksheet.parent
    return Parser(source, worksheet._shared_strings, True, book.epoch, book._date_formats)


def _fill_merged(sheet: Sheet, ranges: Iterator[tuple[int, int, int, int]]) -> None:
    """A number that is merged over several rows holds for each of them."""
    lines, columns = sorted(sheet.cells), sorted(set().union(*sheet.cells.values()))
    for left, top, right, bottom in ranges:
        value = sheet.cells.get(top, {}).get(left)
        for line in lines[bisect_left(lines, top) : bisect_right(lines, bottom)]:
            for column in columns[bisect_left(columns, left) : bisect_right(columns, right)]:
                if column == left and line > top and isinstance(value, Exact):
                    sheet.cells[line][column] = value
                    sheet.merged_lines.add(line)
                elif (line, column) != (top, left):
                    sheet.cells[line][column] = _MERGED


def _read_sheet(worksheet: Any, calculation: str, source: str) -> Sheet:
    """`calculation` is the workbook's element that says when formulas are computed."""
    sheet, columns = Sheet(worksheet.sheet_state != "visible"), set[int]()
    formula_lines: dict[int, list[int]] = {}
    with worksheet._get_source() as stream:
        for line, cells in (parser := _parser(worksheet, stream)).parse():
            for cell in cells:
                if cell["formula"]:
                    formula_lines.setdefault(cell["column"], []).append(line)
                if (text := _text(cell["value"])) or cell["formula"]:
                    sheet.cells.setdefault(line, {})[cell["column"]] = text or _NOT_COMPUTED
                    columns.add(cell["column"])
            if len(columns) > _MOST_COLUMNS or len(columns) * len(sheet.cells) > _MOST_CELLS:
                raise InputError(
                    f"{source}: has more than {_MOST_COLUMNS:,} filled columns or {_MOST_CELLS:,} cells. Name another "
                    "sheet after a colon in sampling.file, or save the parameters alone, with one row a sample."
                )
            if parser.row_dimensions.pop(str(line), {}).get("hidden") in _TRUE:
                sheet.hidden_lines.add(line)
    if re.search(r"fullCalcOnLoad=.(1|true)", calculation):  # XlsxWriter then saves 0 with every formula
        for column, lines in formula_lines.items():
            if all(sheet.cells[line][column] in ("0", _NOT_COMPUTED) for line in lines):
                for line in lines:
                    sheet.cells[line][column] = _NOT_COMPUTED
    sheet.may_be_stale = bool(formula_lines and re.search(r"calcMode=.manual", calculation))
    _fill_merged(sheet, (merged.bounds for merged in (parser.merged_cells.mergeCell if parser.merged_cells else ())))
    return sheet


def read_workbook(path: Path, title: str | None) -> dict[str, Sheet]:
    """Its sheets by title. Given a `title`, the others are left empty. A formula counts by its saved value."""
    import openpyxl

    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            archive = zipfile.ZipFile(stream)
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise ValueError("it unpacks to over 1 GiB")
            # openpyxl fills in defaults that would make every workbook ask for recalculation.
            parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
            calculation = "".join(re.findall(r"calcPr[^>]*", b"".join(parts).decode(errors="replace")))
            return {
                sheet.title: _read_sheet(sheet, calculation, f"{path}:{sheet.title}")
                if title in (None, sheet.title)
                else Sheet(False)
                for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
            }
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001  (a damaged workbook can make its reader raise almost anything)
        raise InputError(f"{path}: cannot be read as a workbook ({error!s:.200}). Save it again, or as CSV.") from None
