"""Requests to stop, which a run honours between steps."""

import ctypes
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_SAFETY = 2.0
"""A run stops once the time left is below this many times its next piece of work and its checkpoint."""
_RISE, _FIRST_RISE = 1.8, 0.01
_SIGACTION_BYTES = 512
"""More than C's ``struct sigaction`` takes on any system."""


@contextmanager
def _handling(number: int, handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """A signal stays as it is if it is ignored, or if a host program handled it before Python started."""
    if signal.getsignal(number) in (None, signal.SIG_IGN):
        yield
        return
    # Python does not know of a handler that a C library has installed since, so C's own record is restored too.
    sigaction, action = ctypes.CDLL(None).sigaction, ctypes.create_string_buffer(_SIGACTION_BYTES)
    sigaction(number, None, action)
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)
        sigaction(number, action, None)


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
        with ExitStack() as stack:
            for number in numbers:
                stack.enter_context(_handling(number, self._receive))
            yield self


@contextmanager
def keeping_if_stopped(keep: Callable[[], None]) -> Iterator[None]:
    """Calls `keep`, to save what has been found so far, if the work inside is asked to stop."""
    try:
        yield
    except StopRequested:
        keep()
        raise
