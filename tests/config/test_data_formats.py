"""Data as other programs store them: packed, with named axes and coordinates, or as text."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray

import sprom_cli
from sprom_cli import InputError
from sprom_cli.config.data import text
from sprom_cli.config.data.files import read_data
from sprom_cli.space.grid import Grid
from tests.cases import write_config

LINE, SQUARE = Grid((8,), ((-2, 2),)), Grid((8, 8), ((-2, 2), (0, 4)))
OBLONG = Grid((8, 6), ((-2, 2), (0, 3)), "neumann")
X = LINE.axes["x"]
BUMP = np.exp(-((X - 0.5) ** 2))
WAVE = BUMP * np.exp(3j * X)
ENGINES = ["scipy", "h5netcdf"]


def read(location, grid=LINE):
    notes = []
    return read_data(location, "V", grid, notes), " ".join(notes)


def hill(x, y):
    return np.exp(-((x - 1) ** 2) - 2 * y) + x / 10


def on(grid):
    return hill(*np.meshgrid(*grid.axes.values(), indexing="ij"))


def as_text(text, name="V.txt"):
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("engine", ENGINES)
def test_packed_netcdf_is_unpacked_as_xarray_does(engine):
    encoding = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -9999}
    xarray.Dataset({"trap": ("x", BUMP)}, {"x": X}).to_netcdf("V.nc", engine=engine, encoding={"trap": encoding})
    array, notes = read("V.nc")
    np.testing.assert_allclose(array, xarray.load_dataset("V.nc", engine=engine)["trap"], rtol=1e-14, atol=1e-16)
    assert np.abs(array - BUMP).max() < 1e-4 and not notes


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("gap", "attributes"),
    [
        (-999, {"_FillValue": -999.0}),
        (1e20, {"missing_value": 1e20}),
        (7, {"valid_range": [0.0, 1.0]}),
        (9.969209968386869e36, {}),
    ],
)
def test_a_missing_value_is_refused(engine, gap, attributes):
    data = xarray.Dataset({"V": ("x", np.where(X == -0.5, gap, BUMP).astype("f4"), attributes)})
    data.to_netcdf("V.nc", engine=engine, encoding=None if attributes else {"V": {"_FillValue": None}})
    with pytest.raises(InputError, match=r"missing value at the index \(3,\)"):
        read("V.nc")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("grid", [SQUARE, OBLONG])
@pytest.mark.parametrize("order", [("y", "x", "shot"), ("shot", "y", "x"), ("x", "shot", "y")])
def test_named_axes_and_their_coordinates_are_used(engine, grid, order):
    shots = np.array([on(grid), 2 * on(grid), -on(grid)])
    data = xarray.Dataset({"V": (("shot", "x", "y"), shots)}, grid.axes).isel(y=slice(None, None, -1))
    data.transpose(*order).to_netcdf("V.nc", engine=engine)
    array, notes = read("V.nc", grid)
    np.testing.assert_array_equal(array, shots)
    assert f"({', '.join(order)})".replace("shot", "samples") in notes


def test_named_axes_that_contradict_the_grid_are_refused():
    xarray.Dataset({"V": (("y", "x"), on(OBLONG))}).to_netcdf("V.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="its axis 1 is x"):
        read("V.nc", OBLONG)


@pytest.mark.parametrize("save", [lambda arrays: np.savez("V.npz", **arrays), lambda a: scipy.io.savemat("V.mat", a)])
def test_coordinates_beside_an_array_are_used(save):
    def saved(grid, **arrays):
        save(arrays)
        return read(next(Path().glob("V.*")).name, grid)

    x, y = np.meshgrid(*SQUARE.axes.values())
    np.testing.assert_array_equal(saved(SQUARE, V=hill(x, y), X=x, Y=y)[0], on(SQUARE))
    np.testing.assert_array_equal(saved(OBLONG, V=on(OBLONG).T, **OBLONG.axes)[0], on(OBLONG))
    closed = np.linspace(-2, 2, 9)
    np.testing.assert_array_equal(saved(LINE, trap=closed**2, x=closed)[0], X**2)
    assert (
        "x runs from -2 to 2, but the grid's points run from -2 to 1.5"
        in saved(LINE, V=BUMP, x=np.linspace(-2, 2, 8))[1]
    )
    array, notes = saved(LINE, V=[BUMP, X, X], x=[1, 2, 3])
    assert array.shape == (3, 8) and "went unused" in notes


def test_a_square_array_without_names_gets_a_note_unless_the_order_cannot_matter():
    np.save("V", on(SQUARE))
    assert "meshgrid" in read("V.npy", SQUARE)[1]
    np.save("V", on(SQUARE) + on(SQUARE).T)
    assert not read("V.npy", SQUARE)[1]


@pytest.mark.parametrize("header", ["", "x,V\n", "# x [m], V [J]\n"])
def test_a_column_of_x_beside_the_values(header):
    array, notes = read(as_text(header + "".join(f"{x:.3f},{value}\n" for x, value in zip(X, BUMP, strict=True))))
    assert np.array_equal(array, BUMP) and not notes


def test_quoted_numbers_are_read_unless_the_quotes_hold_a_comma():
    rows = "".join(f'"{x}","{value}"\n' for x, value in zip(X, BUMP, strict=True))
    assert np.array_equal(read(as_text(f'"x","V"\n{rows}'))[0], BUMP)
    with pytest.raises(InputError):
        read(as_text('"0,5","1,5","2,5","3,5"'))


def test_columns_of_coordinates_in_any_order():
    x, y = (mesh.ravel() for mesh in np.meshgrid(*SQUARE.axes.values()))
    np.savetxt("V.txt", np.random.default_rng(0).permutation(np.column_stack([y, x, hill(x, y)])), header="y x V")
    np.testing.assert_array_equal(read("V.txt", SQUARE)[0], on(SQUARE))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([np.linspace(-2, 2, 8), BUMP], "column of x, but its x runs from -2 to 2"),
        ([X, WAVE.real, WAVE.imag], "2 columns of values after its x"),
        ([WAVE.real, WAVE.imag], "write one number such as 1\\+2i"),
    ],
)
def test_other_columns_are_refused_by_what_they_seem(columns, message):
    np.savetxt("V.txt", np.column_stack(columns))
    with pytest.raises(InputError, match=message):
        read("V.txt")


def test_a_row_of_x_stays_a_sample_with_a_note():
    np.savetxt("V.txt", [X, BUMP])
    array, notes = read("V.txt")
    assert len(array) == 2 and "looks like the grid's x" in notes


@pytest.mark.parametrize("between", ["\n", "\t", ",", " "])
@pytest.mark.parametrize(
    "spelling", ["{} {} {}im", "{}{}{}i", "{} {} {}i", "({},{}{})", "( {} , {}{} )", "({}{}{}j)", "{} {} {}*I"]
)
def test_complex_numbers_in_each_spelling(spelling, between):
    cells = (spelling.format(value.real, "-" if value.imag < 0 else "+", abs(value.imag)) for value in WAVE * 1e-5)
    np.testing.assert_array_equal(read(as_text(between.join(cells)))[0], WAVE * 1e-5)


def test_octaves_own_text():
    def matrix(name, kind, cells):
        return f"# name: {name}\n# type: {kind}\n# rows: 1\n# columns: 8\n {' '.join(cells)}\n\n\n"

    text = matrix("x", "matrix", map(str, X[::-1])) + "# name: n\n# type: scalar\n8\n\n\n"
    text += matrix("psi", "complex matrix", (f"({value.real},{value.imag})" for value in WAVE[::-1]))
    np.testing.assert_array_equal(read(as_text(f"# Created by Octave 9.2.0\n{text}", "V.mat"))[0], WAVE)


@pytest.mark.parametrize("between", ["\n", ";", "\t"])
def test_decimal_commas(between):
    array, notes = read(as_text(between.join(f"{value:.9f}" for value in BUMP).replace(".", ",")))
    assert np.allclose(array, BUMP, rtol=0, atol=1e-9) and "decimal marks" in notes


def test_commas_with_two_readings_are_refused():
    with pytest.raises(InputError, match="or separate x from the values"):
        read(as_text("".join(f"{site},{site % 3}\n" for site in range(8))), Grid((8,), ((0, 8),)))
    with pytest.raises(InputError, match="decimals or thousands"):
        read(as_text("1,250\n" * 8))


def test_sparse_matlab_arrays():
    dense = np.where(on(OBLONG) > 0.1, on(OBLONG), 0)
    scipy.io.savemat("old.mat", {"V": (matrix := scipy.sparse.csc_array(dense))})
    with h5py.File("new.mat", "w") as file:
        file["V/data"], file["V/ir"], file["V/jc"] = matrix.data, matrix.indices, matrix.indptr
        file["V"].attrs["MATLAB_sparse"] = len(dense)
    for name in ("old.mat", "new.mat"):
        np.testing.assert_array_equal(read(name, OBLONG)[0], dense)


def test_samples_on_the_last_axis_are_refused_with_the_remedy():
    np.save("V", np.ones((8, 6, 3)))
    with pytest.raises(InputError, match="Move the axis of samples to the front"):
        read("V.npy", OBLONG)


@pytest.mark.parametrize(("shape", "message"), [((10**6, 10**6), "grid needs"), ((10**12, 8), "TB of memory")])
def test_a_huge_array_is_refused_unread(shape, message):
    with h5py.File("V.h5", "w") as file:
        file.create_dataset("V", shape, float, chunks=True)
    with open("V.npy", "wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    for name in ("V.h5", "V.npy"):
        with pytest.raises(InputError, match=message):
            read(name)


def test_text_with_too_many_numbers_is_refused_unparsed(monkeypatch):
    monkeypatch.setattr(text, "_MOST_NUMBERS", 100)
    with pytest.raises(InputError, match=r"more than the 100 numbers.*\.npy.*model.data"):
        read(as_text("x, " * 200))


@pytest.mark.parametrize("suffix", ["nc", "mat", "npz"])
def test_exported_states_start_another_run(sprom, suffix):
    first = sprom_cli.run(write_config(solver={"kind": "fom"}), "first")
    assert sprom("export", "first", f"end.{suffix}", "--samples=all")[0] == 0
    model = {"kind": "nls", "data": {"re_u": f"end.{suffix}:q", "im_u": f"end.{suffix}:p"}, "initial": "re_u + I*im_u"}
    config = write_config(model=model, parameters={"gamma": 1}, solver={"kind": "fom"})
    np.testing.assert_array_equal(sprom_cli.run(config, "second").state(0), first.state())


def test_what_was_read_is_printed(sprom):
    np.save("V", [on(OBLONG), 3 * on(OBLONG)])
    grid = {"points": [8, 6], "domain": [[-2, 2], [0, 3]], "boundary": "neumann"}
    model = {"kind": "nls", "data": {"V": "V.npy"}, "initial": "V"}
    config = write_config(model=model, grid=grid, parameters={"gamma": 1}, solver={"kind": "fom"})
    for command in ("check", "run"):
        said = sprom(command, config)[2]
        assert "shape (2, 8, 6), with the axes (sample, x, y)" in said
        assert f"to {3 * hill(1.25, 0.25):.6g}; its peak lies at sample = 1, x = 1.25, y = 0.25." in said
