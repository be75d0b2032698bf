"""Requests to stop, which a run honours between steps."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SAFETY = 2.0
"""A run stops this many times its next piece of work and its checkpoint before a deadline."""
_RISE, _FIRST_RISE = 1.8, 0.01


class StopRequested(Exception):  # noqa: N818  (not an error)
    """Unwinds to the run, which saves what it has."""


class Stop:
    """Set by SIGINT, SIGTERM or the passing of `seconds`."""

    def __init__(self, seconds: float | None = None):
        self.deadline = float("inf") if seconds is None else time.monotonic() + seconds
        self.signal: int | None = None
        self.working = 0.0
        """How long the next piece of work may take."""
        self.saving = 0.0
        """How long it takes to save the run."""

    def expect(self, seconds: float) -> None:
        """A piece of work took that long. The estimate rises by degrees, so one slow piece does not end a run."""
        self.working = min(seconds, _RISE * self.working + _FIRST_RISE)

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def requested(self) -> bool:
        return self.signal is not None or self.remaining <= _SAFETY * (self.working + self.saving)

    @property
    def reason(self) -> str:
        return (
            "stopped before the wall-time limit"
            if self.signal is None
            else f"stopped by {signal.Signals(self.signal).name}"
        )

    @property
    def message(self) -> str:
        return f"{self.reason}. The same command resumes."

    def check(self) -> None:
        if self.requested:
            raise StopRequested

    def _receive(self, number: int, _: FrameType | None) -> None:
        if self.signal is not None and number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        self.signal = number

    @contextmanager
    def on_signals(self) -> Iterator["Stop"]:
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        previous = {number: signal.signal(number, self._receive) for number in numbers}
        try:
            yield self
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
