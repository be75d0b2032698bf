"""Nothing is lost: signals, kills and full disks."""

import itertools
import os
import resource
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.execution import execute
from sprom_cli.runner.options import Options
from sprom_cli.stepping.progress import Observer
from tests.cases import StopAfter, assert_identical, interrupted, pulse, start_sprom, write_config

KILLS = int(os.environ.get("SPROM_TEST_KILLS", "3"))
OFTEN = {"records": 40, "snapshots": 6, "checkpoint_seconds": 0.02}


def wait_for(path, process):
    while not Path(path).exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["solver.kind=fom", "output.epsilon_rank=true"],
        ["solver.kind=rom", "solver.rank.shrink_tolerance=1e-3"],
        ["solver.scheme=split"],
        ["solver.tolerance=1e-3", "parameters.a={min: 1, max: 1.2, count: 10}", "reference=null"],
        ["solver.scheme=guided", "solver.guides={count: 6, scheme: split4}", "time.steps=8"],
        ["solver.scheme=guided", "solver.guides={count: 6, scheme: rk4}", "output.records=20"],
        ["solver={kind: fom, tolerance: 1e-5}", "parameters.a={min: 1, max: 1.2, count: 10}", "reference=null"],
    ],
    ids=["hrom", "fom", "rom", "split", "tolerance", "flowing", "windows", "fom by tolerance"],
)
def test_a_run_stopped_again_and_again_equals_an_unbroken_one(settings):
    plan = make_plan(pulse(), settings)
    expected = execute(plan, Path("whole/run"), Options(threads=1))
    for stops in itertools.count():
        result = execute(plan, Path("broken/run"), Options(threads=1, stop=StopAfter(int(4 * 1.6**stops))))
        if result.status == "complete":
            break
    assert stops >= 2
    assert_identical(result, expected)
    assert sorted(path.name for path in Path("broken/run").iterdir()) == [".sprom-lock", "result.h5"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """A result, and the seconds from its first file to its last."""
    folder = tmp_path_factory.mktemp("unbroken")
    process = start_sprom("run", write_config(folder / "case.yaml", output=OFTEN), "--threads", 2, cwd=folder)
    wait_for(folder / "runs/case", process)
    began = time.time()
    assert process.communicate() and process.returncode == 0
    return sprom_cli.load(folder / "runs/case"), (folder / "runs/case/result.h5").stat().st_mtime - began


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_kill_at_a_random_instant_resumes_to_the_identical_result(seed, unbroken):
    expected, seconds = unbroken
    process = start_sprom("run", write_config(output=OFTEN), "--threads", 2)
    wait_for("runs/case", process)
    time.sleep(np.random.default_rng(seed).uniform(0, seconds))
    process.kill()
    process.communicate()
    if Path("runs/case/result.h5").exists():
        partial = sprom_cli.load("runs/case")
        np.testing.assert_array_equal(partial.series["error"], expected.series["error"][: len(partial.series["time"])])
        np.testing.assert_array_equal(partial.state(), expected.state(partial.snapshot_times[-1]))
    assert_identical(sprom_cli.run("case.yaml", threads=2), expected)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_signals_save_the_run_and_a_second_writer_is_refused(sprom, number, code):
    process = start_sprom(
        "run",
        write_config(time={"end": 5000, "steps": 10**6}, output={"records": 10**5}, reference="none"),
        "--threads",
        1,
    )
    try:
        wait_for("runs/case/result.h5", process)
        for arguments in (["run", "case.yaml"], ["run", "case.yaml", "--force"]):
            refusal, _, errors = sprom(*arguments)
            assert (refusal, "another sprom process" in errors) == (2, True)
        assert "running" in sprom("show", "runs/case")[1]
        assert "running" in sprom("compare")[1]
        with h5py.File("runs/case/result.h5") as notebook:
            process.send_signal(number)
            output, errors = process.communicate(timeout=60)
            assert notebook["snapshots/0000/basis"].shape == (2, 32, 2)
    finally:
        process.kill()
    assert (process.returncode, "Traceback" in errors, "interrupted" in output) == (code, False, True)
    reached = sprom_cli.load("runs/case").final("time")
    resumed = execute(make_plan("case.yaml"), Path("runs/case"), Options(stop=StopAfter(30)))
    assert resumed.final("time") > reached


def test_max_wall_time_stops_cleanly(sprom):
    assert sprom("run", write_config(), "--max-wall-time", "0:00")[0] == 143
    assert sprom_cli.load("runs/case").status == "interrupted"
    assert sprom("run", "case.yaml", "--max-wall-time", "1-00:00:00")[0] == 0


@pytest.mark.parametrize("limit", [1000, 20_000, 60_000])
def test_a_full_disk_loses_nothing(limit):
    config = pulse(time={"end": 0.1, "steps": 20}, output=OFTEN | {"checkpoint_seconds": 0})
    expected, before = sprom_cli.run(config, "whole/run", threads=1), interrupted(config, polls=30)
    old = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, old[1]))  # a write past this fails, as on a full disk
    try:
        with pytest.raises(sprom_cli.RunError, match=r"cannot be written.*resumes"):
            sprom_cli.run(config, "run", threads=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, old)
    assert sprom_cli.load("run").final("time") >= before.final("time")
    assert_identical(sprom_cli.run(config, "run", threads=1), expected)


def test_series_are_streamed_while_the_run_goes_on():
    seen = set()

    class Reader(Observer):
        def progress(self, *_):
            seen.add((sprom_cli.load("run").status, len(sprom_cli.load("run").series["error"])))

    execute(
        make_plan(pulse(output={"records": 4, "checkpoint_seconds": 0}), ["time.steps=8", "time.end=0.04"]),
        Path("run"),
        Options(observer=Reader()),
    )
    assert seen >= {("running", records) for records in range(1, 5)}
