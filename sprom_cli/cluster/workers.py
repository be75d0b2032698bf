"""Running jobs: one after another in this process, or on Dask workers."""

import importlib.util
import logging
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sprom_cli.cluster.jobs import Job, Outcome
from sprom_cli.errors import InputError, RunError
from sprom_cli.experiment.options import Options
from sprom_cli.kernels.memory import keep_freed_memory
from sprom_cli.stepping.progress import Observer, Progress
from sprom_cli.stepping.stopping import Stop

if TYPE_CHECKING:
    from distributed import Client

_POLL_SECONDS = 1.0
_SAVING_SECONDS = 2.5 * _POLL_SECONDS
"""A request to stop takes a poll to reach the workers, and their answer another."""
_CONNECT_SECONDS = 10
_LOCK_PATIENCE = 30.0
"""A worker that the scheduler has given up on may hold its folder a little longer."""


class _RemoteStop(Stop):
    """A worker's view of the client's request to stop."""

    def __init__(self, event: str):
        from distributed import Event

        super().__init__()
        self.event, self.asked, self.was_set = Event(event), 0.0, False

    @property
    def requested(self) -> bool:
        if not self.was_set and time.monotonic() > self.asked + _POLL_SECONDS:
            self.asked, self.was_set = time.monotonic(), self.event.is_set()
        return self.was_set

    @property
    def reason(self) -> str:
        return "stopped by the client"


def _run_on_worker(job: Job, threads: int, cache: Path | None, event: str, witness: Path) -> Outcome:
    if not witness.exists():
        return Outcome(
            "refused",
            f"A worker cannot see {witness}. Put the output on storage that all workers share, at the same path.",
        )
    keep_freed_memory()
    return job.run(Options(threads=threads, cache=cache, patience=_LOCK_PATIENCE, stop=_RemoteStop(event)))


def dask_is_installed() -> bool:
    return importlib.util.find_spec("distributed") is not None


@contextmanager
def _children_ignore_interrupts() -> Iterator[None]:
    """Ctrl-C reaches the whole process group; workers should stop when told, after a checkpoint."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@dataclass(frozen=True)
class Workers:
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
            target: str | LocalCluster | None = self.scheduler
            if target is None:
                with _children_ignore_interrupts():
                    local = LocalCluster(
                        n_workers=self.count,
                        threads_per_worker=1,
                        host="127.0.0.1",
                        dashboard_address=None,
                        memory_limit=0,
                        silence_logs=logging.CRITICAL,
                        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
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
        """Call `finished` for each job as it ends, and `tick` now and then. Earlier jobs go first."""
        if not jobs:
            return
        if self.scheduler is None and min(self.count, len(jobs)) == 1:
            here = replace(options, force=False, import_time=0.0, observer=_Ticker(options.observer, tick))
            for job in jobs:
                finished(job, job.run(here))
            return
        with self._client() as client:
            self._run_on(client, jobs, options, finished, tick)

    @staticmethod
    def _run_on(
        client: "Client",
        jobs: Sequence[Job],
        options: Options,
        finished: Callable[[Job, Outcome], None],
        tick: Callable[[], None],
    ) -> None:
        from distributed import Event

        event = Event(f"sprom-stop-{uuid.uuid4().hex}", client)
        if not client.nthreads():
            options.observer.note("The scheduler has no workers yet; waiting for some.")
        pending = {}
        for order, job in enumerate(jobs):
            try:
                job.folder.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"{job.folder.parent}: cannot be written ({error.strerror}). Choose another folder with --out."
                ) from None
            arguments = job, options.threads or 1, options.cache, event.name, job.folder.parent
            pending[client.submit(_run_on_worker, *arguments, pure=False, priority=-order)] = job
        ticked = time.monotonic()
        while pending:
            time.sleep(0.05)
            for future in [future for future in pending if future.done()]:
                try:
                    outcome = future.result()
                except BaseException as error:  # noqa: BLE001  (a cancelled task raises no Exception)
                    outcome = Outcome(
                        "failed",
                        f"The task was lost or crashed ({type(error).__name__}: {error}). The same command resumes it.",
                    )
                finished(pending.pop(future), outcome)
            if time.monotonic() < ticked + _POLL_SECONDS:
                continue
            ticked = time.monotonic()
            tick()
            if client.status != "running":
                raise RunError("The connection to the scheduler was lost. Restart it; the same command resumes.")
            options.stop.saving = _SAVING_SECONDS
            if options.stop.requested:
                event.set()
                if not client.nthreads():  # nobody is left to answer
                    for future in list(pending):
                        finished(pending.pop(future), Outcome("interrupted"))


class _Ticker(Observer):
    """Passes notes on, and turns a run's progress into occasional ticks."""

    def __init__(self, observer: Observer, tick: Callable[[], None]):
        self.observer, self.tick, self.ticked = observer, tick, time.monotonic()

    def note(self, text: str) -> None:
        self.observer.note(text)

    def progress(self, progress: Progress) -> None:
        if time.monotonic() > self.ticked + _POLL_SECONDS:
            self.tick()
            self.ticked = time.monotonic()
