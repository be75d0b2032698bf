"""Runs jobs on a Dask scheduler's workers, or on local workers that sprom starts."""

import importlib.util
import logging
import signal
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING

from sprom_cli.cluster.on_worker import run_on_worker
from sprom_cli.errors import InputError, RunError
from sprom_cli.runner.jobs import POLL_SECONDS, Job, Outcome, Workers, harmless
from sprom_cli.runner.options import Options

if TYPE_CHECKING:
    from distributed import Client, Future

_SAVING_SECONDS = 2.5 * POLL_SECONDS
"""A request to stop takes a poll to reach the workers, and their answer another."""
_CONNECT_SECONDS = 10
_DASKS_LOGGERS = ("distributed", "distributed.client", "tornado", "asyncio")
_LOST = "The connection to the scheduler was lost. Restart it; the same command resumes."


def dask_is_installed() -> bool:
    return importlib.util.find_spec("distributed") is not None


@contextmanager
def _children_deaf_to_signals() -> Iterator[None]:
    """Ctrl-C, SLURM and systemd signal every process, but workers should stop when told, after a checkpoint.

    Threads that start meanwhile inherit the mask, and so do their children; this process's own signals only wait.
    """
    resource_tracker.ensure_running()  # starting it would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs a traceback for each lost connection, where sprom reports it in one line."""
    loggers = [logging.getLogger(name) for name in _DASKS_LOGGERS]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@dataclass(frozen=True)
class DaskWorkers(Workers):
    """Where jobs run: on the `scheduler`'s workers, on `count` local ones, or else in this process."""

    scheduler: str | None = None
    count: int = 1

    @contextmanager
    def _client(self) -> Iterator["Client"]:
        if not dask_is_installed():
            raise InputError(
                "--scheduler and --workers need Dask. Install sprom with its cluster extra: pip install '.[cluster]'."
            )
        from distributed import Client, LocalCluster

        with ExitStack() as stack:
            stack.enter_context(_dask_silenced())
            target: str | LocalCluster | None = self.scheduler
            if target is None:
                with _children_deaf_to_signals():
                    local = LocalCluster(
                        n_workers=self.count,
                        threads_per_worker=1,
                        host="127.0.0.1",
                        dashboard_address=None,
                        memory_limit=0,
                        silence_logs=logging.CRITICAL,
                        scheduler_kwargs={
                            "dashboard_address": "127.0.0.1:0",
                            "dashboard": False,
                            "allowed_failures": 1,
                        },
                    )
                target = stack.enter_context(local)
            try:
                client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler {self.scheduler}: cannot connect ({error}). "
                    "Start `dask scheduler`, and give the address that it prints."
                ) from None
            yield stack.enter_context(client)

    def run(
        self, jobs: Sequence[Job], options: Options, finished: Callable[[Job, Outcome], None], tick: Callable[[], None]
    ) -> None:
        if not jobs or (self.scheduler is None and min(self.count, len(jobs)) == 1):
            super().run(jobs, options, finished, tick)
            return
        for folder in {job.folder.parent for job in jobs}:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"{folder}: cannot be written ({error.strerror}). Choose another folder with --out."
                ) from None
        with self._client() as client:
            session = _Session(client, options, partial(harmless, tick), self.scheduler is None)
            # Dask blames every task that a dead worker had, so each of those gets a trial of its own.
            for job in session.run(jobs, finished):
                for crashed in session.run([job], finished):
                    finished(crashed, Outcome("failed", "It crashed its worker, again and again. Is memory short?"))


class _Session:
    """Jobs on the workers of one client."""

    def __init__(self, client: "Client", options: Options, tick: Callable[[], None], started_by_sprom: bool):
        from distributed import Event

        self._client, self._options, self._tick, self._started_by_sprom = client, options, tick, started_by_sprom
        with self._connected():
            self._event = Event(f"sprom-stop-{uuid.uuid4().hex}", client)
            if not client.nthreads():
                options.observer.note("The scheduler has no workers yet; waiting for some.")

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Reports a lost connection. Dask raises OSErrors for that, which would be mistaken for the disk's."""
        if self._client.status != "running":
            raise RunError(_LOST)
        try:
            yield
        except OSError:
            raise RunError(_LOST) from None

    def _outcome(self, future: "Future[Outcome]") -> Outcome | None:
        """The outcome of a finished task, or None if its worker died."""
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return None
        except BaseException as error:  # noqa: BLE001  (a cancelled task raises no Exception)
            with self._connected():
                problem = f"{type(error).__name__}: {error}"
                return Outcome("failed", f"The task was lost or crashed ({problem}). The same command resumes it.")

    def run(self, jobs: Sequence[Job], finished: Callable[[Job, Outcome], None]) -> list[Job]:
        """Runs the `jobs`, and returns those that were on workers that died."""
        options, blamed, ticked = self._options, [], time.monotonic()
        arguments = options.threads or 1, options.cache, self._event.name, self._started_by_sprom
        with self._connected():
            pending = {
                self._client.submit(run_on_worker, job, *arguments, pure=False, priority=-order): job
                for order, job in enumerate(jobs)
            }
        while pending:
            time.sleep(0.05)
            for future in [future for future in pending if future.done()]:
                job, outcome = pending.pop(future), self._outcome(future)
                if outcome is None:
                    blamed.append(job)
                else:
                    finished(job, outcome)
            if time.monotonic() < ticked + POLL_SECONDS:
                continue
            ticked = time.monotonic()
            self._tick()
            options.stop.saving = _SAVING_SECONDS
            with self._connected():
                if stopping := options.stop.requested:
                    self._event.set()
                unanswered = list(pending) if stopping and not self._client.nthreads() else []
            for future in unanswered:
                finished(pending.pop(future), Outcome("interrupted"))
        return blamed
