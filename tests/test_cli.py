"""The commands, as a user meets them."""

import contextlib
import csv
import io
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray

import sprom_cli
from sprom_cli.config.examples import descriptions
from sprom_cli.experiment.plan import make_plan
from sprom_cli.report.plotting import by_name
from sprom_cli.report.series_figures import series_figure
from sprom_cli.solvers.full import FullSolver
from tests.cases import CONFIGS, distance, final_states, pulse, write_config


def test_help_imports_nothing_heavy():
    code = (
        "import sys, sprom_cli.cli.app; print({'numpy', 'numba', 'h5py', 'pydantic', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_run_reports_the_true_error_and_drift(sprom):
    code, output, progress = sprom("run", write_config(), "--json", "--threads", 1)
    summary, result, plan = json.loads(output), sprom_cli.load("runs/case"), make_plan(pulse())
    assert (code, summary["status"], summary["estimated"]) == (0, "complete", False)
    assert summary["error"] == pytest.approx(
        distance(result.state(), final_states(pulse(), "solver.kind=fom")), rel=1e-6
    )
    first, last = (plan.model.hamiltonian(result.state(time), plan.values) for time in (0, 0.4))
    assert summary["hamiltonian_drift"] == pytest.approx(np.abs(last / first - 1).mean(), rel=1e-6)
    assert (summary["rank"], summary["eim_dimension"]) == (
        result.series["rank"][-1],
        result.series["eim_dimension"][-1],
    )
    assert re.search(r"\d+%  t = .* error .* 2n = \d+ .* left\n", progress)
    assert "100%  t = 0.4" in progress
    assert json.loads(sprom("show", "case", "--json")[1]) == summary


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "sprom_cli", "run", write_config()],
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
    )
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):  # Linux's way to end a terminal
        while chunk := terminal.read(4096):
            shown += chunk
    assert process.wait() == 0
    assert re.search("\u2501.*100%.*error .*2n = ", shown.decode())


def test_a_finished_run_is_reported_and_another_config_is_refused(sprom):
    sprom("run", write_config(), "--set", "solver.kind=fom")
    stored = Path("runs/case/result.h5").read_bytes()
    code, output, errors = sprom("run", "case.yaml", "--set", "solver.kind=fom", "--json")
    assert (code, json.loads(output)["error"], json.loads(output)["rank"]) == (0, None, None)
    assert "already complete" in errors
    code, output, errors = sprom("run", "case.yaml", "--json")
    assert (code, json.loads(output)["status"]) == (2, "refused")
    assert "different config" in errors
    assert Path("runs/case/result.h5").read_bytes() == stored
    assert sprom("run", "case.yaml", "--force")[0] == 0


def test_runs_on_one_problem_share_their_reference(monkeypatch):
    sprom_cli.run(pulse(), "runs/first")
    monkeypatch.setattr(FullSolver, "advance", None)
    assert sprom_cli.run(pulse(), "runs/second", overrides=["solver.kind=rom"]).final("error") > 0
    with pytest.raises(TypeError):
        sprom_cli.run(pulse(), "runs/third", overrides=["parameters.gamma=[0.5, 1.6]"])


def test_a_zero_energy_gives_an_absolute_drift():
    result = sprom_cli.run(pulse(parameters={"a": [0, 1], "b": 1, "gamma": 1}, solver={"kind": "fom"}), "run")
    assert np.isfinite(result.series["hamiltonian_drift"]).all()
    assert "absolute" in result.notes[0]


def test_check_prints_a_config_and_warns_of_a_long_step(sprom):
    code, output, errors = sprom("check", write_config(), "--set", "time.steps=4")
    assert (code, list(Path().glob("runs"))) == (0, [])
    assert re.search(r"time.steps: .*unstable.*about 42 steps", errors)
    assert "# parameters p: 18\n# grid points N: 32" in output
    Path("again.yaml").write_text(output)
    assert make_plan("again.yaml").steps == 4


@pytest.mark.parametrize("name", descriptions())
def test_init_writes_a_self_contained_copy(sprom, name):
    assert sprom("init", name)[0] == 0
    assert "extends" not in Path(f"{name}.yaml").read_text()
    assert make_plan(f"{name}.yaml").identity == make_plan(CONFIGS / f"{name}.yaml").identity


def test_init_lists_suggests_and_keeps_edits(sprom):
    assert "quickstart" in sprom("init")[1]
    assert "Did you mean 'quickstart'" in sprom("init", "quickstrat")[2]
    Path("quickstart.yaml").write_text("mine")
    assert (sprom("init", "quickstart")[0], Path("quickstart.yaml").read_text()) == (2, "mine")


@pytest.mark.parametrize("settings", [["solver.kind=fom", "output.epsilon_rank=true"], [], ["blocks=2"]])
def test_the_result_opens_in_xarray_with_scales_on_every_axis(settings):
    result = sprom_cli.run(pulse(), "run", overrides=settings)

    def inspect(name, item):
        if isinstance(item, h5py.Group):
            xarray.open_dataset(result.path, group=name, engine="h5netcdf").load().close()
        elif item.ndim:
            assert item.dtype.kind in "fi"
            assert item.is_scale or all(len(axis) == 1 for axis in item.dims)

    with h5py.File(result.path) as file:
        file.visititems(inspect)
        assert file.attrs["format_version"] == 1
    with xarray.open_dataset(result.path, group="series", engine="h5netcdf") as series:
        np.testing.assert_allclose(series["error"].coords["time"], np.linspace(0, 0.4, 9))


def test_states_by_time_and_sample():
    result = sprom_cli.run(sprom_cli.Config(**pulse()), "run", blocks=2)
    np.testing.assert_allclose(result.state(samples=[17, 2, 2]), result.state()[[17, 2, 2]], atol=1e-14)
    assert result.state(0, 3).shape == (1, 32)
    with pytest.raises(sprom_cli.InputError, match="Choose from 0, "):
        result.state(0.123)
    with pytest.raises(sprom_cli.InputError, match="from 0 to 17"):
        result.state(samples=18)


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


@pytest.mark.parametrize(
    "arguments",
    [
        ["export", "run", "out.xls"],
        ["export", "run", "o.npz", "--samples", "x"],
        ["export", "run", "o.npz", "--samples", "99"],
        ["export", "run", "o.npz", "--probe", "99"],
        ["compare", "run", "--plot", "o.doc"],
        ["plot", "run", "--sample", "99"],
        ["show", "none"],
        ["compare"],
        ["run", "none.yaml"],
        ["run", "case.yaml", "--max-wall-time", "soon"],
        ["run", "case.yaml", "--set", "solver"],
        ["run", "case.yaml", "--out", "case.yaml"],
        ["reproduce", "--only", "none"],
    ],
    ids=" ".join,
)
def test_bad_arguments_get_a_message(sprom, arguments):
    sprom("run", write_config(time={"end": 0.01, "steps": 2}), "--out", "run")
    code, _, errors = sprom(*arguments)
    assert code == 2
    assert "Error: " in errors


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
