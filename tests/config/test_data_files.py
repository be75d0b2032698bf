"""``model.data``, and the data that Python models read."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import sprom_cli
from sprom_cli.config.data.files import read_data
from sprom_cli.planning.resolving import make_plan
from sprom_cli.space.grid import Grid
from tests.cases import CONFIGS, custom, distance, final_states

X = np.linspace(-8, 8, 32, endpoint=False)
TABLE = np.arange(12.0).reshape(3, 4) / 7


def in_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["lab/V"], file["other"] = array, [1]


@pytest.mark.parametrize(
    ("location", "save"),
    [
        ("V.npy", np.save),
        ("V.npz", lambda path, array: np.savez(path, V=array, other=[1])),
        ("V.mat:trap", lambda path, array: scipy.io.savemat(path, {"trap": array, "other": 1})),
        ("V.h5:/lab/V", in_hdf5),
        ("V.txt", np.savetxt),
        ("V.csv", lambda path, array: np.savetxt(path, array, delimiter=",", newline="\r\n", header="volts")),
    ],
)
@pytest.mark.parametrize("array", [TABLE, TABLE + 2j])
def test_each_format_gives_the_same_array(location, save, array):
    save(location.partition(":")[0], array)
    np.testing.assert_array_equal(read_data(location, "V", Grid((3, 4), ((0, 1), (0, 1))), []), array)


def with_data(energy, initial, scheme="split", **arrays):
    config = custom(energy, initial, 32, [-8, 8], 0.3, 30, scheme, {"a": [1.0, 2.0, 3.0]})
    for name, array in arrays.items():
        np.save(name, array)
    config["model"]["data"] = {name: f"{name}.npy" for name in arrays} or None
    return config


ENERGY = "(p^2 + dx(q)^2 + {0}*dx(q)^2)/2 + {0}*q^4"


@pytest.mark.parametrize("scheme", ["midpoint", "split", "verlet", "rk4"])
@pytest.mark.parametrize("own", [False, True])
def test_data_act_as_the_formulas_that_they_tabulate(scheme, own):
    a, text = (np.arange(1, 4)[:, None], "a") if own else (2, "2")
    config = with_data(ENERGY.format("V"), "a*U", scheme, V=np.exp(-a * X**2), U=np.exp(1j * X - X**2 / a) / 3)
    same = with_data(ENERGY.format(f"exp(-{text}*x^2)"), f"a*exp(I*x - x^2/{text})/3", scheme)
    assert distance(final_states(config), final_states(same)) < 1e-9


@pytest.mark.parametrize("blocks", [None, 2])
def test_riders_read_their_own_data(blocks):
    wells = np.linspace(1, 2, 120)[:, None] * X**2 / 8
    config = with_data("(abs(dx(u))^2 + V*abs(u)^2 + abs(u)^4)/2", "exp(-x^2/2)", V=wells) | {"parameters": {}}
    exact = final_states(config, "solver.scheme=split4")
    result = sprom_cli.run(config | {"solver": {"kind": "hrom", "tolerance": 1e-3}}, "run", blocks=blocks)
    assert distance(result.state(), exact) < 1e-3 < distance(exact[::-1], exact) / 10


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones(33), "Leave out the right end"),
        (np.ones((32, 3)), "Transpose"),
        (np.ones((4, 32)), "has 4 samples"),
        (np.where(X == 0, np.nan, 1), r"nan at the index \(16,\)"),
        (X * 1j, "complex"),
        (np.array(["a"] * 32), "plain numbers"),
    ],
)
def test_bad_data_are_refused_by_name(array, message):
    with pytest.raises(sprom_cli.InputError, match=rf"model.data.V.*{message}"):
        sprom_cli.run(with_data(ENERGY.format("V"), "sech(x)", V=array), "run")


@pytest.mark.parametrize("name", ["V.npy", "V.npz", "V.mat", "V.h5", "V.txt"])
@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 \x00\xff", b"1,5 2,5\n"])
def test_a_damaged_file_is_refused(name, content):
    Path(name).write_bytes(content)
    with pytest.raises(sprom_cli.InputError, match=name):
        read_data(name, "V", Grid((4,), ((0, 1),)), [])


def test_the_content_is_the_identity_and_is_stored(sprom):
    config = with_data(ENERGY.format("V"), "sech(x)", V=1 + X**2 / 64) | {"solver": {"kind": "rom"}}
    first = sprom_cli.run(config, "run")
    np.save("V", 2 + X**2 / 64)
    with pytest.raises(sprom_cli.InputError, match="--force"):
        sprom_cli.run(config, "run")
    other, exact = sprom_cli.run(config, "other"), final_states(config, "solver.kind=fom")
    assert other.final("error") == pytest.approx(distance(other.state(), exact))  # by a reference of its own
    Path("V.npy").unlink()
    np.testing.assert_array_equal(first.data["V"], 1 + X**2 / 64)
    assert sprom("export", "run", "out.npz")[0] == 0


def python_model(reading):
    """The shipped string, with its height multiplied by what `reading` gives."""
    for name in ("graded_string.py", "graded_string.yaml"):
        shutil.copy(CONFIGS / name, name)
    source = (
        Path("graded_string.py").read_text().replace("return self.roots[points]", "return SCALE * self.roots[points]")
    )
    Path("graded_string.py").write_text(f"{source}\n\nimport os, h5py\nSCALE = {reading}\n")
    return {"config": "graded_string.yaml", "overrides": ["time.end=0.02", "time.steps=4", "model.options.elements=14"]}


@pytest.mark.parametrize(
    ("reading", "save"),
    [
        ("np.loadtxt('scale.txt')", lambda value: np.savetxt("scale.txt", [value])),
        ("np.array(h5py.File('scale.h5')['lab/V'])", lambda value: in_hdf5("scale.h5", value)),
    ],
)
def test_a_python_models_changed_data_are_noticed(reading, save, sprom):
    save(1.0)
    arguments = python_model(reading)
    before = sprom_cli.run(**arguments, out="run").state(0)
    assert sprom("export", "run", "out.npz")[0] == 0
    save(2.0)
    with pytest.raises(sprom_cli.InputError, match="--force"):
        sprom_cli.run(**arguments, out="run")
    assert "has changed" in sprom("export", "run", "out.npz")[2]
    after = sprom_cli.run(**arguments, out="run", force=True)
    assert distance(after.state(0), 2 * before) < 1e-6 and after.final("error") < 1e-2


def test_export_does_not_run_a_changed_model_file(sprom):
    sprom_cli.run(**python_model("1"), out="run")
    Path("graded_string.py").write_text("open('ran', 'w').close()")
    assert "has changed" in sprom("export", "run", "out.npz")[2] and not Path("ran").exists()


def test_round_off_in_a_python_model_keeps_the_run(monkeypatch):
    arguments = python_model("float(os.environ['SCALE'])")
    monkeypatch.setenv("SCALE", "1")
    first = sprom_cli.run(**arguments, out="run")
    monkeypatch.setenv("SCALE", repr(1 + 2e-15))
    assert make_plan(*arguments.values()).identity == first.attributes["identity"]
    assert sprom_cli.run(**arguments, out="run").attributes["wall_time"] == first.attributes["wall_time"]
