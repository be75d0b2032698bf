"""The note that a run is slower than it forecast. The clocks are set by hand."""

import pytest

import sprom_cli
from sprom_cli.stepping.clocks import COMPILING, MEASURING, SOLVER
from sprom_cli.stepping.progress import Observer
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.pace import PaceWatch
from tests.tuning.test_choice import open_choice


class Notes(Observer, list):
    def note(self, text):
        self.append(text)


def notes_at(seconds_of_tenths, forecast=20e9, clock=SOLVER, first_tenth=0):
    """On two threads, the default forecast is ten seconds."""
    activity = Activity(observer=Notes())
    activity.clocks.totals[SOLVER] = 1000.0  # what went before does not count
    watch = PaceWatch(forecast, 2, activity)
    for tenth, seconds in enumerate(seconds_of_tenths, first_tenth):
        watch(tenth / 10)
        activity.clocks.totals[clock] += seconds
    return [text.partition("about ")[2] for text in activity.observer]


@pytest.mark.parametrize("clock", [SOLVER, MEASURING])
def test_a_slow_run_says_once_how_long_is_left(clock):
    assert notes_at([60] * 10, clock=clock) == ["9 minutes."]


def test_it_says_so_again_if_it_slows_down_further():
    assert notes_at([3, 3, 3000, 3]) == ["27 seconds.", "117 minutes."]


def test_a_resumed_run_judges_by_its_own_steps():
    assert notes_at([6] * 5, first_tenth=5) == ["24 seconds."]


def test_nothing_is_said_without_need():
    assert not notes_at([1.9] * 10)
    assert not notes_at([60] * 10, forecast=0)
    assert not notes_at([60] * 10, clock=COMPILING)
    assert not notes_at([0.5] * 10, forecast=1e6)


@pytest.mark.parametrize("kind", ["fom", "hrom"])
def test_both_solvers_report_their_share_against_the_forecast_that_they_told(monkeypatch, kind):
    seen = []
    monkeypatch.setattr(PaceWatch, "__call__", lambda watch, share: seen.append((share, watch._expected_seconds)))
    monkeypatch.setattr("sprom_cli.families.riding._BATCH_WORK", 1)
    result = sprom_cli.run(open_choice(3000, 128, solver={"kind": kind, "tolerance": 1e-3}), "run", threads=1)
    shares, expected = zip(*seen, strict=True)
    assert shares[0] == 0
    assert 0.5 < shares[-1] < 1
    told = float(result.choices.partition("about ")[2].partition(" core-seconds")[0])
    assert expected[-1] > 0
    assert expected[-1] == pytest.approx(told, abs=0.1)
