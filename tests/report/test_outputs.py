"""Exports, figures and tables."""

import csv
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray

import sprom_cli
from sprom_cli.report.canvas import log_ticks, panels
from sprom_cli.report.field_figures import fields_figure
from sprom_cli.report.observable_figures import AnswerFigures
from sprom_cli.report.plotting import by_name
from sprom_cli.report.series_figures import diagnostics_figure, series_figure
from tests.cases import custom, family, pulse, write_config


@pytest.mark.parametrize("suffix", ["npz", "mat", "nc", "csv"])
def test_export(sprom, suffix):
    states = sprom_cli.run(pulse(), "run").state()

    def exported(*arguments):
        assert sprom("export", "run", f"out.{suffix}", *arguments)[0] == 0
        readers = {
            "npz": np.load,
            "mat": scipy.io.loadmat,
            "nc": lambda path: xarray.load_dataset(path, engine="scipy"),
            "csv": lambda path: np.genfromtxt(path, delimiter=",", names=True),
        }
        data = readers[suffix](f"out.{suffix}")
        return lambda name: np.ravel(data[name])

    statistics = exported("--probe", "0")
    np.testing.assert_allclose(statistics("mass"), (np.abs(states) ** 2).sum(axis=1) * np.pi / 8)
    np.testing.assert_allclose(statistics("probe_q_0" if suffix == "csv" else "probe_q"), states[:, 16].real)
    np.testing.assert_allclose(statistics("gamma"), [0.5, 1.5] * 9)
    np.testing.assert_allclose(exported("--what", "fields")("variance"), states.var(axis=0), atol=1e-14)
    np.testing.assert_allclose(exported("--samples", "7,1:3")("p"), states[[7, 1, 2]].imag.ravel(), atol=1e-14)


@pytest.mark.parametrize("name", ["[bold]a[/b] :smile:", "../../out/side", "=1+1", "_a $x^$ \\b 5% {c}|&#", ".."])
def test_names_stay_text_and_stay_inside_runs(sprom, name):
    assert name in sprom("run", write_config(name=name, time={"end": 0.01, "steps": 2}))[1]
    (path,) = Path().rglob("result.h5")
    assert (path.parts[0], len(path.parts)) == ("runs", 3)
    assert name in sprom("compare")[1]
    assert json.loads(sprom("compare", "--format", "json")[1])[0]["name"] == name
    (row,) = csv.DictReader(io.StringIO(sprom("compare", "--format", "csv")[1]))
    assert row["name"] == ("'" + name if name[0] == "=" else name)
    latex = sprom("compare", "--format", "latex")[1].splitlines()[4]
    assert (len(re.findall(r"(?<!\\)&", latex)), re.findall(r"(?<!\\)[$%#_^]", latex)) == (8, [])
    assert len(re.findall(r"(?<!\\)\|", sprom("compare", "--format", "markdown")[1].splitlines()[2])) == 10
    assert sprom("compare", "--plot", "figure.png")[0] == 0
    (entry,) = series_figure(by_name([sprom_cli.load(path)]), "rank").legends[0].get_texts()
    assert entry.get_text().replace(r"\$", "$") == name


@pytest.mark.parametrize("points", [[32], [6, 5], [5, 4, 3]])
def test_plot_draws_every_kind(sprom, points, monkeypatch):
    monkeypatch.setattr("sprom_cli.report.plotting._WORTH_WAITING", 1e6)  # or a busy machine would skip a figure
    sprom_cli.run(
        pulse(
            grid={"points": points, "domain": [[-6, 6]] * len(points)},
            time={"end": 0.05, "steps": 8},
            output={"observables": {"top": "max(abs(u))"}},
        ),
        "run",
    )
    assert sprom("plot", "run")[0] == 0
    kinds = "error rank eim_dimension eim_rows samples indicator drift fields epsilon_rank statistics quantities"
    kinds += " diagnostics answers observable-top sensitivity" + " space_time spectrum_time" * (len(points) == 1)
    kinds += " marks" * (len(points) > 1)  # the pulse falls between so few points
    assert {path.stem for path in Path("run/figures").glob("*.png")} == set(kinds.split())


def test_the_sheet_has_only_the_panels_that_apply():
    def labels(*settings):
        result = sprom_cli.run(pulse(), "run", overrides=settings, force=True)
        return " ".join(axes.get_ylabel() for axes in diagnostics_figure({"run": result}).axes)

    assert "m_s" in labels()
    assert "m_s" not in (refitted := labels("solver.scheme=split")) and "EIM dimension" in refitted
    assert labels("solver.kind=fom") == "Hamiltonian drift $E_H(t)$"


def test_titles_wrap_and_a_schroedinger_equation_in_q_and_p_shows_the_modulus():
    config = custom("(dx(q)^2 + dx(p)^2)/2", {"q": "exp(-x^2)"}, 16, [-4, 4]) | {"name": "a $long$ name " * 12}
    figure = fields_figure(sprom_cli.run(config, "run"))
    figure.canvas.draw()
    (title,) = figure.texts
    assert 0 < title.get_window_extent().x0 < title.get_window_extent().x1 < figure.bbox.x1
    assert (title.get_text().count("name"), figure.axes[0].get_ylabel()) == (12, "|u|")
    wave = custom("(dx(q)^2 + p^2)/2", "exp(-x^2)*(1 + I)", 16, [-4, 4])
    assert fields_figure(sprom_cli.run(wave, "wave")).axes[0].get_ylabel() == "q"


@pytest.mark.parametrize("ends", [(1.1e-3, 1.3e-3), (2, 9), (0.3, 20), (2e-5, 3e-3), (1e-12, 1)])
def test_a_logarithmic_axis_has_a_few_labels(ends):
    _, (axes,) = panels()
    axes.plot(ends)
    log_ticks(axes, "y")
    low, high = axes.get_ylim()
    labels = [label.get_text() for label in axes.get_yticklabels() if low <= label.get_position()[1] <= high]
    assert 2 <= len(set(labels)) == len(labels) <= 9


@pytest.mark.parametrize(("formula", "axes"), [("b + a/100", ("b", "f at $t = 0.01$")), ("a + gamma", ("gamma", "a"))])
def test_an_observable_is_drawn_against_what_matters(formula, axes):
    config = family(200, solver={"kind": "fom"}, time={"end": 0.01, "steps": 1}, output={"observables": {"f": formula}})
    drawn = AnswerFigures(sprom_cli.run(config, "run")).observable("f").axes[1]
    assert (drawn.get_xlabel(), drawn.get_ylabel()) == axes


def read(path):
    readers = {
        ".npz": np.load,
        ".mat": lambda path: {name: own for name, own in scipy.io.loadmat(path).items() if name[:2] != "__"},
        ".nc": lambda path: xarray.load_dataset(path, engine="scipy").variables,
        ".csv": lambda path: dict(
            zip(
                Path(path).read_text().split("\n")[0].split(","),
                np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T,
                strict=True,
            )
        ),
    }
    return {name: np.ravel(values) for name, values in readers[Path(path).suffix](path).items()}


@pytest.mark.parametrize("suffix", ["npz", "mat", "nc", "csv"])
def test_observables_quantiles_and_means_are_exported(sprom, suffix):
    result = sprom_cli.run(pulse(output={"records": 4, "observables": {"top": "max(abs(u))"}}), "run")
    top, states = result.observables["top"], result.state()

    def exported(what):
        assert sprom("export", "run", f"out.{suffix}", "--what", what)[0] == 0
        return read(f"out.{suffix}")

    np.testing.assert_allclose(exported("statistics")["top"], top[:, -1])
    np.testing.assert_allclose(exported("observables")["top"], top.ravel())
    np.testing.assert_allclose(
        exported("quantiles")["top"], np.quantile(top, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0).ravel()
    )
    np.testing.assert_allclose(exported("fields")["mean_intensity"], (np.abs(states) ** 2).mean(axis=0))
    spectrum, x = exported("spectrum"), result.grid["x"]
    waves = np.exp(-1j * np.outer(x, spectrum["wave_number_x"])) * (x[1] - x[0])
    for name, part in (("mean_spectrum", states), ("mean_spectrum_q", states.real)):
        np.testing.assert_allclose(spectrum[name], (np.abs(part @ waves) ** 2).mean(axis=0) / (2 * np.pi), atol=1e-14)


AWKWARD = [
    "mass",
    "variance",
    "parameter_mass",
    "_k",
    "parameter_k",
    "end",
    "\u03b1",
    "u03b1",
    "probe_q_0",
    "n" * 70,
    "n" * 71,
]


@pytest.mark.parametrize("suffix", ["npz", "mat", "nc", "csv"])
@pytest.mark.parametrize("what", ["statistics", "states", "observables"])
def test_no_name_costs_a_column(sprom, suffix, what):
    parameters = {name: 100.0 + number for number, name in enumerate(AWKWARD)}
    config = custom("abs(dx(u))^2/2", "exp(-x^2)", 8, [-4, 4], parameters=parameters)
    sprom_cli.run(config | {"output": {"probes": [[0]], "observables": {"energy": "25"}}}, "run")
    code, _, errors = sprom("export", "run", f"out.{suffix}", "--what", what)
    data = read(f"out.{suffix}")
    assert code == 0
    assert {*parameters.values(), *[200.0] * (what != "states")} <= {float(values[0]) for values in data.values()}
    assert {"q", "p"} <= set(data) or what != "states"
    assert "mass is written as parameter_parameter_mass" in errors or what != "statistics"
    if suffix == "mat":
        assert all(re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,62}", name) and name != "end" for name in data)


def test_a_result_as_an_xarray_dataset(monkeypatch):
    config = pulse(output={"records": 4, "snapshots": 3, "observables": {"top": "max(abs(u))", "error": "q"}})
    result = sprom_cli.run(config, "run")
    data = result.to_xarray(states=True)
    np.testing.assert_array_equal(
        data.top.sel(time=0.4).where(data.a == 1, drop=True), result.observables["top"][6:12, -1]
    )
    np.testing.assert_array_equal(data.state.sel(snapshot=0.2), result.state(0.2))
    np.testing.assert_array_equal(data.sprom_error, result.series["error"])
    assert result.predict({"a": 1, "b": [1, 9], "gamma": 1}).to_xarray().outside.values.tolist() == [False, True]
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(sprom_cli.InputError, match="pip install xarray"):
        result.to_xarray()
