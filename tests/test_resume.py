"""Nothing is lost: signals, kills, full disks, damage and older files."""

import errno
import fcntl
import itertools
import os
import resource
import signal
import socket
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import sprom_cli
from sprom_cli import InputError, jit
from sprom_cli.experiment.plan import make_plan
from sprom_cli.experiment.runner import Options, execute
from sprom_cli.experiment.stopping import Stop
from sprom_cli.experiment.time_loop import Observer
from sprom_cli.store.folder import sole_writer
from tests.cases import assert_identical, pulse, start_sprom, write_config

KILLS = int(os.environ.get("SPROM_TEST_KILLS", "3"))
OFTEN = {"records": 40, "snapshots": 6, "checkpoint_seconds": 0.02}


class StopAfter(Stop):
    """Stops at the given poll, wherever that is."""

    def __init__(self, polls):
        super().__init__()
        self.polls = itertools.count(polls, -1)

    @property
    def requested(self):
        return next(self.polls) <= 0


def interrupted(config, folder="run", polls=40):
    result = execute(make_plan(config), Path(folder), Options(threads=1, stop=StopAfter(polls)))
    assert result.status == "interrupted"
    return result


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
    ],
    ids=["hrom", "fom", "rom", "split", "tolerance"],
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


def test_a_broken_reference_entry_is_never_trusted():
    expected = sprom_cli.run(pulse(), "runs/first", threads=1)
    entries = sorted(Path("runs/.references").glob("*/*.npz"))
    flipped = bytearray(entries[1].read_bytes())
    flipped[len(flipped) // 2] ^= 1
    for entry, content in zip(
        entries[1:], (flipped, entries[2].read_bytes()[:999], b"", entries[0].read_bytes()), strict=False
    ):
        entry.write_bytes(content)
    assert_identical(sprom_cli.run(pulse(), "runs/second", threads=1), expected)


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


def test_without_file_locks_there_is_still_one_writer(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with sole_writer(Path("run")), pytest.raises(InputError, match="another sprom process"):
        sprom_cli.run(pulse(), "run")
    dead = start_sprom("--version")
    dead.communicate()
    Path("run/.sprom-owner").symlink_to(f"{socket.gethostname()}:{dead.pid}")
    assert sprom_cli.run(pulse(), "run").status == "complete"


def test_reading_takes_no_hdf5_lock():
    result = sprom_cli.run(pulse(), "run")
    with result.path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert sprom_cli.load("run").state().shape == (18, 32)


def test_kernels_are_cached_outside_a_read_only_install_and_home(monkeypatch, tmp_path):
    assert not list(Path(sprom_cli.__file__).parent.rglob("*.nbi"))
    Path("file").touch()  # nobody, not even root, can make a folder below a file
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("SPROM_KERNELS", raising=False)
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    assert jit.kernel_folder.__wrapped__() == tmp_path.resolve() / f"sprom-{os.getuid()}"


def _truncate(path):
    path.write_bytes(path.read_bytes()[:3000])


def _from_the_future(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("harm", "word"),
    [(_truncate, "is damaged"), (_from_the_future, "newer"), (lambda path: path.write_text("notes"), "no HDF5 file")],
)
@pytest.mark.parametrize("name", ["result.h5", "checkpoint.h5"])
def test_an_unusable_file_is_named_and_force_replaces_only_sproms_own(harm, word, name):
    interrupted(pulse())
    Path("run/thesis.tex").write_text("mine")
    harm(Path("run", name))
    with pytest.raises(InputError, match=f"{name}: .*{word}"):
        sprom_cli.run(pulse(), "run")
    assert sprom_cli.run(pulse(), "run", force=True).status == "complete"
    assert Path("run/thesis.tex").read_text() == "mine"
    assert [path.read_text() for path in Path("run").glob("*.unreadable-*")] == (["notes"] if "HDF5" in word else [])


def test_a_foreign_result_survives_force(sprom):
    Path("run").mkdir()
    with h5py.File("run/result.h5", "w") as file:
        file["measurements"] = [1, 2]
    stored = Path("run/result.h5").read_bytes()
    for arguments in (["show", "run"], ["run", write_config(), "--out", "run", "--force"]):
        code, _, errors = sprom(*arguments)
        assert (code, "is foreign" in errors) == (2, True)
    assert Path("run/result.h5").read_bytes() == stored


def test_a_flipped_bit_in_a_snapshot_is_noticed():
    result = sprom_cli.run(pulse(), "run")
    content = bytearray(result.path.read_bytes())
    with h5py.File(result.path) as file:
        content[file["snapshots/0003/basis"].id.get_chunk_info(0).byte_offset + 9] ^= 1
    result.path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        result.state()
