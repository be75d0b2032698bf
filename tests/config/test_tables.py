"""Parameter tables as spreadsheets and scripts save them."""

import contextlib
import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sprom_cli import InputError
from sprom_cli.planning.resolving import make_plan
from tests.cases import custom, pulse, write_config

EXPECTED = [[0.5, 1.25], [1.5, -2e-3], [2, 3]]


def read(content, name="table.csv", **sampling):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    plan = make_plan(pulse(parameters={"gamma": 1}, sampling={"file": name, **sampling}, solver={"kind": "fom"}))
    assert set(plan.parameters["gamma"]) == {1}
    return np.column_stack([plan.parameters["a"], plan.parameters["b"]]).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n0.5,1.25\n1.5,-2e-3\n2,3",
        "a;b\r\n0,5;1,25\r\n1,5;-0,002\r\n2;3\r\n",
        "a\tb\n0.5\t1.25\n1.5\t\u22120.002\n2\t3\n".encode("utf-16"),
        "\ufeff  a    b\n 0.5 1.25\n 1.5 -2D-3\n 2   3\n",
        "# a b\n0.5 1.25\n1.5 -2e-3\n# a remark\n2 3\n",
        "Study of a and b, caf\u00e9\n\n# made 2026\n A , B \n0.5,1.25\n,\n\n1.5,-2e-3\n2,3\n".encode("cp1252"),
        ",a,b\n0,0.5,1.25\n1,1.5,-2e-3\n2,2,3\n",
        '"a","b"\n"1",0.5,1.25\n"2",1.5,-2e-3\n"3",2,3\n',
        'id,label,b,a,\n7,"x, y",1.25,0.5,\n8,z,-2e-3,1.5,\n9,,3,2,\n',
        'a,b\n"0,5","1,25"\n"1,5","-0,002"\n2,3\n',
        'a,b,label\n0.5,1.25,"first\n# line\n\nof three"\n1.5,-2e-3,second\n2,3,\n',
        '"a\n[m]","b\n[s]"\n0.5,1.25\n1.5,-2e-3\n2,3',
        '"a" "b"\n"1" 0.5 1.25\n"3" 1.5 -2e-3\n"7" 2 3\n',
        "a b\nfirst 0.5 1.25\nsecond 1.5 -2e-3\nthird 2 3\n",
        "# a b\n0.5,1.25\n1.5,-2e-3\n2,3",
        "# a b\n0.5, 1.25\n1.5, -2e-3\n2, 3",
        "#a,b\n0.5 1.25\n1.5 -2e-3\n2 3",
        "a, b\n0,5\t1,25\n1,5\t-0,002\n2\t3",
        "a [V/m],b (1/W/km)\n0.5,1.25\n1.5,-2e-3\n2,3",
        "a [V / m]  b (1/s)\n0.5 1.25\n1.5 -2e-3\n2 3",
        "a / mm;b in s\n0.5;1.25\n1.5;-2e-3\n2;3",
        "a (std),a,b\n9,0.5,1.25\n9,1.5,-2e-3\n9,2,3",
        "sep=;\na;b\n0.5;1.25\n1.5;-2e-3\n2;3\n",
    ],
    ids=range(23),
)
def test_forms_of_one_table(content):
    assert read(content) == EXPECTED


def test_tables_without_a_header_take_their_names_from_the_config():
    np.save("plain.npy", EXPECTED)
    np.save("named.npy", np.rec.fromarrays(np.transpose(EXPECTED), names="A,b"))
    assert read(None, "plain.npy", columns=["a", "b"]) == read(None, "named.npy") == EXPECTED
    assert read("0.5 1.25\n1.5 -2e-3\n2 3", columns=["a", "b"]) == EXPECTED
    with pytest.raises(InputError, match=r"sampling\.columns"):
        read(None, "plain.npy")


def test_an_ambiguous_comma_takes_an_option():
    assert read("a;b\n1,250;2", decimal="comma") == [[1.25, 2]]
    assert read("a;b\n1,250;2", decimal="point") == [[1250, 2]]
    assert read("a;b\n1.250,5;2") == read("a;b\n1,250.5;2") == [[1250.5, 2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,\n", r"line 3 \(row 2\), column b: the value is missing"),
        ("a,b\n1,2\n3\n", "line 3: has 1 values for 2 columns"),
        ("a,b\n1,nan\n", "line 2 .*'nan' is not a finite"),
        ("a,b\n1,2\n#N/A,2\n", "line 3 .*not a finite"),
        ("a,b\n0,5,1,5\n", "line 2: .*decimal commas"),
        ("a;b\n1,250;2\n", "line 2: .*decimals or thousands"),
        ("a;b\n0,5;0.5\n", "line 2 .*column b"),
        ("a,c\n1,2\n", "no column is named b"),
        ("a,b,a\n1,2,3\n", "two columns are named 'a'"),
        ("n,a,b\n1,1,2\nTotal,1,2\n", "line 3: 'Total'"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
        ("a,0.5,1.5,2\nb,1,2,3\n", "looks transposed"),
        ("a,b\n0,5,2\n1,5,3\n2,5,4\n", "numbers the rows.*decimal commas"),
        ("id,a,b\n1,0,5,2\n2,1,5,3\n3,2,5,4\n", "decimal commas"),
        ("a b\n1 0.5 2\n3 1.5 3\n", "Give every column a heading, also one that numbers the rows.$"),
        ('a,b,c\n1,2,"open\n3,4,x\n', "line 2: a quote is opened"),
        ('a,b,c\n1,2,"two\nlines"\n3,,x\n', "line 4 .*missing"),
        ("a [m],a [mm],b\n1,2,3\n", "two columns are named 'a'"),
        ("a [V/m],c (1/W/km)\n1,2\n", r"the columns are 'a \[V/m\]', 'c \(1/W/km\)'"),
        ("a,b\n0.5-1.5,2\n", "not a finite"),
        (b"PK\3\4\0\0" + bytes(range(200)), "not a text file"),
    ],
    ids=range(22),
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "before", ["0,1\n", "A,b\n", "first,second\n", "Values of b\n", "# b stands for the width\n", "a [m],b [s]\n"]
)
def test_what_stands_above_given_columns_is_no_sample(before):
    assert read(before + "0.5,1.25\n1.5,-2e-3\n2.0,3.0", columns=["a", "b"]) == EXPECTED


def test_a_numbered_first_line_gets_a_note_either_way():
    def first_and_notes(content):
        Path("t.csv").write_text(content)
        plan = make_plan(
            pulse(parameters={"gamma": 1}, sampling={"file": "t.csv", "columns": ["a", "b"]}, solver={"kind": "fom"})
        )
        return plan.values[0, :2].tolist(), " ".join(plan.origin.notes)

    for content in ("0,1\n0.5,2.0\n", ",0,1\n0,0.5,2.0\n"):
        first, notes = first_and_notes(content)
        assert (first, "taken for the header" in notes) == ([0.5, 2], True)
    first, notes = first_and_notes("0,1\n2,3\n")
    assert (first, "taken for a sample" in notes) == ([0, 1], True)
    assert first_and_notes("0.0,1.0\n0.5,2.0\n") == ([0, 1], "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("b,a\n1,2\n", "line 1: its header has the columns b, a, but sampling.columns says a, b"),
        ("# b [m], width\n1,2\n", "its header has the columns"),
        (",b,a\n0,1.5,2\n", "its header has the columns"),
        ("0.5 1.5 2 3\n1 2 3 4\n", "looks transposed"),
        ("nan,1\n2,3\n", "line 1 .*not a finite"),
        (",1\n2,3\n", "line 1 .*missing"),
    ],
)
def test_refusals_with_given_columns(content, message):
    with pytest.raises(InputError, match=message):
        read(content, columns=["a", "b"])


def test_a_trailing_comma_is_no_column_and_a_time_with_a_unit_is_no_parameter():
    assert read("1,2,\n3,4,\n", columns=["a", "b"]) == [[1, 2], [3, 4]]
    Path("t.csv").write_text("a,t (s)\n1,5\n")
    config = custom("p^2/2 + a*t*q^2", "1", 4, [0, 1]) | {"sampling": {"file": "t.csv"}}
    assert list(make_plan(config).parameters) == ["a"]


def test_fortrans_exponent_of_three_digits():
    assert read("a b\n0.15000-101 -.25000+101") == [[1.5e-102, -2.5e100]]


def test_what_was_read_is_printed(sprom):
    Path("t.csv").write_text("b,a\n1,2\n3,5\n")
    config = write_config(parameters={"gamma": 1}, sampling={"file": "t.csv"}, solver={"kind": "fom"})
    for command in ("check", "run", "sweep"):
        assert (
            "t.csv: b from 1 to 3, a from 2 to 5." in (errors := sprom(command, config)[2]) and "Read 2 rows" in errors
        )


def save_workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")


def test_workbooks():
    table = [
        ["Study of a"],
        [],
        [None, "A [m]", "note", "b"],
        [None, 0.5, "x", "1,25"],
        [None, 1.5, None, -2e-3],
        [None, 2, 1, 3],
    ]
    save_workbook(About=[["b is the width"]], Runs=table, Other=[["a", "c"], [1, 2]])
    assert read(None, "book.xlsx") == EXPECTED
    save_workbook(One=[["a", "b"], [7, 8]], Two=table, Bare=EXPECTED)
    assert read(None, "book.xlsx:Two") == read(None, "book.xlsx:Bare", columns=["a", "b"]) == EXPECTED
    for name, message in (("book.xlsx", "sheets One, Two each have a table"), ("book.xlsx:Too", "Did you mean 'Two'")):
        with pytest.raises(InputError, match=message):
            read(None, name)
    for cell, message in ((datetime.date(2026, 5, 1), "not a finite"), (True, "not a finite"), ("=1+1", "missing")):
        save_workbook(Runs=[["a", "b"], [1, cell]])
        with pytest.raises(InputError, match=f"book.xlsx:Runs, line 2 .*column b: .*{message}"):
            read(None, "book.xlsx")
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read("a,b\n1,2", "book.xlsx")


def test_npy_refusals():
    np.save("turned.npy", np.transpose(EXPECTED))
    np.save("gap.npy", [[1, 2], [3, np.inf]])
    np.save("objects.npy", np.array([{}, {}]), allow_pickle=True)
    for name, message in (
        ("gap.npy", "row 2, column b"),
        ("turned.npy", "looks transposed"),
        ("objects.npy", "not a readable"),
        ("none.npy", "not a readable"),
    ):
        with pytest.raises(InputError, match=message):
            read(None, name, columns=["a", "b"])


@given(
    st.lists(st.sampled_from([*'ab,;\t "#\n\n.-e019', "a,b\n", "a;b\n", "1,2\n"]) | st.text(max_size=1), max_size=25),
    st.binary(max_size=3),
)
def test_any_table_is_read_or_refused(pieces, tail):
    with contextlib.suppress(InputError):
        assert np.isfinite(read("".join(pieces).encode() + tail)).all()


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 2), min_size=1, max_size=4),
    st.sampled_from(";\t "),
    st.sampled_from(".,"),
)
def test_a_table_is_never_misread(rows, delimiter, mark):
    text = "\n".join(delimiter.join(map(str, row)).replace(".", mark) for row in [("a", "b"), *rows])
    try:
        assert read(text) == list(map(list, rows))
    except InputError as error:
        assert "decimals or thousands" in str(error)
