"""Progress on standard error: a bar on a terminal, flushed lines elsewhere."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from sprom_cli.cli.printing import say
from sprom_cli.experiment.time_loop import Observer
from sprom_cli.store.journal import Journal

_LINE_SECONDS = 10.0


class Lines(Observer):
    """Progress as plain lines, for logs."""

    def __init__(self) -> None:
        self.first: tuple[int, float] | None = None
        self.shown, self.shown_step, self.last_step = -math.inf, 0, 0

    def note(self, text: str) -> None:
        say(text)

    def status(self, step: int, steps: int, journal: Journal) -> str:
        now = time.monotonic()
        if self.first is None or step < self.last_step:  # or a new attempt has begun
            self.first = step, now
        self.last_step = step
        latest = {name: values[-1] for name, values in journal.series.items() if values and math.isfinite(values[-1])}
        layouts = {"time": "t = {:.4g}", "error": "error {:.2e}", "rank": "2n = {:.0f}", "eim_dimension": "m = {:.0f}"}
        parts = [layout.format(latest[name]) for name, layout in layouts.items() if name in latest]
        if step > self.first[0]:
            parts.append(
                f"{timedelta(seconds=round((steps - step) * (now - self.first[1]) / (step - self.first[0])))} left"
            )
        return "  ".join(parts)

    def progress(self, step: int, steps: int, journal: Journal) -> None:
        status, moved = self.status(step, steps, journal), abs(step - self.shown_step)
        if time.monotonic() >= self.shown + _LINE_SECONDS or moved >= steps / 10 or (moved and step == steps):
            self.shown, self.shown_step = time.monotonic(), step
            say(f"{100 * step // steps:3d}%  {status}")


class Bar(Lines):
    def __init__(self, bar: Progress):
        super().__init__()
        self.bar, self.task = bar, bar.add_task("starting", total=None)

    def progress(self, step: int, steps: int, journal: Journal) -> None:
        self.bar.update(self.task, completed=step, total=steps, description=self.status(step, steps, journal))


@contextmanager
def progress_display() -> Iterator[Observer]:
    if not sys.stderr.isatty():
        yield Lines()
        return
    columns = BarColumn(24), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        yield Bar(bar)
