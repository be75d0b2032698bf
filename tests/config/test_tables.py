"""Parameter tables as spreadsheets and scripts save them."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sprom_cli import InputError
from sprom_cli.planning.resolving import make_plan
from tests.cases import pulse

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
        "sep=;\na;b\n0.5;1.25\n1.5;-2e-3\n2;3\n",
    ],
    ids=range(11),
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
        ("a,b,A\n1,2,3\n", "two columns are named 'a'"),
        ("n,a,b\n1,1,2\nTotal,1,2\n", "line 3: 'Total'"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
        (b"PK\3\4\0\0" + bytes(range(200)), "not a text file"),
    ],
    ids=range(13),
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


def test_npy_refusals():
    np.save("gap.npy", [[1, 2], [3, np.inf]])
    np.save("objects.npy", np.array([{}, {}]), allow_pickle=True)
    for name, message in (
        ("gap.npy", "row 2, column b"),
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
