"""Tells the user when a run turns out to take much longer than it forecast."""

from sprom_cli.stepping.clocks import MEASURING, SOLVER
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.costs import WORK_A_SECOND, spelled_time

_MUCH_LONGER = 2.0
_MEASURED_SECONDS, _WORTH_TELLING = 2.0, 5.0
"""The pace is judged from at least two seconds of work, and told only if five or more are left."""


class PaceWatch:
    """Is called with the share of all samples' steps that is done. `forecast` is their counted work, or zero."""

    def __init__(self, forecast: float, threads: int, activity: Activity):
        self._expected_seconds, self._activity = forecast / WORK_A_SECOND / threads, activity
        self._first: tuple[float, float] | None = None

    def __call__(self, share: float) -> None:
        totals = self._activity.clocks.totals
        now = totals[SOLVER] + totals[MEASURING]  # these leave out compiling, which happens only once
        self._first = self._first or (share, now)
        done, spent = share - self._first[0], now - self._first[1]
        if not (self._expected_seconds and done > 0 and spent >= _MEASURED_SECONDS):
            return
        whole = spent / done
        if whole > _MUCH_LONGER * self._expected_seconds and (left := whole * (1 - share)) >= _WORTH_TELLING:
            self._expected_seconds = whole
            self._activity.observer.note(
                f"This is slower than forecast. At this pace, the remaining samples take about {spelled_time(left)}."
            )
