"""Progress on standard error: a bar on a terminal, flushed lines elsewhere."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import rich.progress
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn

from sprom_cli.cli.printing import say
from sprom_cli.stepping.progress import Observer, Progress

_LAYOUTS = {"time": "t = {:.4g}", "error": "error {:.2e}", "rank": "2n = {:.0f}", "eim_dimension": "m = {:.0f}"}


class Lines(Observer):
    """Progress as plain lines, for logs. A phase that serves the run is shown only if it keeps the run waiting."""

    silence = 10.0
    """Seconds after which something is shown in any case."""

    def __init__(self) -> None:
        self.first: tuple[int, float] | None = None
        self.shown, self.shown_step, self.last_step = time.monotonic(), -math.inf, 0

    def note(self, text: str) -> None:
        say(text)

    def status(self, progress: Progress) -> str:
        now, step, latest = time.monotonic(), progress.step, progress.latest
        if self.first is None or step < self.last_step:  # or a new attempt has begun
            self.first = step, now
        self.last_step = step
        parts = [
            text.format(latest[name]) for name, text in _LAYOUTS.items() if math.isfinite(latest.get(name, math.nan))
        ]
        if step > self.first[0]:
            left = (progress.steps - step) * (now - self.first[1]) / (step - self.first[0])
            parts.append(f"{timedelta(seconds=round(left))} left")
        return "  ".join(parts)

    def progress(self, progress: Progress) -> None:
        overdue = time.monotonic() >= self.shown + self.silence
        status = progress.activity or self.status(progress)
        if overdue or (not progress.activity and self.is_news(progress)):
            self.shown = time.monotonic()
            self.shown_step = self.shown_step if progress.activity else progress.step
            self.show(progress, status)

    def is_news(self, progress: Progress) -> bool:
        moved = abs(progress.step - self.shown_step)
        return moved >= progress.steps / 10 or (moved > 0 and progress.step == progress.steps)

    def show(self, progress: Progress, status: str) -> None:
        say(f"{100 * progress.step // progress.steps:3d}%  {status}")


class Bar(Lines):
    silence = 0.5

    def __init__(self, bar: rich.progress.Progress):
        super().__init__()
        self.bar, self.task = bar, bar.add_task("starting", total=None)

    def is_news(self, progress: Progress) -> bool:
        return True

    def show(self, progress: Progress, status: str) -> None:
        self.bar.update(self.task, completed=progress.step, total=progress.steps, description=status)


@contextmanager
def progress_display() -> Iterator[Observer]:
    if not sys.stderr.isatty():
        yield Lines()
        return
    columns = BarColumn(24), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with rich.progress.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        yield Bar(bar)
