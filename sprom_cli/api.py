"""The Python API."""

import os
import signal
from collections.abc import Iterable
from pathlib import Path

from sprom_cli.config.loading import ConfigSource
from sprom_cli.errors import InputError
from sprom_cli.store.result import Result


def run(
    config: ConfigSource,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Iterable[str] = (),
    force: bool = False,
    threads: int | None = None,
    max_wall_time: float | None = None,
    scheduler: str | None = None,
    blocks: int | None = None,
) -> Result:
    """Run a config (a path, a dict or a `Config`) in the folder `out`, as ``sprom run`` does.

    Raises `InputError` for bad input and `RunError` if the run fails. After `max_wall_time`
    seconds it returns a result whose status is ``interrupted``; the same call resumes it.
    """
    from sprom_cli.experiment.options import Options
    from sprom_cli.launch import run_config
    from sprom_cli.stepping.stopping import Stop

    if threads is not None and threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}.")
    settings = [overrides] if isinstance(overrides, str) else overrides
    with Stop(max_wall_time).on_signals() as stop:
        result = run_config(
            config, settings, None if out is None else Path(out), Options(force, threads, stop=stop), scheduler, blocks
        )
    if stop.signal is not None:  # the run is saved; now let the signal do what it would have done
        signal.raise_signal(stop.signal)
    return result


def load(path: str | os.PathLike[str]) -> Result:
    """Open a run's folder, or its ``result.h5``, whether or not the run has finished."""
    return Result(path)
