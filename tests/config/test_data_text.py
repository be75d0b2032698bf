"""Text data take the spellings that tables of parameters take, and name the cell that they cannot read."""

import re

import numpy as np
import pandas
import pytest

from sprom_cli import InputError
from sprom_cli.config.tables.files import read_table
from sprom_cli.config.tables.layout import Wanted
from sprom_cli.space.grid import Grid
from tests.config.test_data_formats import BUMP, LINE, OBLONG, X, as_text, on, read

LARGE = np.array([-96008.5, 54003.5, 0.25, 5999.5, -0.5, 1234567.75, 24008.5, 12.0])
SPELLINGS = {
    "minus": lambda value: str(value).replace("-", "\u2212"),
    "thousands": lambda value: f"{value:,}",
    "european": lambda value: f"{value:,}".translate(str.maketrans(".,", ",.")),
    "spaced": lambda value: f"{value:,}".replace(",", "\u202f"),
    "swiss": lambda value: f"{value:,}".replace(",", "'"),
    "as text": lambda value: f"'{value}",
    "typeset": lambda value: f"{value:.9e}".replace("e", "\u00d710^"),
    "fortran": lambda value: f"{value:.9e}".replace("e", "D"),
}


def rows(values=BUMP, line="{},{}\n"):
    return "".join(map(line.format, X, values))


@pytest.mark.parametrize("line", ["{0};{1}\n", "{0}\t{1}\n", "{0}|{1}\n", '"{0}","{1}"\n', "{1}\n"])
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_each_spelling_of_a_table_is_read(spell, line):
    text = line.format("x", "V") + "".join(line.format(spell(x), spell(v)) for x, v in zip(X, LARGE, strict=True))
    np.testing.assert_array_equal(read(as_text(text))[0], LARGE)


@pytest.mark.parametrize("top", ["A trap\nx,V\n", "x,V\nm,-\n", "sep=,\nx,V\n", "Run 3 of 2020\n,\nx (m),V (J)\n"])
def test_text_above_the_numbers_is_passed_over_with_a_note(top):
    array, notes = read(as_text(top + rows() + ",\n"))
    assert np.array_equal(array, BUMP) and "passed over" in notes


@pytest.mark.parametrize(
    "cell", ["", "#DIV/0!", "#N/A", "#WERT!", "NA", "nan", "-", "10%", "oops", "(8.0)", "1.500+-100"]
)
@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize(("row", "column"), [(0, 0), (0, 1), (3, 0), (7, 1)])
def test_a_bad_cell_is_named(cell, mark, row, column):
    table = np.column_stack([X, BUMP]).astype(str)
    table[row, column] = cell
    text = f"# a trap\nx{mark}V\n" + "\n".join(map(mark.join, table))
    with pytest.raises(InputError, match=f"line {row + 3}, column {'xV'[column]}: .*{re.escape(cell[:3]) or 'empty'}"):
        read(as_text(text))


@pytest.mark.parametrize("cell", ["", "#DIV/0!", "oops"])
def test_a_sample_that_begins_with_a_bad_cell_is_not_dropped(cell):
    with pytest.raises(InputError, match="line 1, column 1"):
        read(as_text("".join(",".join([first, *map(str, BUMP[1:])]) + "\n" for first in (cell, "1", "2"))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,V\n" + rows(line="{},\n"), "line 2, column V: the cell is empty"),
        ("x,V\n" + rows(line="{},{:.0%}\n"), "line 2, column V: '0%' is not a number"),
        ("x,V\n" + rows() + "Total,3\n", "line 10, column x: 'Total'"),
        (rows() + "1,2,3\n", "line 9: '1,2,3' has 3 cells for 2 columns"),
        ("V\n1\n\n" + "1\n" * 6, "line 3 is empty"),
        ("V\nabout 2\n" + "1\n" * 7, "line 2: 'about 2'"),
        ("V\noops\n" + "1\n" * 7, "shape.*passed over"),
        ("x,V,V_im\n" + rows(line="{},{},1\n"), "real and imaginary parts"),
    ],
)
def test_other_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        read(as_text(text))


@pytest.mark.parametrize(
    "line", ["{} {} % volts\n", "{}, {}; # volts\n", "\t{}\t\t{}\n", ",{},{},\n", "{},{};\n", "{},{}#V\n"]
)
def test_comments_and_spare_delimiters(line):
    np.testing.assert_array_equal(read(as_text("#DATA\n" + rows(line=line)))[0], BUMP)


def test_a_point_far_down_shows_that_commas_are_delimiters():
    spike = np.where(np.arange(500) == 101, 0.5, 0).tolist()
    text = "".join(f"{site},{value:g}\n" for site, value in enumerate(spike))
    assert read(as_text(text), Grid((500,), ((0, 500),)))[0].tolist() == spike


def test_a_column_is_chosen_by_its_name_and_an_index_is_passed_over():
    pandas.DataFrame({"W": 2 * BUMP, "x": X, "who": "me", "V": BUMP}).to_csv("V.csv")
    np.testing.assert_array_equal(read("V.csv")[0], BUMP)
    np.testing.assert_array_equal(read("V.csv:W")[0], 2 * BUMP)
    for frame in (pandas.DataFrame({"x": X, "trap": BUMP}), pandas.DataFrame(BUMP)):
        frame.to_csv("V.csv")
        np.testing.assert_array_equal(read("V.csv", LINE)[0], BUMP)


def test_octaves_structs_ranges_and_arrays_of_three_axes():
    shots = np.array([on(OBLONG), -on(OBLONG)])
    text = (
        "# Created by Octave 9.2.0\n# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 3\n"
        "# name: label\n# type: sq_string\n# elements: 1\n# length: 2\nab\n\n"
        "# name: x\n# type: double_range\n# base, limit, increment\n1.75 -1.75 -0.5\n\n"
        "# name: psi\n# type: matrix\n# ndims: 3\n 2 8 6\n" + "\n".join(map(str, shots[:, ::-1].ravel("F")))
    )
    np.testing.assert_array_equal(read(as_text(text, "V.mat"), OBLONG)[0], shots)


def test_a_percentage_in_a_table_is_no_summary(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*column v: '10%' is not a number"):
        read_table(tmp_path / as_text("g,v\n1,10%\n2,20%\n", "table.csv"), Wanted(["g", "v"], ["g", "v"]), [])
