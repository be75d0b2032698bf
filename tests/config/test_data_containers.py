"""Data behind links, in virtual datasets, in structs and cells, and under NetCDF's conventions."""

import sys
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest
import scipy.io
import xarray

from sprom_cli import InputError
from tests.config.test_data_formats import BUMP, ENGINES, OBLONG, WAVE, X, on, read


def save(path, **members):
    Path(path).parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.update(members)


def virtual(path, *sources, shape=(8,)):
    """Each source is a file, an array's name, and the part of the virtual dataset that it gives."""
    layout = h5py.VirtualLayout(shape, float)
    for name, member, part in sources:
        layout[part] = h5py.VirtualSource(name, member, np.empty(shape)[part].shape)
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset("V", layout)


def test_a_virtual_dataset_is_read_from_its_own_file_and_from_others():
    save("lab/V.h5", even=BUMP[::2])
    save("lab/odd.h5", odd=BUMP[1::2])
    virtual("lab/V.h5", (".", "even", np.s_[::2]), ("odd.h5", "odd", np.s_[1::2]))
    virtual("lab/outer.h5", ("/moved/away/V.h5", "V", np.s_[:]))
    for name in ("lab/V.h5", "lab/outer.h5"):
        np.testing.assert_array_equal(read(name)[0], BUMP)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (("gone.h5", "all", np.s_[:]), "source gone.h5 is missing"),
        (("source.h5", "gone", np.s_[:]), "source.h5:gone is missing"),
        (("source.h5", "half", np.s_[:]), "another shape"),
        (("source.h5", "half", np.s_[:4]), r"no source for the index \(4,\)"),
        ((".", "V", np.s_[:]), "its own source"),
        (("back.h5", "V", np.s_[:]), "its own source"),
    ],
)
def test_a_virtual_dataset_without_its_values_is_refused(source, message):
    save("source.h5", half=BUMP[:4])
    virtual("back.h5", ("V.h5", "V", np.s_[:]))
    virtual("V.h5", source)
    with pytest.raises(InputError, match=message):
        read("V.h5")


@pytest.mark.parametrize("member", ["", ":psi", ":here/here/psi", ":entry/raw"])
@pytest.mark.parametrize("entry", [h5py.ExternalLink("source.h5", "/"), h5py.SoftLink("/stored")])
def test_links_are_followed_with_the_coordinates_beside_their_target(entry, member):
    save("lab/source.h5", raw=BUMP[::-1], x=X[::-1])
    stored = {"stored/raw": BUMP[::-1], "stored/x": X[::-1]} if isinstance(entry, h5py.SoftLink) else {}
    save("lab/V.h5", **stored, entry=entry, psi=h5py.SoftLink("/entry/raw"), here=h5py.SoftLink("/"))
    np.testing.assert_array_equal(read(f"lab/V.h5{member}")[0], BUMP)


def test_an_array_from_another_file_brings_its_dimensions():
    xarray.Dataset({"raw": (("y", "x"), on(OBLONG).T)}, OBLONG.axes).to_netcdf("source.nc", engine="h5netcdf")
    save("V.h5", psi=h5py.ExternalLink("source.nc", "raw"), x=X[::-1])
    np.testing.assert_array_equal(read("V.h5", OBLONG)[0], on(OBLONG))


@pytest.mark.parametrize("member", ["", ":psi", ":psi/inner"])
@pytest.mark.parametrize(
    ("link", "message"),
    [
        (h5py.ExternalLink("gone.h5", "raw"), "link to gone.h5:raw, which is missing"),
        (h5py.SoftLink("/gone"), "link to /gone, which is missing"),
        (h5py.SoftLink("/psi"), "leads in a circle"),
        (h5py.ExternalLink("V.h5", "psi"), "leads in a circle"),
    ],
)
def test_no_other_array_is_read_in_place_of_a_broken_link(link, message, member):
    save("V.h5", psi=link, x=X)
    with pytest.raises(InputError, match=message):
        read(f"V.h5{member}")


def test_a_file_that_the_script_still_has_open_is_read():
    save("V.h5", V=BUMP)
    save("link.h5", V=h5py.ExternalLink("V.h5", "V"))
    virtual("virtual.h5", ("V.h5", "V", np.s_[:]))
    with h5py.File("V.h5", "r+"):
        for name in ("V.h5", "link.h5", "virtual.h5"):
            np.testing.assert_array_equal(read(name)[0], BUMP)


def test_raw_storage_is_found_beside_its_file_and_must_be_whole():
    Path("lab").mkdir()
    with h5py.File("lab/V.h5", "w") as file:
        file.create_dataset("V", (8,), ">f8", external=[("V.bin", 16, h5py.h5f.UNLIMITED)])
    with pytest.raises(InputError, match=r"V\.bin, which is missing"):
        read("lab/V.h5")
    np.r_[0, 0, BUMP].astype(">f8").tofile("lab/V.bin")
    np.testing.assert_array_equal(read("lab/V.h5")[0], BUMP)
    BUMP.tofile("lab/V.bin")
    with pytest.raises(InputError, match="too short"):
        read("lab/V.h5")


def test_values_that_were_never_written_do_not_pass_in_silence():
    with h5py.File("V.h5", "w") as file:
        file.create_dataset("none", (8,), float)
        file.create_dataset("chunks", (8,), float, chunks=(4,))[:4] = 1
        file.create_dataset("filled", (8,), float, fillvalue=-999)[:4] = 1
    with pytest.raises(InputError, match="never written"):
        read("V.h5:none")
    assert "never written" in read("V.h5:chunks")[1]
    assert "4 of its values are its fill value, -999" in read("V.h5:filled")[1]


def test_a_lacking_filter_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File("V.h5", "w") as file:
        array = file.create_dataset("V", (8,), float, chunks=(8,), compression=32015, allow_unknown_filter=True)
        array.id.write_direct_chunk((0,), b"compressed")
    with pytest.raises(InputError, match=r"compressed with zstd.*hdf5plugin"):
        read("V.h5")


@pytest.mark.parametrize("names", [("real", "imag"), ("Im", "Re"), ("psi_r", "psi_i"), ("RealPart", "ImagPart")])
def test_complex_records(names):
    parts = [WAVE.imag, WAVE.real] if names[0] == "Im" else [WAVE.real, WAVE.imag]
    save(
        "V.h5",
        kind=np.dtype("c16"),
        V=np.rec.fromarrays(parts, names=names),
        other=np.rec.fromarrays(parts, names="size,angle"),
    )
    np.testing.assert_array_equal(read("V.h5")[0], WAVE)
    with pytest.raises(InputError, match="members size, angle"):
        read("V.h5:other")


def test_a_complex_fill_marks_only_values_that_equal_it():
    with h5py.File("V.h5", "w") as file:
        file["V"], file["gap"] = BUMP + 0j, np.where(X == 0, -999, WAVE)
        file["V"].attrs["_FillValue"] = file["gap"].attrs["_FillValue"] = -999 + 0j
    np.testing.assert_array_equal(read("V.h5")[0], BUMP)
    with pytest.raises(InputError, match=r"missing value at the index \(4,\)"):
        read("V.h5:gap")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "labels"), [("ri", None), ("_pfnc_complex", None), ("ReIm", None), ("part", ["imag", "real"])]
)
def test_a_dimension_of_real_and_imaginary_parts(engine, name, labels):
    parts = [WAVE.imag, WAVE.real] if labels else [WAVE.real, WAVE.imag]
    data = xarray.Dataset({"psi": ((name, "x"), parts)}, {"x": X} | ({name: labels} if labels else {}))
    for order in ((name, "x"), ("x", name)):
        data.transpose(*order).to_netcdf("V.nc", engine=engine)
        np.testing.assert_array_equal(read("V.nc")[0], WAVE)


def test_other_dimensions_of_length_two_hold_samples():
    xarray.Dataset({"V": (("ri", "x"), [BUMP, X])}, {"ri": [0.1, 0.25]}).to_netcdf("V.nc", engine="scipy")
    np.testing.assert_array_equal(read("V.nc")[0], [BUMP, X])
    xarray.Dataset({"V": (("x", "two"), np.c_[BUMP, X])}).to_netcdf("V.nc", engine="scipy")
    assert "not taken for real and imaginary parts" in read("V.nc")[1]


@pytest.mark.parametrize(
    ("kind", "fill"),
    [("i1", -127), ("u1", 255), ("i2", 1 - 2**15), ("u2", 2**16 - 1), ("u4", 2**32 - 1), ("i8", 2 - 2**63)],
)
def test_netcdfs_default_fill_is_no_value(kind, fill):
    values = np.array([1, 2, fill, 4, 5, 6, 7, 8], kind)
    with h5netcdf.File("V.nc", "w") as file:
        file.dimensions["x"] = 8
        file.create_variable("V", ("x",), data=values)
    if values.itemsize == 1:
        assert "where nothing was written" in read("V.nc")[1]
    else:
        with pytest.raises(InputError, match=r"missing value at the index \(2,\)"):
            read("V.nc")
    save("V.h5", V=values)
    assert read("V.h5")[0][2] == float(fill)


def test_unsigned_values_have_an_unsigned_range_and_fill():
    counts = np.arange(8, dtype="u2") * 9000
    attributes = {"_Unsigned": "true", "valid_range": np.int16([0, -2]), "_FillValue": np.int16(-1)}
    arrays = {"V": counts, "gap": np.where(X == 0, np.uint16(65535), counts)}
    data = xarray.Dataset({name: ("x", array.view("i2"), attributes) for name, array in arrays.items()})
    data.to_netcdf("V.nc", engine="scipy")
    np.testing.assert_array_equal(read("V.nc")[0], counts)
    with pytest.raises(InputError, match=r"missing value at the index \(4,\)"):
        read("V.nc:gap")


@pytest.mark.parametrize("name", ["mode", "data", "variables", "dimensions", "fp"])
def test_an_attribute_may_have_any_name(name):
    with scipy.io.netcdf_file("V.nc", "w") as file:
        file.createDimension("x", 8)
        (variable := file.createVariable("V", "d", ("x",)))[:] = BUMP
        file._attributes[name] = variable._attributes[name] = "TE"
    np.testing.assert_array_equal(read("V.nc")[0], BUMP)


def in_matlab_73(group, name, value):
    """As MATLAB lays out a struct (a dict), a struct array (a tuple of dicts), a cell (a list), text and numbers."""

    def references(values):
        store = group.file.require_group("#refs#")
        return np.array([[in_matlab_73(store, str(len(store)), each).ref] for each in values], h5py.ref_dtype)

    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, member in value.items():
            in_matlab_73(item, field, member)
    elif isinstance(value, tuple):
        item, kind = group.create_group(name), "struct"
        item.update({field: references([each[field] for each in value]) for field in value[0]})
    elif isinstance(value, list):
        item, kind = group.create_dataset(name, data=references(value)), "cell"
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.uint16([[ord(letter)] for letter in value])), "char"
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def for_scipy(value):
    if isinstance(value, dict):
        return {field: for_scipy(member) for field, member in value.items()}
    if isinstance(value, tuple):
        return np.array([tuple(each.values()) for each in value], [(field, object) for field in value[0]])
    return np.array([*value, None], object)[:-1] if isinstance(value, list) else value


@pytest.fixture(params=["5", "7.3"])
def save_matlab(request):
    def saved(**variables):
        if request.param == "5":
            return scipy.io.savemat("V.mat", for_scipy(variables))
        with h5py.File("V.mat", "w") as file:
            for name, value in variables.items():
                in_matlab_73(file, name, value)

    return saved


@pytest.mark.parametrize("member", ["", ":s", ":psi", ":s.run.psi", ":s/run/psi"])
def test_a_nested_struct_is_read_with_its_coordinates(save_matlab, member):
    save_matlab(s={"label": "a wave", "dt": 0.1, "run": {"psi": WAVE[::-1], "x": X[::-1]}})
    np.testing.assert_array_equal(read(f"V.mat{member}")[0], WAVE)


def test_cells_and_struct_arrays(save_matlab):
    save_matlab(c=[X, on(OBLONG)], s=({"V": BUMP}, {"V": WAVE}), label="8 letter")
    np.testing.assert_array_equal(read("V.mat:c{2}", OBLONG)[0], on(OBLONG))
    np.testing.assert_array_equal(read("V.mat:s(2).V")[0], WAVE)
    with pytest.raises(InputError, match=r"may mean s\(1\)/V, s\(2\)/V"):
        read("V.mat")
    with pytest.raises(InputError, match="its class is char"):
        read("V.mat:label")
