"""A job as a Dask worker runs it."""

import time
from pathlib import Path

from sprom_cli.runner.jobs import LOCK_PATIENCE, POLL_SECONDS, Job, Outcome
from sprom_cli.runner.options import Options
from sprom_cli.runtime.process import keep_freed_memory
from sprom_cli.stepping.stopping import Stop
from sprom_cli.store.sharing import appears

_unseen: set[Path] = set()
"""Folders for which this worker has already waited in vain."""


class _RemoteStop(Stop):
    """Stops a job when its client asks, when nobody waits for it any more, or when the worker shuts down."""

    def __init__(self, event: str):
        from distributed import Event, get_worker

        super().__init__()
        self._event, self._worker, self._asked, self._reason = Event(event), get_worker(), 0.0, ""
        self._task = self._worker.get_current_task()

    def _ask(self) -> str:
        task = self._worker.state.tasks.get(self._task)
        if self._worker.status.name.startswith("clos"):
            return "stopped, as its worker was shut down"
        if task is None or task.state in ("cancelled", "released", "forgotten"):
            return "stopped, as its client had gone"
        try:
            return "stopped by the client" * self._event.is_set()
        except Exception:  # noqa: BLE001  (Dask tells of a lost connection in many ways)
            return "stopped, as the scheduler was lost"

    @property
    def requested(self) -> bool:
        if not self._reason and time.monotonic() > self._asked + POLL_SECONDS:
            self._asked, self._reason = time.monotonic(), self._ask()
        return bool(self._reason)

    @property
    def reason(self) -> str:
        return self._reason


def run_on_worker(job: Job, threads: int, cache: Path | None, event: str, started_by_sprom: bool) -> Outcome:
    witness = job.folder.parent
    if not (witness.exists() if witness in _unseen else appears(witness)):
        _unseen.add(witness)
        remedy = "Put the output on storage that all workers share, at the same path."
        return Outcome("refused", f"A worker cannot see {witness}. {remedy}")
    if started_by_sprom:
        keep_freed_memory()
    return job.run(Options(threads=threads, cache=cache, patience=LOCK_PATIENCE, stop=_RemoteStop(event)))
