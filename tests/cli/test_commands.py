"""The commands, as a user meets them."""

import contextlib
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
import xarray

import sprom_cli
from sprom_cli.config.examples import descriptions
from sprom_cli.planning.resolving import make_plan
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
    assert "# samples p: 18\n# grid points N: 32" in output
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
