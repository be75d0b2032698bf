"""Every phase of a run shows progress, stops when asked, and counts on the right clock."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sprom_cli.cli import progress as display
from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.execution import execute
from sprom_cli.runner.options import Options
from sprom_cli.runtime.compiler import Effort
from sprom_cli.stepping import clocks
from sprom_cli.stepping.progress import Observer, Progress
from sprom_cli.stepping.side_solves import states_at
from sprom_cli.stepping.stopping import Stop, StopRequested
from sprom_cli.stepping.time_loop import Activity
from tests.cases import StopAfter, family

LARGE = family(2500, 24, time={"end": 0.1}, solver={"kind": "hrom", "tolerance": 1e-2})
ACTIVITIES = [
    "calibration, split, 16 steps",
    "grid check",
    "",
    "reference",
    "riders",
    "flagged samples, up to 12, at half the step",
]


class Listener(Observer):
    """Asks for a stop when it first hears of the activity `last`."""

    def __init__(self, last=None):
        self.heard, self.last, self.stop = [], last, Stop()

    def is_last(self, activity):
        return activity == self.last or (self.last == "grid check" and activity.startswith(self.last))

    def progress(self, progress):
        assert 0 <= progress.step <= progress.steps
        self.heard.append(progress.activity)
        if self.is_last(progress.activity):
            self.stop.deadline = 0.0

    def run(self):
        return execute(make_plan(LARGE), Path("run"), Options(threads=1, stop=self.stop, observer=self))


@pytest.mark.parametrize("activity", ACTIVITIES)
def test_each_activity_is_heard_of_and_can_be_stopped(activity):
    listener = Listener(activity)
    assert listener.run().status == "interrupted"
    assert sum(map(listener.is_last, listener.heard)) == listener.is_last(listener.heard[-1]) == 1
    resumed = Listener()
    assert resumed.run().status == "complete"
    # Nothing that was done is done again; only a reference too cheap to cache is.
    earlier = set(listener.heard) - {listener.heard[-1], "", "reference"}
    assert not earlier & set(resumed.heard)


def test_a_side_solve_goes_on_where_it_was_stopped():
    plan = make_plan(family(3, solver={"kind": "fom", "scheme": "split"}))
    solver, memo, steps = solver_for(plan), {}, []
    solver.stride, observer = 2, SimpleNamespace(progress=lambda progress: steps.append(progress.step))
    expected = states_at(lambda: solver, 1.0, 20, [10, 20], Activity())
    for _ in range(3):
        with pytest.raises(StopRequested):
            states_at(lambda: solver, 1.0, 20, [10, 20], Activity(StopAfter(3), observer, memo=memo))
    np.testing.assert_array_equal(
        states_at(lambda: solver, 1.0, 20, [10, 20], Activity(observer=observer, memo=memo)), expected
    )
    assert steps == list(range(0, 20, 2))


@pytest.fixture
def spend(monkeypatch):
    """Moves a made-up time on."""
    now, compiling = SimpleNamespace(seconds=0.0), Effort()
    monkeypatch.setattr(
        clocks, "time", SimpleNamespace(perf_counter=lambda: now.seconds, process_time=lambda: now.seconds)
    )
    monkeypatch.setattr(display, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    monkeypatch.setattr(clocks, "compiling", compiling)

    def spend(seconds, compiled=0.0):
        now.seconds += seconds + compiled
        compiling.wall = compiling.cpu = compiling.wall + compiled

    return spend


def test_each_second_counts_on_one_clock(spend):
    timer = clocks.Clocks()
    spend(1000)
    with timer.running(clocks.SOLVER):
        spend(1, compiled=2)
    with timer.running(clocks.MEASURING):
        spend(4)
        with pytest.raises(KeyError), timer.running(clocks.REFERENCE):
            spend(8, compiled=16)
            raise KeyError
        spend(32)
    assert timer.totals == {"wall_time": 1, "cpu_time": 1, "compile_time": 18, "reference_time": 8, "measure_time": 36}


def test_a_log_shows_a_serving_phase_only_while_it_keeps_the_run_waiting(spend, capsys):
    lines = display.Lines()
    for step, seconds in zip(itertools.count(10, 10), (1, 1, 9, 1)):
        spend(seconds)
        lines.progress(Progress(step, 100, "reference"))
    lines.progress(Progress(0, 50, latest={"time": 0.0, "error": float("nan")}))
    assert capsys.readouterr().err == " 30%  reference\n  0%  t = 0\n"
