"""Exports, figures and tables."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray

import sprom_cli
from sprom_cli.report.plotting import by_name
from sprom_cli.report.series_figures import series_figure
from tests.cases import pulse, write_config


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
def test_plot_draws_every_kind(sprom, points):
    sprom_cli.run(
        pulse(grid={"points": points, "domain": [[-6, 6]] * len(points)}, time={"end": 0.05, "steps": 8}), "run"
    )
    assert sprom("plot", "run")[0] == 0
    kinds = "error rank eim_dimension eim_rows samples indicator drift fields epsilon_rank statistics quantities"
    assert {path.stem for path in Path("run/figures").glob("*.png")} == set(kinds.split())
