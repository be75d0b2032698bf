"""Signals, dead clients, schedulers and workers, and a file system that lags."""

import errno
import json
import os
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import sprom_cli
from sprom_cli.runner.blocks import BlockedRun
from sprom_cli.store import files, sharing
from tests.cases import CONFIGS, assert_identical, pulse, start_sprom, write_config
from tests.cluster.loopback import dask_cluster, wait_until

ENDLESS = {"time": {"end": 5000, "steps": 10**6}, "reference": "none", "solver": {"kind": "fom"}}


@contextmanager
def running(*arguments, results):
    """Until so many `results` have appeared; with all its children in a process group of their own."""
    process = start_sprom(*arguments, start_new_session=True)
    try:
        wait_until(lambda: len(list(Path("runs").rglob("result.h5"))) >= results)
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def messages():
    return {sprom_cli.load(path).attributes["message"] for path in Path("runs").glob("*/.sprom-blocks/*/result.h5")}


def test_sigterm_to_every_process_of_a_local_sweep_leaves_checkpoints():
    with running("sweep", write_config(**ENDLESS), "--set=parameters.gamma=1,2", "--workers=2", results=2) as process:
        os.killpg(process.pid, signal.SIGTERM)
        process.communicate(timeout=60)
    assert process.returncode == 143
    assert [sprom_cli.load(path.parent).status for path in Path("runs").glob("*/checkpoint.h5")] == ["interrupted"] * 2


def test_tasks_stop_at_a_checkpoint_when_their_client_or_their_scheduler_dies(tmp_path):
    with dask_cluster(tmp_path, 2) as (address, (scheduler, *_)):
        command = "run", write_config(**ENDLESS), "--blocks=2", "--scheduler", address
        with running(*command, results=3) as client:
            client.kill()
            wait_until(lambda: messages() == {"stopped, as its client had gone. The same command resumes."})
        checkpoints = {path: path.stat().st_mtime_ns for path in Path("runs").rglob("checkpoint.h5")}
        assert len(checkpoints) == 2
        with running(*command, results=3) as client:
            wait_until(lambda: messages() == {""} or client.poll() is not None)
            scheduler.kill()
            errors = client.communicate(timeout=90)[1]
        assert (client.returncode, "scheduler was lost" in errors) == (1, True), errors
        assert "Free some" not in errors and "Traceback" not in errors, errors
        wait_until(lambda: all(path.stat().st_mtime_ns > before for path, before in checkpoints.items()))


CRASHING = """

class Crashing(GradedString):
    def __init__(self, crashes):
        super().__init__(elements=8)
        import os, threading
        if crashes and threading.current_thread() is not threading.main_thread():
            os._exit(1)
"""


def test_a_run_that_crashes_its_worker_fails_alone(sprom):
    Path("model.py").write_text((CONFIGS / "graded_string.py").read_text() + CRASHING)
    settings = [
        "model={path: 'model.py:Crashing', options: {elements: null}}",
        "solver.kind=fom",
        "time={end: 0.01, steps: 2}",
        "model.options.crashes=1,0",
        "output.records=1,2",
    ]
    code, output, _ = sprom(
        "sweep", CONFIGS / "graded_string.yaml", *(f"--set={one}" for one in settings), "--workers=2", "--json"
    )
    outcomes = {
        (run["name"].split("-")[1], run["status"], "crashed its worker" in run["message"]) for run in json.loads(output)
    }
    assert (code, len(json.loads(output))) == (1, 4)
    assert outcomes == {("crashes_0", "complete", False), ("crashes_1", "failed", True)}


@pytest.fixture
def _no_pauses(monkeypatch):
    monkeypatch.setattr(sharing, "_PAUSE", 0)
    monkeypatch.setattr(files, "_STALE_PAUSES", (0, 0))


def hide_blocks_at_the_end(monkeypatch, lookups):
    """As NFS does, which remembers that there was no such file."""
    is_file, publish, left = os.path.isfile, BlockedRun._publish, [0]

    def lagging(path):
        left[0] -= (hidden := left[0] > 0 and ".sprom-blocks" in str(path))
        return is_file(path) and not hidden

    def publishing(run, status, *rest):
        left[0] = lookups * (status == "complete")
        publish(run, status, *rest)

    monkeypatch.setattr(os.path, "isfile", lagging)
    monkeypatch.setattr(BlockedRun, "_publish", publishing)


@pytest.mark.usefixtures("_no_pauses")
def test_blocks_that_cannot_be_seen_yet_are_waited_for(monkeypatch):
    expected = sprom_cli.run(pulse(), "expected", blocks=2, threads=1)
    with monkeypatch.context() as patch:
        hide_blocks_at_the_end(patch, 50)
        assert_identical(sprom_cli.run(pulse(), "late", blocks=2, threads=1), expected)
    with monkeypatch.context() as patch, pytest.raises(sprom_cli.RunError, match="cannot be seen from here"):
        hide_blocks_at_the_end(patch, 10**9)
        patch.setattr(sharing, "PATIENCE", 0)
        sprom_cli.run(pulse(), "never", blocks=2, threads=1)
    assert_identical(sprom_cli.run(pulse(), "never", blocks=2, threads=1), expected)


@pytest.mark.usefixtures("_no_pauses")
@pytest.mark.parametrize("where", ["open", "read"])
def test_a_stale_handle_is_tried_again_and_is_no_damage(monkeypatch, where):
    sprom_cli.run(pulse(solver={"kind": "fom"}), "run")
    opening, failures = Path.open, [2]

    def stale(call):
        def failing(*arguments):
            if failures[0] > 0:
                failures[0] -= 1
                raise OSError(errno.ESTALE, "Stale file handle")
            return call(*arguments)

        return failing

    class Stream:
        def __init__(self, path, mode):
            self.file = opening(path, mode)
            self.read, self.seek, self.tell, self.readinto = (
                self.file.read,
                self.file.seek,
                self.file.tell,
                stale(self.file.readinto),
            )

        def __enter__(self):
            return self

        def __exit__(self, *_):
            self.file.close()

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", stale(opening) if where == "open" else lambda *arguments: Stream(*arguments))
        assert (sprom_cli.load("run").status, failures) == ("complete", [0])
        failures[0] = 10**6
        with pytest.raises(sprom_cli.InputError, match=r"not damaged\. Try again\.$"):
            sprom_cli.load("run")


def test_polling_for_progress_never_fails_a_run(monkeypatch):
    publish, polls = BlockedRun._publish, []

    def failing(run, status, *rest):
        if status == "running" and polls.append(1) is None and len(polls) > 1:
            raise OSError(errno.EIO, "Input/output error")
        publish(run, status, *rest)

    monkeypatch.setattr(BlockedRun, "_publish", failing)
    monkeypatch.setattr("sprom_cli.runner.jobs.POLL_SECONDS", 0)
    assert sprom_cli.run(pulse(), "run", blocks=2, threads=1).status == "complete"
    assert len(polls) > 1
