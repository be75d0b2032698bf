"""sprom inside somebody else's process."""

import ctypes
import os
import pickle
import signal
from pathlib import Path

import numpy as np
import pytest

import sprom_cli
from sprom_cli.analysis import prediction
from sprom_cli.runtime import process, threads
from sprom_cli.stepping.stopping import Stop
from tests.cases import family, pulse

FULL = pulse(solver={"kind": "fom", "scheme": "split"}, output={"records": 4, "observables": {"mass": "abs(u)^2"}})
GUIDED = family(100, solver={"scheme": "guided"}, time={"end": 0.4, "steps": 8}, output=FULL["output"])
NEW = {"a": 1.0, "b": 1.1, "gamma": 1.2}
READS = [
    lambda result: result.state(),
    lambda result: result.parameters,
    lambda result: result.observables,
    lambda result: result.predict(NEW),
]


@pytest.mark.parametrize("read", READS)
def test_a_loaded_result_does_not_mix_in_the_run_that_replaced_it(read):
    loaded = sprom_cli.run(FULL, "run")
    sprom_cli.run(FULL, "run", overrides=["parameters.gamma=[2, 3]"], force=True)
    with pytest.raises(sprom_cli.InputError, match=r"replaced by another run.*Load it again"):
        read(loaded)
    sprom_cli.run(FULL, "run", force=True)
    assert read(loaded) is not None


def test_a_loaded_result_outlives_added_observables_but_not_changed_ones():
    first, second = sprom_cli.run(GUIDED, "run"), sprom_cli.load("run")
    changed = first.observe({"mass": "2*abs(u)^2"})
    np.testing.assert_array_equal(second.state(), changed.state())
    masses = [result.predict(NEW).observables["mass"] for result in (second, changed)]
    np.testing.assert_allclose(2 * masses[0], masses[1], rtol=1e-4)
    with pytest.raises(sprom_cli.InputError, match="Load it again"):
        _ = second.observables


def test_a_loaded_result_survives_a_change_of_directory(monkeypatch):
    loaded, states = sprom_cli.run(FULL, "run"), sprom_cli.load("run").state()
    assert loaded.summary()["folder"] == "run"
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    sprom_cli.run(FULL, "run", overrides=["parameters.gamma=[2, 3]"])
    np.testing.assert_array_equal(loaded.state(), states)
    assert all(read(loaded) is not None for read in READS)
    assert "peak" in loaded.observe({"peak": "max(abs(u))"}).observables
    assert "peak" not in sprom_cli.load("run").observables


def test_unpickled_copies_share_one_predictor_and_carry_no_arrays(monkeypatch):
    result, built, build = sprom_cli.run(GUIDED, "run"), [], prediction.Predictor
    monkeypatch.setattr(prediction, "Predictor", lambda run: built.append(run) or build(run))
    bare = pickle.dumps(result)
    answers = [pickle.loads(bare).predict(NEW).state() for _ in range(3)]
    assert len(built) == 1 and np.array_equal(answers[0], answers[2])
    assert all(read(result) is not None for read in READS) and len(pickle.dumps(result)) == len(bare)


def c_handler(number):
    action = ctypes.create_string_buffer(512)
    ctypes.CDLL(None).sigaction(number, None, action)
    return ctypes.c_void_p.from_buffer(action).value


@pytest.fixture
def interrupt_restored():
    before = signal.getsignal(signal.SIGINT)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_ignored_interrupt_stays_ignored(interrupt_restored):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with Stop().on_signals() as stop:
        signal.raise_signal(signal.SIGINT)
    assert not stop.requested and signal.getsignal(signal.SIGINT) == signal.SIG_IGN


@pytest.mark.parametrize("before_python_started", [False, True])
def test_a_handler_from_c_is_there_after_a_run(interrupt_restored, monkeypatch, before_python_started):
    libc = ctypes.CDLL(None)
    libc.signal(signal.SIGINT, libc.getpid)
    if before_python_started:  # Python then knows no handler, and cannot restore one
        monkeypatch.setattr(signal, "getsignal", lambda _: None)
        monkeypatch.setattr(signal, "signal", None)
    status = sprom_cli.run(FULL, "run").status
    monkeypatch.undo()
    assert status == "complete" and c_handler(signal.SIGINT) == ctypes.cast(libc.getpid, ctypes.c_void_p).value


@pytest.mark.parametrize("claimed", [False, True])
def test_threads_are_pinned_only_in_sproms_own_process(monkeypatch, claimed):
    pinned = []
    monkeypatch.setattr(process, "_claimed", claimed)
    monkeypatch.setattr(threads, "_cores", lambda: [0, 1])
    monkeypatch.setattr(os, "sched_setaffinity", lambda _, cores: pinned.append(cores), raising=False)
    with threads.use_threads(2):
        threads.share(lambda part: part, 2)
    assert bool(pinned) == claimed
