"""What a spreadsheet hides, merges, summarises or has yet to compute."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import PatternFill

from sprom_cli import InputError
from sprom_cli.config.tables.files import read_table
from sprom_cli.config.tables.layout import Wanted

SAMPLES = [[1, 4], [2, 9], [6, 5]]


def read(name="book.xlsx", columns=None):
    notes = []
    table = read_table(Path(name), Wanted({"a", "b"}, {"a", "b"}, columns), notes)
    return np.column_stack([table["a"], table["b"]]).tolist(), " ".join(notes)


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book, book.active


def save_with(book, **replacements):
    """openpyxl cannot save a formula's value, so the XML is edited."""
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("book.xlsx", "w") as edited:
        for name in plain.namelist():
            text = plain.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for old, new in replacements.values():
                text = text.replace(old, new)
            edited.writestr(name, text)


@pytest.mark.parametrize("header", [[["a", "b"]], []])
@pytest.mark.parametrize("saved", ["<v/>", "<v>0</v>"])
@pytest.mark.parametrize("place", [0, 3])
def test_a_row_of_formulas_that_were_never_computed_is_refused(header, saved, place):
    save_with(workbook(*header, *SAMPLES[:place], ["=1+1", "=2+2"], *SAMPLES[place:])[0], value=("<v/>", saved))
    with pytest.raises(InputError, match=f"line {place + 1 + len(header)} .*formula has no saved value.*Recalculate"):
        read(columns=None if header else ["a", "b"])


def test_a_computed_zero_is_a_zero():
    book, _ = workbook(["a", "b"], [1, "=A2-1"])
    save_with(book, value=("<v/>", "<v>0</v>"), calculation=('fullCalcOnLoad="1"', ""))
    assert read() == ([[1, 0]], "")
    save_with(book, value=("<v/>", "<v>0</v>"), calculation=('fullCalcOnLoad="1"', 'calcMode="manual"'))
    assert "may be out of date" in read()[1]


def test_hidden_rows_and_sheets_are_read_with_a_note():
    book, sheet = workbook(["a", "b"], *SAMPLES)
    sheet.row_dimensions[3].hidden = True
    book.create_sheet("New").append(["alpha", "b"])
    sheet.sheet_state, book.active = "hidden", 1
    book.save("book.xlsx")
    values, notes = read()
    assert values == SAMPLES
    assert "1 of the 3 rows are hidden" in notes and "book.xlsx:Sheet: this sheet is hidden" in notes


def test_a_merged_number_holds_down_its_rows_but_not_across():
    book, sheet = workbook(["Title"], ["a", "b"], [1, 4], [None, 9], [6, 5], [], [7, 8])
    for cells in ("A1:B1", "A3:A4", "A5:A6", "B5:B6"):
        sheet.merge_cells(cells)
    book.save("book.xlsx")
    values, notes = read()
    assert values == [[1, 4], [1, 9], [6, 5], [7, 8]] and "merged cell" in notes
    sheet.merge_cells("A7:B7")
    book.save("book.xlsx")
    with pytest.raises(InputError, match=r"line 7 .*column b.*merged"):
        read()


def with_row(label, values, label_first=True):
    rows = [("case", "a", "b"), *(("run", *sample) for sample in SAMPLES), (label, *values)]
    Path("t.csv").write_text("\n".join(",".join(map(str, row if label_first else row[::-1])) for row in rows))
    return read("t.csv")


@pytest.mark.parametrize("label_first", [True, False])
@pytest.mark.parametrize(
    ("label", "values"),
    [("Min", (1, 4)), ("MAX:", (6, 9)), ("Std dev", (2.65, 2.65)), ("median", (2, 5)), ("Average", (3, 6))],
)
def test_a_summary_row_is_refused(label, values, label_first):
    with pytest.raises(InputError, match=f"line 5: '{label}' looks like a summary"):
        with_row(label, values, label_first)


def test_a_row_that_may_be_a_summary_gets_a_note():
    assert "'max' was taken for a sample" in with_row("max", (20, 30))[1]
    assert "line 5: is the sum of the rows above" in with_row("Summe", (9, 18))[1]
    assert "line 5" not in with_row("last", (6, 9))[1]


def test_empty_cells_far_to_the_right_cost_nothing_and_filled_ones_are_capped():
    book, sheet = workbook(["a", "b"], *SAMPLES * 2000)
    for line in range(1, sheet.max_row):
        sheet.cell(line, 16384).fill = PatternFill("solid", fgColor="FFFF00")
    book.create_sheet("Wide").append(list(range(5000)))
    book.save("book.xlsx")
    assert read("book.xlsx:Sheet")[0] == SAMPLES * 2000
    with pytest.raises(InputError, match=r"Wide: has more than 4,096 filled columns.*sampling.file"):
        read()
